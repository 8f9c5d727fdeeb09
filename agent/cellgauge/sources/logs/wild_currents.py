"""Drops a current that no battery gave: one reading far above all others, with no voltage step."""

import numpy as np

from cellgauge.direction import quantile
from cellgauge.samples import Samples
from cellgauge.sources.logs.notes import Notes

WILD_FACTOR = 5.0  # times its neighbours, and times the largest other currents
WILD_SHARE = 0.002  # of the rows: a pulse that comes more often is the battery's duty
SMALLEST_WILD_A = 1.0  # less may be the noise of a sensor at rest
RESPONSE_SHARE = 0.005  # of the voltage, by which a real pulse moves it at least
WRAPS_AT_A = 2**16 / np.array([1, 10, 100, 1000])  # a negative 16-bit value, read as unsigned


def without_wild_currents(window: Samples, notes: Notes) -> Samples:
    if len(window) < 2:
        return window
    size_a = abs(window.current_a)
    rises = np.r_[0, np.flatnonzero(size_a[1:] > WILD_FACTOR * size_a[:-1]) + 1]
    after_a = np.where(rises + 1 < len(size_a), size_a.take(rises + 1, mode="clip"), 0.0)
    lone = rises[size_a[rises] > WILD_FACTOR * after_a]
    if not len(lone):
        return window
    flowing_a = size_a[size_a > 0]
    peak_a = quantile(flowing_a, 1 - WILD_SHARE)
    lone = lone[size_a[lone] > max(WILD_FACTOR * peak_a, SMALLEST_WILD_A)]
    voltage_v = window.voltage_v
    before_v = voltage_v[np.where(lone > 0, lone - 1, 1)]
    is_unanswered = abs(voltage_v[lone] - before_v) < RESPONSE_SHARE * before_v
    is_wrapped = (abs(WRAPS_AT_A - size_a[lone, None]) <= 2 * peak_a).any(axis=1)
    wild = lone[is_unanswered | is_wrapped]
    notes.count("lone currents far above all others, left out", len(wild))
    return window[np.delete(np.arange(len(window)), wild)] if len(wild) else window

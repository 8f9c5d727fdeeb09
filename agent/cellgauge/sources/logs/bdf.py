"""Samples written as Battery Data Format CSV, which other battery tools read."""

from collections.abc import Iterable
from itertools import chain
from typing import TextIO

import numpy as np

from cellgauge.samples import Floats, Samples
from cellgauge.units import UNIX_TIMES_S

BDF_HEADER = "Test Time / s,Voltage / V,Current / A,Unix Time / s,Surface Temperature T1 / degC\n"
EXTREME_HEADINGS = ["Cell Min Voltage / V", "Cell Max Voltage / V"]


def write_bdf(chunks: Iterable[Samples], file: TextIO) -> int:
    """Write every sample that has time, voltage and current. Returns how many there were.

    Cell voltages follow the format's own columns, in the form that the first chunk has them.
    """
    rest = iter(chunks)
    first = next(rest, Samples.join([]))
    cells = _cell_headings(first)
    file.write(",".join([BDF_HEADER.rstrip(), *cells]) + "\n")
    written, start_s = 0, 0.0
    for chunk in chain([first], rest):
        whole = chunk[np.isfinite(chunk.time_s + chunk.voltage_v + chunk.current_a)]
        if not written and len(whole):
            start_s = whole.time_s[0]
        unix_s = np.where(whole.time_s >= UNIX_TIMES_S[0], whole.time_s, np.nan)
        test_s = np.round(whole.time_s - start_s, 6)
        table = np.c_[test_s, whole.voltage_v, whole.current_a, unix_s, whole.temperature_c]
        table = np.c_[table, _cell_columns(whole, cells)]
        table[np.isinf(table)] = np.nan
        for row in table.tolist():
            file.write(",".join(map(repr, row)).replace("nan", "") + "\n")
        written += len(whole)
    return written


def _cell_headings(samples: Samples) -> list[str]:
    if samples.has_extremes_only:
        return EXTREME_HEADINGS
    count = 0 if samples.cell_voltages_v is None else samples.cell_voltages_v.shape[1]
    return [f"Cell {number} Voltage / V" for number in range(1, count + 1)]


def _cell_columns(samples: Samples, headings: list[str]) -> Floats:
    """Equipment may have changed what it sends, and no value may stand under a wrong heading."""
    columns = np.full((len(samples), len(headings)), np.nan)
    if (cells_v := samples.cell_voltages_v) is None:
        return columns
    if headings == EXTREME_HEADINGS and not samples.has_extremes_only:
        return np.c_[np.fmin.reduce(cells_v, axis=1), np.fmax.reduce(cells_v, axis=1)]
    if headings == EXTREME_HEADINGS or not samples.has_extremes_only:
        width = min(len(headings), cells_v.shape[1])
        columns[:, :width] = cells_v[:, :width]
    return columns

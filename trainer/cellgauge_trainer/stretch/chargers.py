"""Draws the current that chargers offer, in each step of charge from empty."""

import numpy as np

from cellgauge.samples import Floats
from cellgauge_trainer.stretch.cell import MOST_STEPS, STEP

FAST_C_RATE = 2.5  # above this, most chargers step down

_PASSED = STEP * np.arange(MOST_STEPS)
SWELLS = np.cos(np.pi * np.arange(1, 13)[:, None] * _PASSED) / np.arange(1, 13)[:, None] ** 0.7


def draw_chargers(rate_c: Floats, random: np.random.Generator) -> Floats:
    """Most hold their current. The others step, derate slowly, or follow sun and clouds."""
    count, kind = len(rate_c), random.random(len(rate_c))
    stepped = np.ones((count, MOST_STEPS))
    for odds in (1.0, 0.6, 0.5, 0.4):
        factor = np.where(random.random(count) < odds, random.uniform(0.55, 1.15, count), 1.0)
        stepped *= np.where(_beyond(0.15, 0.85, count, random), factor[:, None], 1.0)
    tops_up = _beyond(0.7, 0.85, count, random) & (random.random((count, 1)) < 0.4)
    stepped = np.where(tops_up, np.minimum(stepped, 0.25), stepped)
    derated = 1 - random.uniform(0.05, 0.45, (count, 1)) * _PASSED
    solar = np.exp(random.normal(0, random.uniform(0.05, 0.3, (count, 1)), (count, 12)) @ SWELLS)
    kinds = [kind < np.where(rate_c > FAST_C_RATE, 0.7, 0.16), kind > 0.93, kind > 0.86]
    shape = np.select([chosen[:, None] for chosen in kinds], [stepped, derated, solar], 1.0)
    return rate_c[:, None] * shape


def _beyond(low: float, high: float, count: int, random: np.random.Generator) -> np.ndarray:
    return random.uniform(low, high, (count, 1)) < _PASSED

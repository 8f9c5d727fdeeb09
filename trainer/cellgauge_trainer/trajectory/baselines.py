"""Forecasts to compare with. Each sees the true curve up to `cycle`, and other cells whole."""

from collections.abc import Sequence

import numpy as np

from cellgauge.units import EOL_SOH
from cellgauge_trainer.trajectory.curves import FadeCurve

NEIGHBOURS = 3
LONGEST_LINE = 10.0  # times the age: a flat line would never end


def mean_life(curve: FadeCurve, cycle: float, others: Sequence[FadeCurve]) -> float:
    lives = [life for other in others if (life := other.life())]
    return float(np.mean(lives)) if lives else np.nan


def nearest_curves(curve: FadeCurve, cycle: float, others: Sequence[FadeCurve]) -> float:
    """The mean life of the three cells whose capacities were most alike so far."""
    seen = curve.cycles <= cycle

    def distance(other: FadeCurve) -> float:
        soh = np.interp(curve.cycles[seen], other.cycles, other.soh)
        return float(np.sum((soh - curve.soh[seen]) ** 2))

    ended = sorted((other for other in others if other.life()), key=distance)
    return mean_life(curve, cycle, ended[:NEIGHBOURS])


def straight_line(curve: FadeCurve, cycle: float, others: Sequence[FadeCurve]) -> float:
    """Through the later half of what was seen."""
    seen = np.flatnonzero(curve.cycles <= cycle)
    if len(seen) < 2:
        return np.nan
    later = seen[min(len(seen) // 2, len(seen) - 2) :]
    slope, offset = np.polyfit(curve.cycles[later], curve.soh[later], 1)
    end = (EOL_SOH - offset) / slope if slope < 0 else np.inf
    return float(np.clip(end, cycle, LONGEST_LINE * cycle))


BASELINES = {
    "always the mean life": mean_life,
    "three nearest true curves": nearest_curves,
    "a straight line through the true curve": straight_line,
}

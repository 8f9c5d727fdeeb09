"""Equally likely futures of one battery.

The end of life, the curve and the warranty's chance are all read from them.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cellgauge.features.interpolation import interp_rows
from cellgauge.health.trajectory.bands.fade_curve import QUANTILES, FadeCurve
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.samples import Floats
from cellgauge.units import Z90

# Odd, so that one future is the median.
FUTURE_COUNT = 233
PAIRING_STRIDE = 144  # two Fibonacci numbers pair the levels with the fades most evenly
_RANKS, _MIDDLE = np.arange(FUTURE_COUNT), FUTURE_COUNT // 2
DEVIATIONS = np.array([NormalDist().inv_cdf((rank + 0.5) / FUTURE_COUNT) for rank in _RANKS])
"""Evenly spaced quantiles of the standard normal distribution, in rising order."""
_SHUFFLED_DEVIATIONS = DEVIATIONS[(_RANKS - _MIDDLE) * PAIRING_STRIDE % FUTURE_COUNT - _MIDDLE - 1]
_BAND_RANKS = [int(share * FUTURE_COUNT) for share in QUANTILES]


@dataclass(frozen=True, slots=True)
class Futures:
    """A row for each future."""

    levels_soh: Floats
    losses_soh: Floats
    """Further losses, rising from 0. All futures share them."""
    left: Floats
    """The wear from now until each loss."""

    @classmethod
    def of(cls, fade: FadeCurve, level: Level) -> Futures:
        """Each side of the fade's band is half of a log-normal."""
        early, median, late = np.log(fade.left.T)
        z = _SHUFFLED_DEVIATIONS[:, np.newaxis] / Z90
        left = np.exp(median + z * np.where(z < 0, median - early, late - median))
        left = np.hstack([np.zeros((len(left), 1)), np.maximum.accumulate(left, axis=1)])
        return cls(level.draws(DEVIATIONS), np.append(0.0, fade.losses_soh), left)

    def mixed_with(self, other: Futures, share: float) -> Futures:
        """Takes that share of the rows, evenly spread, from the other futures."""
        theirs = np.diff(np.floor(share * np.arange(FUTURE_COUNT + 1) + 0.5)) > 0
        return Futures(
            np.where(theirs, other.levels_soh, self.levels_soh),
            self.losses_soh,
            np.where(theirs[:, np.newaxis], other.left, self.left),
        )

    def reaches(self, soh: float) -> Floats:
        """The early, median and late wear at which the capacity falls to `soh`."""
        return np.sort(self._left_until(soh))[_BAND_RANKS]

    def chance_above(self, soh: float, wear: float) -> float:
        return float(np.mean(self._left_until(soh) > max(wear, 0.0)))

    def soh_at(self, wear: Floats) -> Floats:
        """The low, median and high state of health after each amount of wear, as three rows."""
        lost = interp_rows(wear[np.newaxis], self.left, self.losses_soh[np.newaxis])
        return np.maximum(np.sort(self.levels_soh[:, np.newaxis] - lost, axis=0)[_BAND_RANKS], 0.0)

    def _left_until(self, soh: float) -> Floats:
        room = np.maximum(self.levels_soh - soh, 0.0)[:, np.newaxis]
        return np.maximum(interp_rows(room, self.losses_soh[np.newaxis], self.left)[:, 0], 0.0)

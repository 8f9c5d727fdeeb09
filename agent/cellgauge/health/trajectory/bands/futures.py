"""Equally likely futures of one battery. Its end, curve and warranty are all read from them."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cellgauge.health.trajectory.bands.fade_curve import QUANTILES, Fade
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.samples import Floats
from cellgauge.units import Z90

FUTURE_COUNT = (
    233  # odd, so that one is the middle; and of Fibonacci's, which spreads pairs most evenly
)
PAIRING_STRIDE = 144
DEVIATIONS = np.array(
    [NormalDist().inv_cdf((rank + 0.5) / FUTURE_COUNT) for rank in range(FUTURE_COUNT)]
)
"""Of a normal distribution, rising."""
_OTHER_DEVIATIONS = DEVIATIONS[
    (np.arange(FUTURE_COUNT) - FUTURE_COUNT // 2) * PAIRING_STRIDE % FUTURE_COUNT
    - FUTURE_COUNT // 2
    - 1
]
_BAND_RANKS = [int(share * FUTURE_COUNT) for share in QUANTILES]


@dataclass(frozen=True, slots=True)
class Futures:
    """A row for each future."""

    levels_soh: Floats
    losses_soh: Floats
    """Rising from 0, and common to all."""
    left: Floats
    """The wear from now until each loss."""

    @classmethod
    def of(cls, fade: Fade, level: Level) -> Futures:
        """Each side of the fade's band is half of a log-normal."""
        early, median, late = np.log(fade.left.T)
        z = _OTHER_DEVIATIONS[:, np.newaxis] / Z90
        left = np.exp(median + z * np.where(z < 0, median - early, late - median))
        left = np.pad(np.maximum.accumulate(left, axis=1), ((0, 0), (1, 0)))
        return cls(level.draws(DEVIATIONS), np.append(0.0, fade.losses_soh), left)

    def mixed_with(self, other: Futures, share: float) -> Futures:
        """That share of the rows, evenly spread, are the other's."""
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
        """Three rows: low, median, high."""
        lost = along(wear[np.newaxis], self.left, self.losses_soh[np.newaxis])
        return np.maximum(np.sort(self.levels_soh[:, np.newaxis] - lost, axis=0)[_BAND_RANKS], 0.0)

    def _left_until(self, soh: float) -> Floats:
        room = np.maximum(self.levels_soh - soh, 0.0)[:, np.newaxis]
        return np.maximum(along(room, self.losses_soh[np.newaxis], self.left)[:, 0], 0.0)


def along(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """`np.interp` row by row, where one row may serve for all. Each goes straight on at its end."""
    rows, points = np.broadcast_shapes(known_x.shape, known_y.shape)
    known_x, known_y = (np.broadcast_to(known, (rows, points)) for known in (known_x, known_y))
    lower = (x[..., np.newaxis] > known_x[:, np.newaxis, 1:-1]).sum(axis=2)
    row = np.arange(rows)[:, np.newaxis]
    x0, y0 = known_x[row, lower], known_y[row, lower]
    slope = (known_y[row, lower + 1] - y0) / np.maximum(known_x[row, lower + 1] - x0, 1e-9)
    return y0 + slope * (x - x0)

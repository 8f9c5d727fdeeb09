"""A forecast of fade: how much more wear it takes to reach each lower level of capacity."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cellgauge.samples import Floats

SHARES_OF_LOSS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)
LOSSES_BEYOND_SOH = (0.01, 0.03, 0.06, 0.12)  # the band's lower edge runs past the end
LEAST_LOSS_SOH = 0.0005
LEAST_ERROR_SOH = 0.005  # a capacity's own bias, which no averaging removes
QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True, slots=True)
class FadeCurve:
    """Wear counts from the last measured capacity, which is `level_soh`."""

    level_soh: float
    losses_soh: Floats
    """Further losses from that level, in rising order."""
    left: Floats
    """A row for each loss: the early, median and late wear until that loss."""

    def reaches(self, soh: float) -> Floats:
        """The early, median and late wear at which capacity falls to `soh`."""
        loss = max(self.level_soh - soh, LEAST_LOSS_SOH)
        return np.array([np.interp(loss, self.losses_soh, column) for column in self.left.T])

    def stretched_to(self, soh: float, wear: Floats) -> FadeCurve:
        """The same shape, stretched to reach `soh` at these three amounts of wear."""
        return replace(self, left=np.sort(self.left * wear / self.reaches(soh), axis=1))

    def blended_with(self, other: FadeCurve, share: float) -> FadeCurve:
        return replace(self, left=self.left ** (1 - share) * other.left**share)


def loss_steps(level_soh: float, levels_soh: list[float]) -> Floats:
    """The losses at which a curve is drawn. They lead to the first level and include all levels."""
    losses = [max(level_soh - lower_soh, LEAST_LOSS_SOH) for lower_soh in levels_soh]
    before = [max(losses[0] * share, LEAST_LOSS_SOH) for share in SHARES_OF_LOSS]
    beyond = [losses[0] + more for more in LOSSES_BEYOND_SOH]
    return np.array(sorted({*before, *losses, *beyond}))


def weighted_band(values: Floats, weights: Floats) -> Floats:
    """The early, median and late value of a weighted sample."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.array(QUANTILES) * weights.sum(), below, values[order])

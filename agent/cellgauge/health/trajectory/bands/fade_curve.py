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
class Fade:
    """Wear counts from the last capacity, whose level this starts at."""

    level_soh: float
    losses_soh: Floats
    """Rising, from the present level."""
    left: Floats
    """For each loss, the wear until then: early, median, late."""

    def reaches(self, soh: float) -> Floats:
        """The early, median and late wear at which capacity falls to `soh`."""
        loss = max(self.level_soh - soh, LEAST_LOSS_SOH)
        return np.array([np.interp(loss, self.losses_soh, column) for column in self.left.T])

    def through(self, soh: float, wear: Floats) -> Fade:
        """The same shape, stretched to reach `soh` at these three amounts of wear."""
        return replace(self, left=np.sort(self.left * wear / self.reaches(soh), axis=1))

    def towards(self, other: Fade, share: float) -> Fade:
        return replace(self, left=self.left ** (1 - share) * other.left**share)


def ladder(level_soh: float, levels_soh: list[float]) -> Floats:
    """Losses that lead down to the first of the levels, and include the others."""
    losses = [max(level_soh - lower_soh, LEAST_LOSS_SOH) for lower_soh in levels_soh]
    before = [max(losses[0] * share, LEAST_LOSS_SOH) for share in SHARES_OF_LOSS]
    beyond = [losses[0] + more for more in LOSSES_BEYOND_SOH]
    return np.array(sorted({*before, *losses, *beyond}))


def band_of(values: Floats, weights: Floats) -> Floats:
    """The early, median and late value of a weighted sample."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.array(QUANTILES) * weights.sum(), below, values[order])

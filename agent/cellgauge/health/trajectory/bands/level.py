"""What a forecast starts from: the published capacity, and the loss that was seen so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cellgauge.health.trajectory.history.clock import Age
from cellgauge.results import CapacityResult
from cellgauge.samples import Floats
from cellgauge.units import Z90


class Level(NamedTuple):
    """A capacity and its 90% band, as shares of nominal. All readings share its error."""

    low: float
    best: float
    high: float

    @classmethod
    def of(cls, capacity: CapacityResult) -> Level | None:
        low, best, high = capacity.low_ah, capacity.capacity_ah, capacity.high_ah
        if low is None or best is None or high is None or not (nominal_ah := capacity.nominal_ah):
            return None
        return cls(low / nominal_ah, best / nominal_ah, high / nominal_ah)

    @property
    def sd(self) -> float:
        """The standard deviation on the wider side of the band."""
        return max(self.best - self.low, self.high - self.best) / Z90

    def draws(self, deviations: Floats) -> Floats:
        """Each side of the band is half of a normal distribution."""
        reach = np.where(deviations < 0, self.best - self.low, self.high - self.best)
        return self.best + deviations * reach / Z90


class Loss(NamedTuple):
    """The loss that was seen, as a share of nominal. An error of the level cancels in it."""

    lost_soh: float
    sd_soh: float
    since: Age

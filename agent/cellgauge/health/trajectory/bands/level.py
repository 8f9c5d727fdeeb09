"""What a forecast starts from: the published capacity, and the loss that was seen on the way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cellgauge.health.trajectory.history.clock import Age
from cellgauge.results import CapacityResult
from cellgauge.samples import Floats
from cellgauge.units import Z90


class Level(NamedTuple):
    """A capacity and its 90% band, as shares of nominal. Its doubt is common to all readings."""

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
        """Of its wider side. A number that only repeats the rating has a very wide one."""
        return max(self.best - self.low, self.high - self.best) / Z90

    def draws(self, deviations: Floats) -> Floats:
        """Each side of the band is half of a normal distribution."""
        reach = np.where(deviations < 0, self.best - self.low, self.high - self.best)
        return self.best + deviations * reach / Z90


class Loss(NamedTuple):
    """What was seen to be lost, as a share of nominal. The level's doubt does not touch it."""

    lost_soh: float
    sd_soh: float
    since: Age

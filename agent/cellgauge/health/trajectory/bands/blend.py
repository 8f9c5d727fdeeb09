"""Several opinions on a battery's life, made into one."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field

from cellgauge.samples import Floats
from cellgauge.units import Z90

SIDES = np.array([-1.0, 0.0, 1.0])
WEIGHT_POWER = 4  # 2 would suit independent errors; with shared ones a vague opinion adds less
LEAST_LEFT = 1.001  # of the age: a battery that is above the threshold has some life left


@dataclass(frozen=True, slots=True)
class Opinion:
    method: str
    cycles: Floats
    """Early, median and late end of life."""

    def overlaps(self, other: "Opinion") -> bool:
        return self.cycles[0] <= other.cycles[2] and other.cycles[0] <= self.cycles[2]


class LifeSettings(BaseModel, frozen=True, allow_inf_nan=False):
    """What every model of life carries."""

    log_errors: list[float] = Field(min_length=1)
    """Standard deviation of log life on unseen cells, in equal steps from new to end of life."""
    low: list[float]
    high: list[float]
    """The inputs that it may be asked about."""

    def covers(self, inputs: Floats) -> bool:
        if len(inputs) != len(self.low):
            return False
        return bool(((inputs >= self.low) & (inputs <= self.high)).all())

    def opinion(self, method: str, life_cycles: float, cycle: float) -> Opinion | None:
        """None once the battery has outlived the prediction."""
        if not cycle < life_cycles < np.inf:
            return None
        steps = len(self.log_errors)
        error = np.interp(steps * cycle / life_cycles - 0.5, np.arange(steps), self.log_errors)
        cycles = life_cycles * np.exp(Z90 * error * SIDES)
        return Opinion(method, cycles)


def blend(opinions: list[Opinion], cycle: float) -> Floats:
    """Narrow bands weigh more. All see the same battery, so agreement does not narrow the band.

    Disagreement widens it.
    """
    logs = np.log([opinion.cycles for opinion in opinions])
    weights = 1 / np.maximum(logs[:, 2] - logs[:, 0], 1e-6) ** WEIGHT_POWER
    weights /= weights.sum()
    mean = weights @ logs
    disagreement = Z90 * np.sqrt(weights @ (logs[:, 1] - mean[1]) ** 2)
    cycles = np.exp(mean[1] + SIDES * np.hypot(mean - mean[1], disagreement))
    return np.maximum(cycles, cycle * LEAST_LEFT)

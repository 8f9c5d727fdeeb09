"""Joins the lives that several methods predict into one band."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field

from cellgauge.samples import Floats
from cellgauge.units import Z90

BAND_SIDES = np.array([-1.0, 0.0, 1.0])
WEIGHT_POWER = 4  # 2 would suit independent errors, but the methods share theirs
LEAST_LIFE_OVER_AGE = 1.001  # a battery above the threshold has some life left


@dataclass(frozen=True, slots=True)
class LifePrediction:
    method: str
    cycles: Floats
    """The early, median and late cycle of the end of life."""

    def overlaps(self, other: "LifePrediction") -> bool:
        return self.cycles[0] <= other.cycles[2] and other.cycles[0] <= self.cycles[2]


class LifeSettings(BaseModel, frozen=True, allow_inf_nan=False):
    """The settings that a bundle holds for every model of life."""

    log_errors: list[float] = Field(min_length=1)
    """Standard deviation of log life on unseen cells, in equal steps from new to end of life."""
    low: list[float]
    high: list[float]
    """With `low`, the range of inputs that the model was trained on."""

    def covers(self, inputs: Floats) -> bool:
        if len(inputs) != len(self.low):
            return False
        return bool(((inputs >= self.low) & (inputs <= self.high)).all())

    def prediction(self, method: str, life_cycles: float, cycle: float) -> LifePrediction | None:
        """None once the battery has outlived the prediction."""
        if not cycle < life_cycles < np.inf:
            return None
        steps = len(self.log_errors)
        error = np.interp(steps * cycle / life_cycles - 0.5, np.arange(steps), self.log_errors)
        cycles = life_cycles * np.exp(Z90 * error * BAND_SIDES)
        return LifePrediction(method, cycles)


def blend(predictions: list[LifePrediction], cycle: float) -> Floats:
    """A weighted mean of log life, in which narrow bands weigh more.

    All methods see the same battery, so agreement does not narrow the band. Disagreement widens it.
    """
    logs = np.log([prediction.cycles for prediction in predictions])
    weights = 1 / np.maximum(logs[:, 2] - logs[:, 0], 1e-6) ** WEIGHT_POWER
    weights /= weights.sum()
    mean = weights @ logs
    disagreement = Z90 * np.sqrt(weights @ (logs[:, 1] - mean[1]) ** 2)
    cycles = np.exp(mean[1] + BAND_SIDES * np.hypot(mean - mean[1], disagreement))
    return np.maximum(cycles, cycle * LEAST_LIFE_OVER_AGE)

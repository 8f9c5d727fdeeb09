"""What one method can say about the capacity, from one sweep."""

import math
from dataclasses import dataclass

from cellgauge.health.observation import CapacityReading
from cellgauge.results import MethodEstimate
from cellgauge.results.capacity import Basis
from cellgauge.units import Z90

NO_RATINGS = "the battery has no ratings: set a profile, or nominal_ah"
DIRECT_SD = 0.015  # a counted discharge this sure is the capacity itself


@dataclass(frozen=True, slots=True)
class Evidence:
    method: str
    capacity_ah: float
    noise_ah: float
    """Standard deviation of the error that is new with each sweep, and so averages out."""
    bias_ah: float = 0.0
    """Standard deviation of the error that stays with this battery."""
    model: str | None = None
    novelty_score: float | None = None
    """How unlike a model's training data the charge was. Above 1, the model refuses it."""
    caveat: str | None = None
    cold_ah: float = 0.0
    """Standard deviation of the correction for cold.

    Other evidence shares this error and the next, each in proportion to its own value.
    """
    unreached_ah: float = 0.0
    """Standard deviation of the guess at the charge beyond the point where a sweep stopped."""
    drift_ah: float = 0.0
    """Standard deviation of how this battery ages unlike a typical one. It grows with age."""
    lesson: CapacityReading | None = None
    """For a reading of a change: the capacity at the lesson, to which the change was added."""
    lag_cycles: float = 0.0
    """The mean age of the samples behind this reading."""
    basis: Basis | None = None
    """What the reading rests on, if it is a level. None for a change."""
    other_battery: bool = False
    """Whether the voltage is that of another battery than before."""
    doubtful: bool = False
    """Whether a second cycle should agree before the battery is called worn out."""

    @property
    def sd_ah(self) -> float:
        return math.hypot(self.change_sd_ah, self.lesson.sd_ah if self.lesson else 0.0)

    @property
    def change_sd_ah(self) -> float:
        """The standard deviation without the error of the lesson's capacity."""
        return math.hypot(
            self.noise_ah, self.bias_ah, self.cold_ah, self.unreached_ah, self.drift_ah
        )

    @property
    def is_a_guess(self) -> bool:
        """Whether it is a level that nothing has measured on this battery."""
        return self.basis is not None and self.method in ("own_curve", "bms_soc")

    @property
    def is_direct(self) -> bool:
        return self.basis == "counted" and self.sd_ah <= DIRECT_SD * self.capacity_ah

    @property
    def fresh_sd_ah(self) -> float:
        """The error that is new with this reading. Part of a bias or of a correction is new too."""
        corrections_ah = math.hypot(self.cold_ah, self.unreached_ah)
        return math.hypot(self.noise_ah, self.bias_ah, corrections_ah / 2)

    def published(self) -> MethodEstimate:
        low_ah, high_ah = band(self.capacity_ah, self.sd_ah)
        return MethodEstimate(
            method=self.method,
            status="ok",
            model=self.model,
            capacity_ah=self.capacity_ah,
            low_ah=low_ah,
            high_ah=high_ah,
        )


@dataclass(frozen=True, slots=True)
class Refusal:
    method: str
    reason: str
    model: str | None = None
    novelty_score: float | None = None

    def published(self) -> MethodEstimate:
        return MethodEstimate(
            method=self.method, status="unknown", reason=self.reason, model=self.model
        )


def band(capacity_ah: float, sd_ah: float) -> tuple[float, float]:
    return max(capacity_ah - Z90 * sd_ah, 0.0), capacity_ah + Z90 * sd_ah

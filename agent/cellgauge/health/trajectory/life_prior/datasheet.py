"""The life that a battery is rated for, or else the typical one.

It is the prior of `typical_lives`. Once the battery's own fade is clear, the rated life is one more
piece of evidence. Its weight falls as the history's band narrows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory.bands.fade_curve import weighted_band
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.wear import TYPICAL_CYCLES, TYPICAL_YEARS, Pace
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS, Z90

DATASHEET_LOG_SD = 0.4  # of the true life about the rated one. Assumed
TAIL_DEGREES = 4.0  # of Student's t: some datasheets are far off
NEW_SOH = 1.01
FADE_POWER = 0.7  # the loss typically goes as wear to this power
EVIDENTLY_AGED_SOH = 0.95


@dataclass(frozen=True, slots=True)
class Datasheet:
    """A life that is not given is the typical one."""

    cycles: float | None
    years: float | None

    @classmethod
    def of(cls, ratings: Ratings) -> Datasheet:
        return cls(ratings.cycle_life, ratings.calendar_life_years)

    @property
    def given(self) -> bool:
        return bool(self.cycles or self.years)

    @property
    def lives(self) -> Age:
        days = (self.years or TYPICAL_YEARS) * YEAR_DAYS
        return Age(self.cycles or TYPICAL_CYCLES, days, days)

    @property
    def day_cycles(self) -> float:
        return self.lives.cycles / self.lives.days

    def life(self, pace: Pace) -> tuple[float, float]:
        """The life in wear, and the share of it that a rated life decides.

        Each rated life already includes some ageing by the other clock, so the two add in
        quadrature.
        """
        by_cycles = (pace.use.cycles / self.lives.cycles) ** 2
        by_time = (pace.use.stress_days / self.lives.days) ** 2
        rated = (by_cycles if self.cycles else 0.0) + (by_time if self.years else 0.0)
        used = max(by_cycles + by_time, 1e-24)
        return pace.wear / used**0.5, rated / used

    def update_band(self, band: Floats, pace: Pace, worn: float) -> Floats:
        """The wear left, by Bayes' rule: the rated life is a rough measurement of the true one."""
        life, rated = self.life(pace)
        early, median, late = np.log(band)
        z = np.linspace(-3.5, 3.5, 141)
        left = np.exp(median + z * np.where(z < 0, median - early, late - median) / Z90)
        error_sd = np.log((worn + left) / life) * rated / DATASHEET_LOG_SD
        return weighted_band(left, np.exp(-(z**2) / 2) * student_t_weight(error_sd))

    def implied_wear(self, soh: float, pace: Pace) -> float:
        """The wear that a first capacity implies, for a battery of unknown age.

        Zero if it looks new.
        """
        if soh > EVIDENTLY_AGED_SOH:
            return 0.0
        return self.life(pace)[0] * ((NEW_SOH - soh) / (NEW_SOH - EOL_SOH)) ** (1 / FADE_POWER)


def student_t_weight(errors_sd: Floats, degrees: float = TAIL_DEGREES) -> Floats:
    return (1 + errors_sd**2 / degrees) ** (-(degrees + 1) / 2)

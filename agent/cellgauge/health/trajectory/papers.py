"""What the owner knows without measuring: when the battery entered service, and its datasheet.

Before there is a history, these and one capacity give a first forecast. Afterwards the datasheet
is one more piece of evidence, which counts for less as the history's band narrows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory.clock import Age
from cellgauge.health.trajectory.curve import LEAST_ERROR_SOH, Fade, band_of
from cellgauge.health.trajectory.wear import TYPICAL_CYCLES, TYPICAL_YEARS, Pace
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS, Z90

# Standard deviations of log life: about a datasheet's, and about the typical one. Both are assumed.
DATASHEET_LOG_SD, TYPICAL_LOG_SD = 0.4, 0.8
TAIL_DEGREES = 4.0  # of Student's t: some datasheets are far off
NEW_SOH, NEW_SD_SOH = 1.01, 0.025
POWER, POWER_LOG_SD = 0.75, 0.35  # loss goes as wear to this power: mostly slowing, at times not
EVIDENTLY_AGED_SOH = 0.95
DRAWS = 2048
WIDEST_LOG_LIFE = 4.5
RARE_YEARS = 30.0  # few batteries last longer, however little they have lost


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
        """In wear, and the share of it that a given life decides.

        Each rated life already holds some of the other clock, so the two add in quadrature.
        """
        by_cycles = (pace.use.cycles / self.lives.cycles) ** 2
        by_time = (pace.use.stress_days / self.lives.days) ** 2
        rated = (by_cycles if self.cycles else 0.0) + (by_time if self.years else 0.0)
        used = max(by_cycles + by_time, 1e-24)
        return pace.wear / used**0.5, rated / used

    def weigh_in(self, band: Floats, pace: Pace, worn: float) -> Floats:
        """The wear left, by Bayes' rule: the rated life is a rough measurement of the true one."""
        life, rated = self.life(pace)
        early, median, late = np.log(band)
        z = np.linspace(-3.5, 3.5, 141)
        left = np.exp(median + z * np.where(z < 0, median - early, late - median) / Z90)
        error_sd = np.log((worn + left) / life) * rated / DATASHEET_LOG_SD
        return band_of(left, np.exp(-(z**2) / 2) * _student(error_sd))

    def wear_shown(self, soh: float, pace: Pace) -> float:
        """For a battery of unknown age: new, unless its first capacity says otherwise."""
        if soh > EVIDENTLY_AGED_SOH:
            return 0.0
        return self.life(pace)[0] * ((NEW_SOH - soh) / (NEW_SOH - EOL_SOH)) ** (1 / POWER)

    def first_fade(
        self, soh: float, sd_soh: float, worn: float | None, pace: Pace, losses_soh: Floats
    ) -> Fade:
        """Tries many lives and shapes of fade, each weighed by how it explains the capacity."""
        expected, rated = self.life(pace)
        log_sd = DATASHEET_LOG_SD / max(rated, DATASHEET_LOG_SD / TYPICAL_LOG_SD)
        spread, earlier, power_sd, error_sd = _draws()
        log_life = WIDEST_LOG_LIFE * (2 * spread - 1) * np.abs(2 * spread - 1)
        lives, powers = expected * np.exp(log_life), POWER * np.exp(POWER_LOG_SD * power_sd)
        # With no age, it is as likely to be new as to be anywhere in its life.
        shares = np.maximum(2.4 * earlier - 1.2, 0) if worn is None else worn / lives
        lost = shares**powers  # of all that it loses in a life

        sd_soh = max(sd_soh, LEAST_ERROR_SOH)
        usual_soh = NEW_SOH - lost * (NEW_SOH - EOL_SOH)
        usual_sd_soh = np.hypot(NEW_SD_SOH * (1 - lost), sd_soh)
        weights = np.abs(2 * spread - 1) * _student(log_life / log_sd)  # draws crowd in the middle
        rare_days = max(RARE_YEARS * YEAR_DAYS, 2 * self.lives.days)
        weights /= 1 + (lives * pace.days_per_wear / rare_days) ** 6
        weights *= _student((soh - usual_soh) / usual_sd_soh, 4 * TAIL_DEGREES) / usual_sd_soh

        # What the capacity leaves unexplained is partly the new cell's size, and partly its error.
        blame = NEW_SD_SOH**2 * (1 - lost) / usual_sd_soh**2
        new_soh = (
            NEW_SOH + blame * (soh - usual_soh) + error_sd * NEW_SD_SOH * sd_soh / usual_sd_soh
        )
        whole_soh = np.maximum(new_soh - EOL_SOH, LEAST_ERROR_SOH)
        left = []
        for loss_soh in losses_soh:
            lost_then = np.maximum((new_soh - soh + loss_soh) / whole_soh, lost)
            more = np.maximum(lost_then ** (1 / powers) - shares, 1e-4)
            left.append(band_of(lives * more, weights))
        return Fade(soh, sd_soh, losses_soh, np.maximum.accumulate(left))


def _student(errors_sd: Floats, degrees: float = TAIL_DEGREES) -> Floats:
    return (1 + errors_sd**2 / degrees) ** (-(degrees + 1) / 2)


@cache
def _draws() -> tuple[Floats, Floats, Floats, Floats]:
    """Two uniform and two normal columns, from a lattice: even, and the same on every machine."""
    uniform = (np.arange(1, DRAWS + 1) * np.sqrt([[2], [3], [5], [7]])) % 1
    normal = np.vectorize(NormalDist().inv_cdf)(uniform[2:])
    return uniform[0], uniform[1], normal[0], normal[1]

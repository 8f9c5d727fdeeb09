"""How much of a battery's fade is time, how much is cycling, and how much is only the season.

The clocks are joined by one number: the cycles that cost as much as a stress day. For each of a
few values, a Bayesian regression fits the capacities with a smooth fade along that axis, a term in
the reading's temperature, and a yearly wave. The values are weighed by their evidence. While the
use is steady all fit alike, the prior stands, and the forecast does not depend on it.
"""

import math
from dataclasses import dataclass

import numpy as np

from cellgauge.health.trajectory.history.bins import Bins
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.samples import Floats
from cellgauge.units import YEAR_DAYS

TYPICAL_CYCLES, TYPICAL_YEARS = 3000.0, 15.0  # to 80% of nominal, by one clock alone
TYPICAL_DAY_CYCLES = TYPICAL_CYCLES / (TYPICAL_YEARS * YEAR_DAYS)

DAY_CYCLES_LOG_SD = 1.4
_STEPS_SD = np.linspace(-2.4, 2.4, 9)
_DAY_FACTORS = np.exp(DAY_CYCLES_LOG_SD * _STEPS_SD)

# Prior standard deviations. Those of the fade's terms are shares of all the fade that was seen.
BEND_POSITIONS, BEND_SHARE = np.array([[0.4], [0.6], [0.8], [0.92]]), 0.35
SOH_PER_KELVIN, WAVE_SOH = 0.002, 0.012
WAVE_YEARS = (0.8, 1.3)  # before the first a wave cannot be told from a trend, and fades in
SMOOTH_MISFIT_SHARE, LEAST_MISFIT_SOH = 0.02, 0.001  # no smooth curve fits a real cell better
FADE_TERMS, SEASON_TERMS = 3 + len(BEND_POSITIONS), 3
_PRIOR_PRECISION = np.eye(FADE_TERMS + SEASON_TERMS)


@dataclass(frozen=True, slots=True)
class Pace:
    """Turns wear into cycles and days, if the use goes on as it has been."""

    day_cycles: float
    use: Age

    @property
    def wear(self) -> float:
        return max(self.use.wear(self.day_cycles), 1e-9)

    @property
    def cycles_per_wear(self) -> float:
        return self.use.cycles / self.wear

    @property
    def days_per_wear(self) -> float:
        return self.use.days / self.wear

    @property
    def calendar_share(self) -> float:
        return self.day_cycles * self.use.stress_days / self.wear


def fit_clocks(
    bins: Bins, soh: Floats, noise_soh: Floats, expected_day_cycles: float
) -> tuple[float, Floats]:
    """The cycles that a stress day costs, and the part of each bin's `soh` that is the season's."""
    day_cycles = expected_day_cycles * _DAY_FACTORS
    wear = bins.cycles + day_cycles[:, np.newaxis] * bins.stress_days
    fade_soh = max(float(soh.max() - soh.min()), 0.01)
    seasons = _season_terms(bins)
    terms = np.empty((len(day_cycles), FADE_TERMS + SEASON_TERMS, len(soh)))
    terms[:, :FADE_TERMS] = fade_soh * _fade_terms(wear / wear[:, -1:])
    terms[:, FADE_TERMS:] = seasons
    sd = np.hypot(noise_soh, max(SMOOTH_MISFIT_SHARE * fade_soh, LEAST_MISFIT_SOH))
    terms /= sd

    precision = terms @ terms.mT + _PRIOR_PRECISION
    projected = terms @ ((soh - soh[0]) / sd)
    sizes = np.linalg.solve(precision, projected[..., np.newaxis])[..., 0]
    evidence = np.vecdot(sizes, projected) - np.linalg.slogdet(precision)[1] - _STEPS_SD**2
    chances = np.exp((evidence - evidence.max()) / 2)
    chances /= chances.sum()
    season_soh = chances @ sizes[:, FADE_TERMS:] @ seasons
    return math.exp(chances @ np.log(day_cycles)), season_soh


def _fade_terms(share: Floats) -> Floats:
    """For each row of `share`, a row for each term: a level, a line, a root and the bends."""
    terms = np.empty((len(share), FADE_TERMS, share.shape[1]))
    terms[:, 0], terms[:, 1], terms[:, 2] = 1.0, share, np.sqrt(share)
    terms[:, 3:] = (
        BEND_SHARE / (1 - BEND_POSITIONS) * np.maximum(share[:, np.newaxis] - BEND_POSITIONS, 0)
    )
    return terms


def _season_terms(bins: Bins) -> Floats:
    angle = 2 * np.pi / YEAR_DAYS * bins.days
    wave_soh = np.interp(bins.days[-1] / YEAR_DAYS, WAVE_YEARS, (0.0, WAVE_SOH))
    return np.array(
        [SOH_PER_KELVIN * warmth_k(bins), wave_soh * np.sin(angle), wave_soh * np.cos(angle)]
    )


def warmth_k(bins: Bins) -> Floats:
    """Above the mean of the readings. Zero where no temperature is known."""
    known = np.isfinite(bins.temperatures_c)
    if not len(known_c := bins.temperatures_c[known]):
        return np.zeros(len(known))
    return np.where(known, bins.temperatures_c - known_c.sum() / len(known_c), 0.0)

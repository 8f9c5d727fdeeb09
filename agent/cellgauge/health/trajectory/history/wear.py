"""Splits a battery's fade into calendar ageing, cycle ageing and a seasonal part.

One number joins the two clocks: the cycles that cost as much as one stress day. A few values of it
are tried. For each, a Bayesian regression fits the capacities with a smooth fade, a term in the
temperature, and a yearly wave. The values are then weighed by their evidence.

Under steady use all values fit alike. The prior then stands, and the forecast does not depend on
it.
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
WAVE_YEARS = (0.8, 1.3)  # the yearly wave fades in, as at first it looks like a trend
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
    """The cycles that a stress day costs, and the seasonal part of each bin's `soh`."""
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
    """How far each bin's temperature is above the mean. Zero where it is unknown."""
    known = np.isfinite(bins.temperatures_c)
    if not len(known_c := bins.temperatures_c[known]):
        return np.zeros(len(known))
    return np.where(known, bins.temperatures_c - known_c.sum() / len(known_c), 0.0)

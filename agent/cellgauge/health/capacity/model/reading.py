"""What the fits of a window say of the capacity: its level, or its change since the lesson."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.model.fitter import Candidate, Known, weights
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.unknowns import CELL_SIZE
from cellgauge.samples import Floats

CELL_UNKNOWNS = slice(CELL_SIZE)  # the lesson holds nothing of the sensor
# Charge that the cold strands in the particles looks lost. So much, as the resistance doubles.
STRANDED_SD = 0.04
BEST_COUNTS = 3  # as a power
# Few cells hold much more than their label says, unless the label is wrong.
HIGHEST_SOH, HIGHEST_SOH_SD, MISLABELLED_ODDS = 1.1, 0.025, 0.03
_DEVIATIONS = np.linspace(-4.0, 4.0, 41)


class Change(NamedTuple):
    """In shares of nominal. What the model gets wrong about the level cancels in it."""

    gained: float
    noise: float
    """The standard deviation of its error, if all cells aged alike."""
    drift: float
    """And of what comes on top, as they do not. That grows with the change."""
    weather: float
    """And as it was colder or warmer than at the lesson."""
    lesson: Known

    @property
    def sd(self) -> float:
        return math.hypot(self.noise, self.drift, self.weather)


def level(candidates: list[Candidate], cold: float) -> Known:
    sds = np.sqrt(np.abs([c.capacity[1] @ c.fit.covariance @ c.capacity[1] for c in candidates]))
    sohs = np.c_[[c.soh for c in candidates]] + np.outer(sds, _DEVIATIONS)
    plausible = MISLABELLED_ODDS + (1 - np.tanh((sohs - HIGHEST_SOH) / HIGHEST_SOH_SD / 2)) / 2
    odds = np.outer(weights(candidates), np.exp(-(_DEVIATIONS**2) / 2)) * plausible
    soh, sd = _mixed(odds.ravel() / odds.sum(), sohs.ravel(), [0.0])
    return Known(soh, math.hypot(sd, STRANDED_SD * math.expm1(cold)))


def between(*guesses: tuple[Known, float]) -> Known:
    """Of windows with those breadths. They err alike, so agreement does not narrow the band."""
    sohs, sds, breadths = np.transpose([(*guess, breadth) for guess, breadth in guesses])
    shares = (breadths / sds) ** BEST_COUNTS
    return Known(*_mixed(shares / shares.sum(), sohs, sds**2))


def change(candidates: list[Candidate], hypotheses: list[Hypothesis], cold: float) -> Change:
    shares = weights(candidates)
    each = np.transpose(list(map(_change, candidates, hypotheses)))
    gained, sd = _mixed(shares, each[0], each[1])
    weather = max(shares @ (each[1] - each[2]), 0.0)
    noise = min(shares @ each[3], sd**2 - weather)
    stranded = (STRANDED_SD * (math.exp(cold) - math.exp(hypotheses[0].cold))) ** 2
    variances = np.maximum([noise, sd**2 - weather - noise, weather + stranded], 1e-12)
    noise_sd, drift_sd, weather_sd = np.sqrt(variances).tolist()
    return Change(gained, noise_sd, drift_sd, weather_sd, Known(*_mixed(shares, *each[4:])))


def _change(candidate: Candidate, hypothesis: Hypothesis) -> tuple[float, ...]:
    """The gain. Its variance: in all, without the weather, and without the ageing too. Then the
    lesson's capacity and its variance."""
    fit, (lesson, lesson_covariance) = candidate.fit, hypothesis.lesson
    then, by_then = candidate.curve.capacity(lesson)
    now, by_now = candidate.capacity
    of_lesson, moved = lesson_covariance @ by_then, fit.cell - candidate.prior.mean

    def given(prior: Floats, posterior: Floats, shared: Floats) -> tuple[float, float]:
        """What the window tells of the present is carried back, as a Kalman smoother does."""
        back = np.zeros(len(shared))
        back[CELL_UNKNOWNS] = np.linalg.solve(
            prior[CELL_UNKNOWNS, CELL_UNKNOWNS], shared[CELL_UNKNOWNS]
        )
        variance = (by_now - back) @ posterior @ (by_now - back) + (by_then - back) @ shared
        return now - then - float(back @ moved), max(float(variance), 1e-10)

    # What another temperature shows of the cell was so at the lesson too.
    weather = candidate.prior.of_weather
    gain = given(fit.prior_covariance, fit.covariance, (lesson_covariance + weather) @ by_then)
    mild = fit.prior_covariance - weather
    alike = mild - candidate.prior.for_ageing(fit.cell)
    lesser = (given(prior, fit.covariance_under(prior), of_lesson)[1] for prior in (mild, alike))
    return *gain, *lesser, then, float(by_then @ of_lesson)


def _mixed(shares: Floats, means: Floats | list, variances: Floats | list) -> tuple[float, float]:
    """The mean and standard deviation of a mixture."""
    mean = shares @ means
    return float(mean), float(np.sqrt(shares @ (variances + np.subtract(means, mean) ** 2)))

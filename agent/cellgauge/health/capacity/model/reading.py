"""What the fits of a window say of the capacity: its level, or its change since the lesson."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.model.fitter import Candidate, SohEstimate, weights
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.unknowns import CELL_SIZE
from cellgauge.samples import Floats

OF_CELL = slice(CELL_SIZE)  # the lesson holds nothing of the sensor
# Charge that the cold strands in the particles looks lost: this much, where resistance doubles.
STRANDED_SD = 0.04
GUESS_WEIGHT_POWER = 3
# Few cells hold much more than their label says, unless the label is wrong.
HIGHEST_SOH, HIGHEST_SOH_SD, MISLABELLED_ODDS = 1.1, 0.025, 0.03
_DEVIATIONS = np.linspace(-4.0, 4.0, 41)


class Change(NamedTuple):
    """The change of capacity since the lesson, in shares of nominal.

    The model's error in the level cancels in it.
    """

    gained: float
    noise: float
    """The standard deviation of its error, if all cells aged alike."""
    drift: float
    """The further error because cells age differently. It grows with the change."""
    temperature_sd: float
    """The further error because it was colder or warmer than at the lesson."""
    lesson: SohEstimate

    @property
    def sd(self) -> float:
        return math.hypot(self.noise, self.drift, self.temperature_sd)


def level(candidates: list[Candidate], cold: float) -> SohEstimate:
    sds = np.sqrt(np.abs([c.capacity[1] @ c.fit.covariance @ c.capacity[1] for c in candidates]))
    sohs = np.c_[[c.soh for c in candidates]] + np.outer(sds, _DEVIATIONS)
    plausible = MISLABELLED_ODDS + (1 - np.tanh((sohs - HIGHEST_SOH) / HIGHEST_SOH_SD / 2)) / 2
    odds = np.outer(weights(candidates), np.exp(-(_DEVIATIONS**2) / 2)) * plausible
    soh, sd = _mixed(odds.ravel() / odds.sum(), sohs.ravel(), [0.0])
    return SohEstimate(soh, math.hypot(sd, STRANDED_SD * math.expm1(cold)))


def combined_guess(*guesses: tuple[SohEstimate, float]) -> SohEstimate:
    """Joins the guesses of windows with those breadths. They err alike, so the band stays wide."""
    sohs, sds, breadths = np.transpose([(*guess, breadth) for guess, breadth in guesses])
    shares = (breadths / sds) ** GUESS_WEIGHT_POWER
    return SohEstimate(*_mixed(shares / shares.sum(), sohs, sds**2))


def change(candidates: list[Candidate], hypotheses: list[Hypothesis], cold: float) -> Change:
    shares = weights(candidates)
    each = np.transpose(list(map(_change, candidates, hypotheses)))
    gained, sd = _mixed(shares, each[0], each[1])
    of_temperature = max(shares @ (each[1] - each[2]), 0.0)
    noise = min(shares @ each[3], sd**2 - of_temperature)
    stranded = (STRANDED_SD * (math.exp(cold) - math.exp(hypotheses[0].cold))) ** 2
    variances = np.maximum(
        [noise, sd**2 - of_temperature - noise, of_temperature + stranded], 1e-12
    )
    noise_sd, drift_sd, temperature_sd = np.sqrt(variances).tolist()
    return Change(
        gained, noise_sd, drift_sd, temperature_sd, SohEstimate(*_mixed(shares, *each[4:]))
    )


def _change(candidate: Candidate, hypothesis: Hypothesis) -> tuple[float, ...]:
    """Returns the gain, three variances of it, and the lesson's capacity with its variance.

    The three are: in all, without the temperature's part, and without the ageing's part too.
    """
    fit, (lesson, lesson_covariance) = candidate.fit, hypothesis.lesson
    then, by_then = candidate.curve.capacity(lesson)
    now, by_now = candidate.capacity
    of_lesson, moved = lesson_covariance @ by_then, fit.cell - candidate.prior.mean

    def given(prior: Floats, posterior: Floats, shared: Floats) -> tuple[float, float]:
        """What the window tells of the present is carried back, as a Kalman smoother does."""
        back = np.zeros(len(shared))
        back[OF_CELL] = np.linalg.solve(prior[OF_CELL, OF_CELL], shared[OF_CELL])
        variance = (by_now - back) @ posterior @ (by_now - back) + (by_then - back) @ shared
        return now - then - float(back @ moved), max(float(variance), 1e-10)

    # What another temperature shows of the cell was so at the lesson too.
    of_temperature = candidate.prior.of_temperature
    gain = given(
        fit.prior_covariance, fit.covariance, (lesson_covariance + of_temperature) @ by_then
    )
    mild = fit.prior_covariance - of_temperature
    alike = mild - candidate.prior.for_ageing(fit.cell)
    lesser = (given(prior, fit.covariance_under(prior), of_lesson)[1] for prior in (mild, alike))
    return *gain, *lesser, then, float(by_then @ of_lesson)


def _mixed(shares: Floats, means: Floats | list, variances: Floats | list) -> tuple[float, float]:
    """The mean and standard deviation of a mixture."""
    mean = shares @ means
    return float(mean), float(np.sqrt(shares @ (variances + np.subtract(means, mean) ** 2)))

"""The forecast for a battery whose own fade is not yet plain: how batteries like it usually age.

It tries many lives, each with its length, its shape and perhaps a knee. Each is weighed by how
usual it is, by how well it explains the capacity at this age, and by the loss that was seen.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cellgauge.health.trajectory.bands.futures import DEVIATIONS, FUTURE_COUNT, Futures, along
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.history.wear import Pace
from cellgauge.health.trajectory.life_prior.datasheet import (
    DATASHEET_LOG_SD,
    NEW_SOH,
    POWER,
    Datasheet,
    student,
)
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS

TRIED = 4096
# All of these are assumed, or chosen on simulated lives.
TYPICAL_LOG_SD, WIDEST_LOG_LIFE = 1.0, 4.5  # of a life about the typical one
HASTE_LOG_SD, WIDEST_LOG_HASTE = 0.35, 3.0  # by which it now ages faster than it used to
HASTE_DEGREES = 2.0  # of Student's t: a battery that begins to fail is far off
RARE_YEARS = 35.0  # few batteries last longer, however little they have lost
NEW_SD_SOH = 0.025
POWER_LOG_SD = 0.35  # the loss goes as wear to a power: mostly slowing, at times not
LEAST_POWER = 0.45  # about that of a film which grows by diffusion
KNEE_ODDS, LARGEST_KNEE = (
    0.2,
    0.7,
)  # a part that goes as the fourth power, as a share of a life's loss
MISFIT_SOH, LOSS_MISFIT_SHARE = 0.005, 0.25  # of a loss: no reading and no law is better
LEAST_NOISE_SHARE = 0.4
LEVEL_DEGREES, LOSS_DEGREES = 16.0, 60.0

_LIFE_SOH = NEW_SOH - EOL_SOH
_SHARES_AHEAD = np.append(0.0, np.geomspace(0.002, 12.0, 31))  # of a life


class Past(NamedTuple):
    """In wear."""

    before: float
    """Until it was watched: from new if `is_dated`, and otherwise from its first sample."""
    is_dated: bool
    watched: float
    lost_soh: float
    """While it was watched."""
    lost_sd_soh: float


class _Lives(NamedTuple):
    wear: Floats
    """That a whole life takes at its present pace."""
    power: Floats
    knee: Floats
    used_before: Floats
    """The share of its life that lay behind when it was first watched."""

    def lost(self, watched: Floats | float) -> Floats:
        """As a share of all that it loses in a life."""
        used = self.used_before + watched / self.wear
        return (1 - self.knee) * used**self.power + self.knee * np.square(np.square(used))


def futures(
    level: Level, past: Past, datasheet: Datasheet, pace: Pace, losses_soh: Floats
) -> Futures:
    lives, weights = _usual(datasheet, pace, past)
    lost = lives.lost(past.watched)
    surprise_soh = level.best - (NEW_SOH - lost * _LIFE_SOH)
    new_sd = NEW_SD_SOH * np.maximum(1 - lost, 0.0)
    level_variance = new_sd**2 + level.sd**2 + MISFIT_SOH**2
    weights *= _likelihood(surprise_soh, level_variance, LEVEL_DEGREES)
    expected_soh = (lost - lives.lost(0.0)) * _LIFE_SOH
    # Part of the loss's doubt is a share of it, and cannot make a large loss out of none.
    noise = past.lost_sd_soh**2 - (LOSS_MISFIT_SHARE * max(past.lost_soh, 0.0)) ** 2
    noise = max(noise, (LEAST_NOISE_SHARE * past.lost_sd_soh) ** 2)
    loss_variance = noise + MISFIT_SOH**2 + (LOSS_MISFIT_SHARE * expected_soh) ** 2
    weights *= _likelihood(past.lost_soh - expected_soh, loss_variance, LOSS_DEGREES)

    # What the capacity leaves unexplained is partly the new cell's size, and partly its error.
    life_soh = _LIFE_SOH + NEW_SD_SOH * new_sd / level_variance * surprise_soh
    chosen = _resampled(weights, np.argsort(-lost))[:, np.newaxis]
    lives = _Lives(*(column[chosen] for column in lives))
    ahead = lives.wear * _SHARES_AHEAD
    more = lives.lost(past.watched + ahead) - lost[chosen]
    losses_soh = np.append(0.0, losses_soh)
    left = along(losses_soh[np.newaxis], np.maximum(life_soh[chosen], NEW_SD_SOH) * more, ahead)
    # The levels are the capacity's own. The lowest go to the lives that have lost most.
    return Futures(level.draws(DEVIATIONS), losses_soh, left)


def _usual(datasheet: Datasheet, pace: Pace, past: Past) -> tuple[_Lives, Floats]:
    """The lives that are tried, and how likely each is before the battery is looked at."""
    log_life, log_haste, power, knee, unseen, weights = _tried()
    expected, rated = datasheet.life(pace)
    log_sd = DATASHEET_LOG_SD / max(rated, DATASHEET_LOG_SD / TYPICAL_LOG_SD)
    wear = expected * np.exp(log_life)
    present_wear = wear / np.exp(log_haste)
    years = np.maximum(wear, present_wear) * pace.days_per_wear / YEAR_DAYS
    rare_years = max(RARE_YEARS, 2 * datasheet.lives.days / YEAR_DAYS)
    weights = weights * student(log_life / log_sd) / (1 + (years / rare_years) ** 6)
    used_before = past.before / wear + (0.0 if past.is_dated else unseen)
    return _Lives(present_wear, power, knee, used_before), weights


@cache
def _tried() -> tuple[Floats, ...]:
    """From a lattice: even, and the same on every machine. The first two crowd in the middle."""
    life, haste, shape, kneed, earlier = (
        np.arange(1, TRIED + 1) * np.sqrt([[2], [3], [5], [7], [11]]) % 1
    )
    life, haste = 2 * life - 1, 2 * haste - 1
    log_life, log_haste = WIDEST_LOG_LIFE * life * abs(life), WIDEST_LOG_HASTE * haste**3
    weights = abs(life) * haste**2 * student(log_haste / HASTE_LOG_SD, HASTE_DEGREES)
    power = POWER * np.exp(POWER_LOG_SD * np.vectorize(NormalDist().inv_cdf)(shape))
    power = np.maximum(power, LEAST_POWER)
    knee = LARGEST_KNEE * np.maximum(1 - kneed / KNEE_ODDS, 0.0)
    # With no age, it was as likely to be new as to be anywhere in its life.
    return log_life, log_haste, power, knee, np.maximum(2.4 * earlier - 1.2, 0), weights


def _likelihood(errors: Floats, variance: Floats, degrees: float) -> Floats:
    sd = np.sqrt(variance)
    return student(errors / sd, degrees) / sd


def _resampled(weights: Floats, order: np.ndarray) -> np.ndarray:
    """COUNT of the indices in that order, each as often as its weight deserves."""
    total = np.cumsum(weights[order] + 1e-300)
    return order[np.searchsorted(total, (np.arange(FUTURE_COUNT) + 0.5) / FUTURE_COUNT * total[-1])]

"""The forecast from typical lives, for a battery whose own fade is not yet clear.

Many lives are tried, each with a length, a shape and perhaps a knee. Each is weighed by its prior,
by how well it explains the capacity at this age, and by how well it explains the loss so far.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cellgauge.features.interpolation import interp_rows
from cellgauge.health.trajectory.bands.futures import DEVIATIONS, FUTURE_COUNT, Futures
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.history.wear import Pace
from cellgauge.health.trajectory.life_prior.datasheet import (
    DATASHEET_LOG_SD,
    FADE_POWER,
    NEW_SOH,
    Datasheet,
    student_t_weight,
)
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS

LIVES_TRIED = 4096
# All of these are assumed, or chosen on simulated lives.
TYPICAL_LOG_SD, WIDEST_LOG_LIFE = 1.0, 4.5  # of a life about the typical one
SPEED_UP_LOG_SD, WIDEST_LOG_SPEED_UP = 0.35, 3.0  # of the present rate of ageing over the past one
SPEED_UP_DEGREES = 2.0  # of Student's t: a battery that begins to fail is far off
RARE_YEARS = 35.0  # few batteries last longer, however little they have lost
NEW_SD_SOH = 0.025
POWER_LOG_SD = 0.35  # the loss goes as wear to a power, which is mostly below 1
LEAST_POWER = 0.45  # about that of a film which grows by diffusion
KNEE_ODDS = 0.2
LARGEST_KNEE = 0.7  # the share of a life's loss that goes as the fourth power of wear
MISFIT_SOH, LOSS_MISFIT_SHARE = 0.005, 0.25  # no law of ageing fits a loss better
LEAST_NOISE_SHARE = 0.4
LEVEL_DEGREES, LOSS_DEGREES = 16.0, 60.0

_LIFE_SOH = NEW_SOH - EOL_SOH
_SHARES_AHEAD = np.append(0.0, np.geomspace(0.002, 12.0, 31))  # of a life


class Past(NamedTuple):
    """A battery's past, in wear."""

    before: float
    """The wear before it was watched: since new if `is_dated`, else since its first sample."""
    is_dated: bool
    watched: float
    lost_soh: float
    """The loss while it was watched."""
    lost_sd_soh: float


class _Lives(NamedTuple):
    wear: Floats
    """The wear that a whole life takes at the present pace."""
    power: Floats
    knee: Floats
    used_before: Floats
    """The share of its life that lay behind when it was first watched."""

    def lost(self, watched: Floats | float) -> Floats:
        """The loss after that wear, as a share of the loss in a whole life."""
        used = self.used_before + watched / self.wear
        return (1 - self.knee) * used**self.power + self.knee * np.square(np.square(used))


def futures(
    level: Level, past: Past, datasheet: Datasheet, pace: Pace, losses_soh: Floats
) -> Futures:
    lives, weights = _prior_lives(datasheet, pace, past)
    lost = lives.lost(past.watched)
    residual_soh = level.best - (NEW_SOH - lost * _LIFE_SOH)
    new_sd = NEW_SD_SOH * np.maximum(1 - lost, 0.0)
    level_variance = new_sd**2 + level.sd**2 + MISFIT_SOH**2
    weights *= _likelihood(residual_soh, level_variance, LEVEL_DEGREES)
    expected_soh = (lost - lives.lost(0.0)) * _LIFE_SOH
    # Part of the loss's error is proportional to it. That part is taken from each expected loss.
    noise = past.lost_sd_soh**2 - (LOSS_MISFIT_SHARE * max(past.lost_soh, 0.0)) ** 2
    noise = max(noise, (LEAST_NOISE_SHARE * past.lost_sd_soh) ** 2)
    loss_variance = noise + MISFIT_SOH**2 + (LOSS_MISFIT_SHARE * expected_soh) ** 2
    weights *= _likelihood(past.lost_soh - expected_soh, loss_variance, LOSS_DEGREES)

    # What the capacity leaves unexplained is partly the new cell's size, and partly its error.
    life_soh = _LIFE_SOH + NEW_SD_SOH * new_sd / level_variance * residual_soh
    chosen = _resampled(weights, np.argsort(-lost))[:, np.newaxis]
    lives = _Lives(*(column[chosen] for column in lives))
    ahead = lives.wear * _SHARES_AHEAD
    more = lives.lost(past.watched + ahead) - lost[chosen]
    losses_soh = np.append(0.0, losses_soh)
    left = interp_rows(
        losses_soh[np.newaxis], np.maximum(life_soh[chosen], NEW_SD_SOH) * more, ahead
    )
    # The levels are the capacity's own. The lowest go to the lives that have lost most.
    return Futures(level.draws(DEVIATIONS), losses_soh, left)


def _prior_lives(datasheet: Datasheet, pace: Pace, past: Past) -> tuple[_Lives, Floats]:
    """The lives that are tried, and how likely each is before the battery is looked at."""
    log_life, log_speed_up, power, knee, unseen, weights = _lattice()
    expected, rated = datasheet.life(pace)
    log_sd = DATASHEET_LOG_SD / max(rated, DATASHEET_LOG_SD / TYPICAL_LOG_SD)
    wear = expected * np.exp(log_life)
    present_wear = wear / np.exp(log_speed_up)
    years = np.maximum(wear, present_wear) * pace.days_per_wear / YEAR_DAYS
    rare_years = max(RARE_YEARS, 2 * datasheet.lives.days / YEAR_DAYS)
    weights = weights * student_t_weight(log_life / log_sd) / (1 + (years / rare_years) ** 6)
    used_before = past.before / wear + (0.0 if past.is_dated else unseen)
    return _Lives(present_wear, power, knee, used_before), weights


@cache
def _lattice() -> tuple[Floats, ...]:
    """The parameters of the lives. A lattice spreads them evenly, and alike on every machine.

    Life and speed-up are denser near their typical values, which their weights make up for.
    """
    life, speed_up, shape, kneed, earlier = (
        np.arange(1, LIVES_TRIED + 1) * np.sqrt([[2], [3], [5], [7], [11]]) % 1
    )
    life, speed_up = 2 * life - 1, 2 * speed_up - 1
    log_life, log_speed_up = WIDEST_LOG_LIFE * life * abs(life), WIDEST_LOG_SPEED_UP * speed_up**3
    weights = (
        abs(life) * speed_up**2 * student_t_weight(log_speed_up / SPEED_UP_LOG_SD, SPEED_UP_DEGREES)
    )
    power = FADE_POWER * np.exp(POWER_LOG_SD * np.vectorize(NormalDist().inv_cdf)(shape))
    power = np.maximum(power, LEAST_POWER)
    knee = LARGEST_KNEE * np.maximum(1 - kneed / KNEE_ODDS, 0.0)
    # With no age, it was as likely to be new as to be anywhere in its life.
    return log_life, log_speed_up, power, knee, np.maximum(2.4 * earlier - 1.2, 0), weights


def _likelihood(errors: Floats, variance: Floats, degrees: float) -> Floats:
    sd = np.sqrt(variance)
    return student_t_weight(errors / sd, degrees) / sd


def _resampled(weights: Floats, order: np.ndarray) -> np.ndarray:
    """Systematic resampling: `FUTURE_COUNT` indices, in that order and in proportion to weight."""
    total = np.cumsum(weights[order] + 1e-300)
    return order[np.searchsorted(total, (np.arange(FUTURE_COUNT) + 0.5) / FUTURE_COUNT * total[-1])]

"""Chooses the forecast: from the history, from typical lives, a mix of both, or none."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.health.trajectory import forecast
from cellgauge.health.trajectory.bands.level import Loss
from cellgauge.health.trajectory.forecast import BatteryNow, Forecast
from cellgauge.health.trajectory.history.bins import LEAST_BINS, bin_position
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.knee import KNEE
from cellgauge.health.trajectory.history.trend import Trend
from cellgauge.health.trajectory.life_prior.datasheet import Datasheet
from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.models.bundle import Bundle
from cellgauge.results.capacity import Ageing
from cellgauge.units import YEAR_DAYS, Z90

NEEDED_CYCLES, NEEDED_DAYS = 20.0, 180.0  # either is enough history for a forecast
FAST_FADE_CYCLES, FAST_FADE_SOH, FAST_FADE_SIGMAS = 4.5, 0.01, 3.0  # a fast fade needs less
# A trend is stale after half its span with no capacity, if that is also so many cycles or days.
STALE_SPANS, STALE_CYCLES, STALE_DAYS = 0.5, 50.0, 400.0

# The history begins to count at the first value of each pair, and counts alone at the second.
CLEAR_LOSS_SIGMAS = (3.0, 6.0)  # a loss must be significant
CLEAR_LOSS_SOH, CLEAR_LOSS_YEARS = (0.05, 0.12), (1.5, 3.0)  # and large, or long watched
LABORATORY_CYCLES_PER_DAY = (2.0, 3.0)  # a pace that only a life test keeps up
COUNTED_CYCLES_PER_DAY = (1.0, 1.5)  # a slower pace will do if the capacities are counted,
COUNTED_SD_SOH = (0.012, 0.02)  # which their small errors show

SOURCE_WORDS = {"in_service": "the date it entered service", "datasheet": "its datasheet"}


class Choice(NamedTuple):
    forecast: Forecast | None
    reason: str | None = None
    """Why there is no forecast, or what it rests on in place of the battery's own fade."""
    needed_cycles: int | None = None


def choose(
    battery: BatteryNow, trend: Trend | None, ageing: Ageing | None, bundle: Bundle | None
) -> Choice:
    state = battery.state
    loss, missing = _loss(battery, ageing, trend), missing_history(state, trend)
    own, share = None, 0.0
    if trend and loss and not missing:
        share = 1.0 if KNEE in state.alerts.active else _history_weight(trend, loss)
        own = forecast.from_history(battery, trend, bundle) if share or bundle else None
    if own and (share == 1 or own.uses_profile):
        return Choice(own)
    is_watched = loss is not None and _is_long_enough(state.clock.age.since(loss.since))
    if own and share:
        typical = forecast.from_typical_lives(battery, loss, is_watched, own)
        return Choice(forecast.mixed(typical, own, share))
    if is_watched or battery.served_days is not None or Datasheet.of(battery.ratings).given:
        typical = forecast.from_typical_lives(battery, loss, is_watched)
        return Choice(typical, _basis_in_words(typical.methods, is_watched))
    cycles = max(math.ceil(state.history.span.cycles / 2), 1)
    reason = f"the fade cannot yet be told from the noise: it takes about {cycles} more cycles"
    return missing or Choice(None, reason, cycles)


def missing_history(state: TrajectoryState, trend: Trend | None) -> Choice | None:
    """Why there is too little history, and how many more cycles it takes."""
    history, span = state.history, state.history.span
    if trend is None or not (_is_long_enough(span) or _fades_fast(trend)):
        cycles = NEEDED_CYCLES - span.cycles
        if span.days >= 1:
            cycles = min(cycles, (NEEDED_DAYS - span.days) * span.cycles / span.days)
        needed = max(math.ceil(cycles), LEAST_BINS - len(history), 1)
        reason = (
            f"too little history: a forecast needs {LEAST_BINS} capacities over "
            f"{NEEDED_CYCLES:.0f} cycles or {NEEDED_DAYS:.0f} days, and has {len(history)} "
            f"over {span.cycles:.0f} cycles and {span.days:.0f} days. It takes {needed} more "
            "cycles in which a capacity is measured"
        )
        return Choice(None, reason, needed)
    if _is_stale(state):
        unmeasured = state.clock.age.since(history.last)
        reason = (
            f"no capacity was measured for {unmeasured.cycles:.0f} cycles and "
            f"{unmeasured.days:.0f} days: run one full cycle"
        )
        return Choice(None, reason, 1)
    return None


def _history_weight(trend: Trend, loss: Loss) -> float:
    """The weight of the history's own forecast, from 0 to 1.

    The network learnt from histories that cover much of a life. It would mistake a few months with
    almost no loss for such a history, and predict a short life.
    """
    cycles_per_day = trend.span.cycles / max(trend.span.days, 1e-9)
    by_loss = np.interp(loss.lost_soh / max(loss.sd_soh, 1e-9), CLEAR_LOSS_SIGMAS, (0, 1))
    is_large = np.interp(loss.lost_soh, CLEAR_LOSS_SOH, (0, 1))
    by_loss *= max(is_large, np.interp(trend.span.days / YEAR_DAYS, CLEAR_LOSS_YEARS, (0, 1)))
    by_pace = np.interp(cycles_per_day, LABORATORY_CYCLES_PER_DAY, (0, 1))
    counted = np.interp(np.median(trend.bins.sd_soh), COUNTED_SD_SOH, (1, 0))
    by_counts = counted * np.interp(cycles_per_day, COUNTED_CYCLES_PER_DAY, (0, 1))
    return float(max(by_loss, by_pace, by_counts))


def _loss(battery: BatteryNow, ageing: Ageing | None, trend: Trend | None) -> Loss | None:
    """The loss that the capacity result reports.

    After an upgrade the history may reach much further back. The loss is then read from the trend.
    """
    state, soh, found = battery.state, battery.level.best, None
    if ageing and (lost := ageing.capacity) and state.origin:
        first_soh, sd = soh / (1 - lost.lost), (lost.high - lost.lost) / Z90
        found = Loss(lost.lost * first_soh, sd * first_soh, state.origin.age)
    watched = bin_position(state.clock.age.since(found.since)) if found else 0.0
    if trend and not _is_stale(state) and bin_position(trend.span) > 2 * watched:
        sd = math.hypot(trend.noise_soh, float(trend.bins.sd_soh.mean()))
        return Loss(float(np.median(trend.soh[:3])) - soh, sd, trend.first)
    return found


def _is_long_enough(span: Age) -> bool:
    return span.cycles >= NEEDED_CYCLES or span.days >= NEEDED_DAYS


def _fades_fast(trend: Trend) -> bool:
    lost_soh = float(np.median(trend.soh[:3])) - trend.level_soh
    is_clear = lost_soh >= FAST_FADE_SOH + FAST_FADE_SIGMAS * trend.noise_soh
    return is_clear and trend.span.cycles >= FAST_FADE_CYCLES


def _is_stale(state: TrajectoryState) -> bool:
    unmeasured = state.clock.age.since(state.history.last)
    long = unmeasured.cycles > STALE_CYCLES or unmeasured.days > STALE_DAYS
    return long and bin_position(unmeasured) > STALE_SPANS * bin_position(state.history.span)


def _basis_in_words(methods: list[str], is_watched: bool) -> str:
    sources = [SOURCE_WORDS[method] for method in methods if method in SOURCE_WORDS]
    if is_watched:
        known = ", ".join([*sources, "its loss so far"])
        # The loss may be proven, and shown with its rate, long before it can carry a forecast.
        return (
            f"rests on {known} and how batteries usually age, as its own history cannot yet tell "
            "how the fade will go on"
        )
    return f"rests on {', '.join(sources)} and its present capacity, not yet on its own fade"

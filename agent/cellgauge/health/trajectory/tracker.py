"""Follows one battery, and publishes its forecast and the knee alert."""

import math

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Discharge, Exposure
from cellgauge.health.capacity.bms import repeats_rating
from cellgauge.health.capacity.evidence import NO_RATINGS
from cellgauge.health.observation import CapacityReading, Observation
from cellgauge.health.trajectory import end_of_life, result_fields
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.choice import Choice, choose, missing_history
from cellgauge.health.trajectory.clock_jumps import undo_clock_jumps
from cellgauge.health.trajectory.forecast import (
    BatteryNow,
)
from cellgauge.health.trajectory.history.bins import LEAST_BINS, bin_position
from cellgauge.health.trajectory.history.clock import Age, days_until
from cellgauge.health.trajectory.history.knee import KNEE, describe_knee
from cellgauge.health.trajectory.history.trend import read_trend
from cellgauge.health.trajectory.life_prior.datasheet import Datasheet
from cellgauge.health.trajectory.state import Origin, TrajectoryState
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult, Result, TrajectoryResult
from cellgauge.results.capacity import Ageing
from cellgauge.units import YEAR_DAYS

# A result is due after a tenth of the history or of the life left, whichever is shorter.
INTERVAL_SHARE, INTERVAL_LIMITS = 0.1, (0.9, 7.9)
MOVED_SOH = 0.02  # a result is also due once the capacity or its band has moved so far

STRAY_READING_SD = 3.0
LEAST_SD_SOH = 0.003  # so that no reading outweighs all others
WIDEST_SD_SOH = 0.05  # a vaguer reading is left out of the history
LEAST_RESCALE = 0.015  # a smaller change of the first capacity is only the filter settling
SWAP_DAYS = 90.0  # a replacement is noticed at most so long after it was put in

NO_CAPACITY = "the capacity is unknown at present"


class TrajectoryTracker:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: TrajectoryState) -> None:
        self._ratings, self._bundle, self._state = ratings, bundle, state

    def learn(self, observation: Observation) -> None:
        state, nominal_ah = self._state, self._ratings.nominal_ah
        self._advance(observation.sweep.end_s, observation.cycles, observation.exposure)
        state.duty.add(observation, nominal_ah)
        if nominal_ah:
            fused = observation.fused
            self._rescale_history(observation.ageing, fused.capacity_ah if fused else None)
            self._remember(observation, nominal_ah)

    def forecast(self, capacity: CapacityResult, *, at_once: bool = False) -> list[Result]:
        """Forecasts from a capacity that was just published, if a result is due."""
        state, nominal_ah, level = self._state, self._ratings.nominal_ah, Level.of(capacity)
        cycles = state.clock.age.cycles if capacity.cycles is None else capacity.cycles
        if at_once or capacity.time_s != state.clock.time_s:  # no sweep brought it
            self._advance(capacity.time_s, cycles, None)
            self._rescale_history(
                capacity.ageing, None if capacity.provisional else capacity.capacity_ah
            )
        if not (at_once or self._is_due(level)):
            return []
        result = TrajectoryResult(
            time_s=capacity.time_s, status="unknown", reason=NO_RATINGS, cycles=cycles
        )
        alerts = self._assess(result, level, capacity.ageing, nominal_ah) if nominal_ah else []
        self._schedule(result, level)
        return [result, *alerts]

    def _advance(self, time_s: float, cycles: float, exposure: Exposure | None) -> None:
        state = self._state
        undo_clock_jumps(state, time_s, cycles)
        if (cycles_at_start := self._ratings.cycles_at_start or 0.0) != state.cycles_at_start:
            state.recount(cycles_at_start, cycles)
        state.clock.advance(time_s, cycles, exposure)

    def _rescale_history(self, ageing: Ageing | None, capacity_ah: float | None) -> None:
        """A correction of the first capacity scales all later ones too. It is not fade."""
        state = self._state
        if not (ageing and ageing.capacity):
            return
        if state.origin is None or state.origin.since_s != ageing.since_s:
            state.origin = Origin(since_s=ageing.since_s, age=state.clock.age)
        if capacity_ah:
            first_ah = capacity_ah / (1 - ageing.capacity.lost)
            change = first_ah / (state.origin.capacity_ah or first_ah)
            state.history.scale *= change if abs(change - 1) > LEAST_RESCALE else 1.0
            state.origin.capacity_ah = first_ah

    def _remember(self, observation: Observation, nominal_ah: float) -> None:
        state, sweep, measured = self._state, observation.sweep, observation.measured
        if measured and _is_usable(measured, observation, nominal_ah):
            sd_soh = math.hypot(measured.sd_ah / nominal_ah, LEAST_SD_SOH)
            weight = sd_soh**-2
            if fused := observation.fused:  # a reading far from the fused value counts ever less
                apart_ah = abs(measured.capacity_ah - fused.capacity_ah)
                error_sd = apart_ah / math.hypot(sd_soh * nominal_ah, fused.sd_ah)
                weight /= max(error_sd / STRAY_READING_SD, 1.0) ** 4
            age = state.clock.age
            state.history.add(age, measured.capacity_ah, weight, sd_soh, sweep.temperature_c)
        if observation.whole and isinstance(sweep, Discharge):
            state.early.add(observation.cycles, sweep, nominal_ah)
        state.taper.observe(observation, state.clock.age)
        state.signature.observe(observation, nominal_ah)

    def _is_due(self, level: Level | None) -> bool:
        """A rarely measured capacity is due at once, even just after another result."""
        state, history = self._state, self._state.history
        if state.published_cycle is None or (history and state.published_capacity is None):
            return True
        before = state.published_level
        if level and (before is None or max(map(abs, np.subtract(level, before))) > MOVED_SOH):
            return True
        moved = bin_position(state.clock.age.since(Age(state.published_cycle, state.published_day)))
        if state.published_capacity:
            moved = max(moved, bin_position(history.last.since(state.published_capacity)))
        return moved >= state.interval

    def _schedule(self, result: TrajectoryResult, level: Level | None) -> None:
        state, (shortest, longest) = self._state, INTERVAL_LIMITS
        scale = min(bin_position(state.history.span), result.remaining_cycles or math.inf)
        interval = min(max(INTERVAL_SHARE * scale, shortest), longest)
        state.interval = interval if state.history else longest
        state.published_cycle, state.published_day, _ = state.clock.age
        state.published_level = level
        state.published_capacity = state.history.last if state.history else None

    def _assess(
        self,
        result: TrajectoryResult,
        level: Level | None,
        ageing: Ageing | None,
        nominal_ah: float,
    ) -> list[Result]:
        """Fills in the result, and returns the alerts."""
        state, ratings = self._state, self._ratings
        result.eol_capacity_ah = ratings.eol_soh * nominal_ah
        if (served_days := self._served_days(result.time_s)) is not None:
            result.age_years = served_days / YEAR_DAYS
        trend = None
        if len(state.history) >= LEAST_BINS:
            trend = read_trend(state.history, nominal_ah, Datasheet.of(ratings).day_cycles)
            ending = end_of_life.from_trend(state.ending, trend, level, ratings.eol_soh, nominal_ah)
            state.ending = ending
        else:
            ending = end_of_life.from_reading(state, level, ratings.eol_soh, nominal_ah)

        if level:
            battery = BatteryNow(state, ratings, level, bool(ending), served_days)
            forecast, reason, result.needed_cycles = choose(battery, trend, ageing, self._bundle)
        else:
            forecast, reason, result.needed_cycles = missing_history(state, trend) or Choice(
                None, NO_CAPACITY
            )
        result.reason = reason if forecast else f"{reason}{self._unused_date(result.time_s)}"
        if forecast and level:
            result_fields.fill_forecast(result, forecast, level, nominal_ah)
        if ending:
            result_fields.fill_past_end(result, ending, state.clock.age)
        result_fields.fill_warranty(result, forecast, ratings)
        if trend is None:
            return []
        knee = describe_knee(trend, found_before=KNEE in state.alerts.active)
        return state.alerts.set(KNEE, knee, result.time_s)

    def _unused_date(self, time_s: float) -> str:
        if (in_service := self._ratings.in_service) is None:
            return ""
        if (days := days_until(in_service, time_s)) is None:
            return ". in_service counts only where time_s is Unix time"
        return ". in_service lies after these samples, so it is not used" if days > 0 else ""

    def _served_days(self, time_s: float) -> float | None:
        """None without a date, before it, and for a battery that replaced the dated one."""
        if self._ratings.in_service is None:
            return None
        if (days := days_until(self._ratings.in_service, time_s)) is None or days > 0:
            return None
        if self._state.replacement and -days > self._state.clock.age.days + SWAP_DAYS:
            return None
        return -days


def _is_usable(measured: CapacityReading, observation: Observation, nominal_ah: float) -> bool:
    """A vague reading is not usable, nor is one from a BMS that only repeats its rating."""
    on_bms = observation.basis == "bms" and observation.ageing is None
    is_echo = on_bms and repeats_rating(measured.capacity_ah, nominal_ah)
    return measured.sd_ah <= WIDEST_SD_SOH * nominal_ah and not is_echo

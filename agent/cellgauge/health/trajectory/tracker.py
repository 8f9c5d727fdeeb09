"""Follows one battery, and publishes its forecast and the knee alert."""

import math

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Discharge
from cellgauge.health.observation import Observation
from cellgauge.health.trajectory import ending
from cellgauge.health.trajectory.blend import SIDES
from cellgauge.health.trajectory.duty import DAY_S, date_after
from cellgauge.health.trajectory.forecast import Forecast, forecast
from cellgauge.health.trajectory.history import LEAST_BINS, Trend
from cellgauge.health.trajectory.knee import describe_knee
from cellgauge.health.trajectory.state import Ending, TrajectoryState
from cellgauge.models.bundle import Bundle
from cellgauge.results import Result, TrajectoryResult
from cellgauge.results.trajectory import CurvePoint

KNEE = "capacity_knee"

# A result is due after a tenth of the history or of the life left, whichever is shorter.
INTERVAL_SHARE, INTERVAL_LIMITS_CYCLES = 0.1, (0.9, 7.9)

NEEDED_CYCLES = 20.0
FAST_FADE_CYCLES, FAST_FADE_SOH = 4.5, 0.01  # a fade this plain need not be watched so long
WIDEST_BAND = 50.0  # late over early life left: a wider band says nothing
STALE_CYCLES, STALE_SPANS = 50.0, 0.5  # without a capacity for longer than both, the trend is old

OUTLIER_SD = 3.0
LEAST_SD_SOH = 0.003  # so that no reading outweighs all others
COUNT_ERROR_CYCLES = 1.0  # the age moves a charge at a time, so no band is narrower than that
CURVE_SHARES = np.arange(19) / 16  # of the life left: one point is the end, and two lie beyond

NO_RATINGS = "the battery has no ratings: set a profile, or nominal_ah"
SPENT_BEFORE = "already past end of life at its first capacity: it got there by eol_cycle"


class TrajectoryTracker:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: TrajectoryState) -> None:
        self._ratings, self._bundle, self._state = ratings, bundle, state

    def update(self, observation: Observation) -> list[Result]:
        state, nominal_ah = self._state, self._ratings.nominal_ah
        if (cycles_at_start := self._ratings.cycles_at_start or 0.0) != state.cycles_at_start:
            state.recount(cycles_at_start, observation.cycles)
        state.duty.add(observation, nominal_ah)
        if nominal_ah:
            self._learn(observation, nominal_ah)
        since = state.published_cycle
        if since is not None and abs(observation.cycles - since) < state.interval_cycles:
            return []

        result = TrajectoryResult(
            time_s=observation.sweep.end_s,
            status="unknown",
            reason=NO_RATINGS,
            cycles=observation.cycles,
        )
        alerts = self._assess(result, observation, nominal_ah) if nominal_ah else []
        shortest, longest = INTERVAL_LIMITS_CYCLES
        scale = min(state.history.span_cycles, result.remaining_cycles or math.inf)
        interval = min(max(INTERVAL_SHARE * scale, shortest), longest)
        state.interval_cycles = interval if state.history.cycles else longest
        state.published_cycle = observation.cycles
        return [result, *alerts]

    def _learn(self, observation: Observation, nominal_ah: float) -> None:
        state, sweep, cycle = self._state, observation.sweep, observation.cycles
        if measured := observation.measured:
            sd_ah = math.hypot(measured.sd_ah, LEAST_SD_SOH * nominal_ah)
            weight = (nominal_ah / sd_ah) ** 2
            if fused := observation.fused:  # a reading far from the fused value counts ever less
                error_sd = (measured.capacity_ah - fused.capacity_ah) / math.hypot(
                    sd_ah, fused.sd_ah
                )
                weight /= max(abs(error_sd) / OUTLIER_SD, 1.0) ** 4
            state.history.add(cycle, measured.capacity_ah, weight)
        if observation.whole and isinstance(sweep, Discharge):
            state.early.add(cycle, sweep, nominal_ah)
        state.signature.observe(observation, nominal_ah)

    def _assess(
        self, result: TrajectoryResult, observation: Observation, nominal_ah: float
    ) -> list[Result]:
        """Fills in the result, and returns the alerts."""
        state, history, eol_soh = self._state, self._state.history, self._ratings.eol_soh
        result.eol_capacity_ah = eol_ah = eol_soh * nominal_ah
        trend = history.trend(nominal_ah) if len(history.cycles) >= LEAST_BINS else None
        if trend:
            spent = ending.from_trend(state.ending, trend, observation.fused, eol_soh, nominal_ah)
            state.ending = spent
        else:
            spent = ending.from_reading(history, observation.fused, eol_ah)

        result.reason, result.needed_cycles = self._lack(trend, observation.cycles)
        if trend and result.reason is None:
            ahead = forecast(state, trend, self._bundle, self._ratings)
            self._look_ahead(result, ahead, nominal_ah)
        if spent:
            _look_back(result, spent)
        if trend is None:
            return []
        knee = describe_knee(trend, found_before=KNEE in state.alerts.active)
        return state.alerts.set(KNEE, knee, result.time_s)

    def _lack(self, trend: Trend | None, cycle: float) -> tuple[str | None, int | None]:
        """Why there is too little history, and how many more cycles it takes."""
        history = self._state.history
        span = history.span_cycles
        if trend is None or (span < NEEDED_CYCLES and not _fades_fast(trend)):
            needed = max(math.ceil(NEEDED_CYCLES - span), LEAST_BINS - len(history.cycles))
            return (
                f"too little history: a forecast needs {LEAST_BINS} capacities over "
                f"{NEEDED_CYCLES:.0f} cycles, and has {len(history.cycles)} over {span:.0f}. "
                f"It takes {needed} more cycles in which a capacity is measured"
            ), needed
        if (unmeasured := cycle - trend.cycle) > max(STALE_CYCLES, STALE_SPANS * span):
            return f"no capacity was measured for {unmeasured:.0f} cycles: run one full cycle", 1
        return None, None

    def _look_ahead(self, result: TrajectoryResult, ahead: Forecast, nominal_ah: float) -> None:
        fade, now = ahead.fade, result.cycles
        ends = fade.reaches(ahead.target_soh)
        early_left, _, late_left = ends - fade.cycle
        span = self._state.history.span_cycles
        if late_left > max(WIDEST_BAND * early_left, span):
            result.needed_cycles = math.ceil(span / 2)
            result.reason = (
                "the fade cannot yet be told from the noise: it takes about "
                f"{result.needed_cycles} more cycles"
            )
            return

        low, end, high = np.maximum(ends + SIDES * COUNT_ERROR_CYCLES, now).tolist()
        result.status, result.method, result.model = "ok", "+".join(ahead.methods), ahead.model
        result.eol_low, result.eol_cycle, result.eol_high = low, end, high
        result.past_eol, result.remaining_cycles = False, end - now
        low_s, end_s, high_s = (self._state.duty.seconds_for(c - now) for c in (low, end, high))
        result.remaining_days = None if end_s is None else end_s / DAY_S
        result.eol_date_low = date_after(result.time_s, low_s)
        result.eol_date = date_after(result.time_s, end_s)
        result.eol_date_high = date_after(result.time_s, high_s)

        cycles = now + max(end - now, 1.0) * CURVE_SHARES
        rows = np.vstack([cycles, fade.soh_at(cycles) * nominal_ah]).T.tolist()
        result.curve = [
            CurvePoint(cycle=cycle, low_ah=low_ah, capacity_ah=median_ah, high_ah=high_ah)
            for cycle, low_ah, median_ah, high_ah in rows
        ]


def _fades_fast(trend: Trend) -> bool:
    lost_soh = float(np.median(trend.soh[:3])) - trend.level_soh
    plain = lost_soh >= FAST_FADE_SOH + OUTLIER_SD * trend.noise_soh
    return plain and trend.span_cycles >= FAST_FADE_CYCLES


def _look_back(result: TrajectoryResult, spent: Ending) -> None:
    """The end lies behind. Only the curve still looks ahead, where there is one."""
    result.status, result.past_eol, result.needed_cycles = "ok", True, None
    result.reason, result.method = None if spent.seen else SPENT_BEFORE, result.method or "history"
    result.eol_low, result.eol_cycle = spent.low_cycle, spent.cycle
    result.eol_high = max(min(spent.high_cycle, result.cycles), spent.cycle)
    result.remaining_cycles = result.remaining_days = 0.0
    result.eol_date = result.eol_date_low = result.eol_date_high = None

"""Fills the published result from a forecast: cycles, days, dates and the warranty."""

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.health.trajectory.bands.blend import BAND_SIDES
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.forecast import Forecast
from cellgauge.health.trajectory.history.clock import Age, date_after, days_until
from cellgauge.health.trajectory.state import Ending
from cellgauge.results.trajectory import CurvePoint, TrajectoryResult
from cellgauge.units import HIGHEST_CHANCE, YEAR_DAYS

AGE_RESOLUTION = 1.0  # the age moves a charge at a time, so no band is narrower than that wear
CURVE_SHARES = np.arange(19) / 16  # of the life left: 16/16 is the end of life
LEAST_CURVE_SHARE = 0.1  # of the late end, for a battery that may have no life left

ALREADY_PAST_END = "already past end of life at its first capacity, so it got there then or earlier"


def fill_forecast(
    result: TrajectoryResult, forecast: Forecast, level: Level, nominal_ah: float
) -> None:
    futures, pace = forecast.futures, forecast.pace
    left = np.maximum(futures.reaches(forecast.target_soh) + BAND_SIDES * AGE_RESOLUTION, 0.0)
    result.status, result.method, result.model = "ok", "+".join(forecast.methods), forecast.model
    result.past_eol, result.needed_cycles = False, None
    if forecast.in_cycles:
        cycles = result.cycles + left * pace.cycles_per_wear
        result.eol_low, result.eol_cycle, result.eol_high = cycles.tolist()
        result.remaining_cycles = float(left[1] * pace.cycles_per_wear)
    if forecast.in_days:
        _set_days(result, *(left * pace.days_per_wear).tolist())

    wear = max(left[1], LEAST_CURVE_SHARE * left[2], 1.0) * CURVE_SHARES
    low, median, high = futures.soh_at(wear)
    low, high[0] = np.minimum(low, level.low), max(high[0], level.high)
    rows = zip(wear.tolist(), *(nominal_ah * np.array([low, median, high])).tolist(), strict=True)
    cycles_per_wear, days_per_wear = pace.cycles_per_wear, pace.days_per_wear
    result.curve = [
        CurvePoint(
            cycle=result.cycles + more * cycles_per_wear if forecast.in_cycles else None,
            days=more * days_per_wear if forecast.in_days else None,
            low_ah=low_ah,
            capacity_ah=median_ah,
            high_ah=high_ah,
        )
        for more, low_ah, median_ah, high_ah in rows
    ]


def fill_past_end(result: TrajectoryResult, ending: Ending, now: Age) -> None:
    """For a battery that is past its end of life. The curve, if there is one, still looks ahead."""
    result.status, result.past_eol, result.needed_cycles = "ok", True, None
    result.reason = None if ending.seen else ALREADY_PAST_END
    result.method = result.method or "history"
    result.eol_low, result.eol_cycle = ending.low_cycle, ending.cycle
    result.eol_high = max(min(ending.high_cycle, result.cycles), ending.cycle)
    result.remaining_cycles = 0.0
    _set_days(result, 0.0, 0.0, 0.0)
    result.eol_date = result.eol_date_low = result.eol_date_high = None
    if ending.day is not None:
        result.past_eol_date = date_after(result.time_s, ending.day - now.days)


def fill_warranty(result: TrajectoryResult, forecast: Forecast | None, ratings: Ratings) -> None:
    """Call this after `fill_forecast` and `fill_past_end`."""
    if ratings.warranty_until is None:
        return
    soh = ratings.warranty_soh or ratings.eol_soh
    result.warranty_until, result.warranty_soh = ratings.warranty_until, soh
    days = days_until(ratings.warranty_until, result.time_s)
    if days is None:
        result.warranty_reason = "the samples carry no date: send time_s as Unix time"
    elif days < -1:
        result.warranty_reason = "the warranty has run out"
    elif result.past_eol and soh >= ratings.eol_soh:
        result.warranty_probability = round(1 - HIGHEST_CHANCE, 3)
    elif forecast is None or not forecast.in_days:
        result.warranty_reason = "there is no forecast in days yet"
    else:
        chance = forecast.futures.chance_above(soh, days / forecast.pace.days_per_wear)
        result.warranty_probability = round(min(max(chance, 1 - HIGHEST_CHANCE), HIGHEST_CHANCE), 3)


def _set_days(result: TrajectoryResult, low: float, best: float, high: float) -> None:
    result.remaining_days_low, result.remaining_days, result.remaining_days_high = low, best, high
    result.remaining_years = best / YEAR_DAYS
    result.eol_date_low, result.eol_date, result.eol_date_high = (
        date_after(result.time_s, days) for days in (low, best, high)
    )

"""Whether a battery is past its end of life, and since when."""

from cellgauge.health.trajectory.bands.fade_curve import LEAST_ERROR_SOH
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.trend import LASTING_BINS, Trend
from cellgauge.health.trajectory.state import Ending, Origin, TrajectoryState
from cellgauge.units import Z90

RECOVERY_SOH = 0.03  # more than a rest gives back: the earlier readings were wrong, or it was cold
LAG_SOH = 0.01  # down a steep knee, the trend trails the published capacity by this much


def from_trend(
    known: Ending | None,
    trend: Trend,
    level: Level | None,
    eol_soh: float,
    nominal_ah: float,
) -> Ending | None:
    eol_ah = eol_soh * nominal_ah
    if known and known.eol_ah == eol_ah:
        return None if _has_recovered(trend, eol_soh) else known
    lag_soh = LAG_SOH if level and level.best <= eol_soh else 0.0
    if trend.level_soh > eol_soh + lag_soh:
        return None
    if level and (level.low > eol_soh + LAG_SOH or level.high > eol_soh + RECOVERY_SOH):
        return None  # the published capacity disagrees with these readings, or is too vague
    if (age := trend.crossing(eol_soh)) is None:
        return _before_first_reading(eol_ah, trend.first)
    margin_soh = Z90 * max(trend.level_sd_soh, level.sd if level else 0.0, LEAST_ERROR_SOH)
    reach = abs(age.cycles - (trend.crossing(eol_soh + margin_soh) or trend.first).cycles)
    return Ending(
        eol_ah=eol_ah,
        cycle=age.cycles,
        low_cycle=max(age.cycles - reach, 0.0),
        high_cycle=age.cycles + reach,
        day=age.days,
    )


def from_reading(
    state: TrajectoryState, level: Level | None, eol_soh: float, nominal_ah: float
) -> Ending | None:
    """With too few capacities for a trend, only one that is clearly below the threshold counts."""
    if level is None or level.high > eol_soh:
        return None
    history, eol_ah = state.history, eol_soh * nominal_ah
    if not history:
        return _from_origin(state.origin, state.clock.age, level.best * nominal_ah, eol_ah)
    bins, first, last = history.bins(), history.first, history.last
    above = bins.only(bins.capacities_ah > eol_ah)
    if not above.cycles.size:
        return _before_first_reading(eol_ah, first)
    low = first.cycles + float(above.cycles[-1])
    day = (first.days + float(above.days[-1]) + last.days) / 2
    return Ending(
        eol_ah=eol_ah, cycle=(low + last.cycles) / 2, low_cycle=low, high_cycle=last.cycles, day=day
    )


def _from_origin(origin: Origin | None, now: Age, capacity_ah: float, eol_ah: float) -> Ending:
    """Interpolates from the first capacity, where no reading was precise enough for the history."""
    if origin is None or (first_ah := origin.capacity_ah or 0.0) <= eol_ah:
        return _before_first_reading(eol_ah, origin.age if origin else now)
    first, share = origin.age, (first_ah - eol_ah) / (first_ah - capacity_ah)
    cycles, days, _ = (share * clock for clock in now.since(first))
    return Ending(
        eol_ah=eol_ah,
        cycle=first.cycles + cycles,
        low_cycle=first.cycles,
        high_cycle=now.cycles,
        day=first.days + days,
    )


def _has_recovered(trend: Trend, eol_soh: float) -> bool:
    """Whether the capacity is back above the threshold, either far above or for long."""
    if trend.level_soh >= eol_soh + RECOVERY_SOH:
        return True
    return bool(trend.level_soh > eol_soh + LAG_SOH and trend.soh[-LASTING_BINS:].min() > eol_soh)


def _before_first_reading(eol_ah: float, first: Age) -> Ending:
    cycle, day = first.cycles, first.days
    return Ending(eol_ah=eol_ah, cycle=cycle, low_cycle=0.0, high_cycle=cycle, day=day, seen=False)

"""Whether a battery is past its end of life, and since when."""

from cellgauge.health.observation import CapacityReading
from cellgauge.health.trajectory.clock import Age
from cellgauge.health.trajectory.curve import LEAST_ERROR_SOH
from cellgauge.health.trajectory.history import FadeHistory
from cellgauge.health.trajectory.state import Ending
from cellgauge.health.trajectory.trend import LASTING_BINS, Trend
from cellgauge.units import Z90

RECOVERY_SOH = 0.03  # more than a rest gives back: the earlier readings were wrong, or it was cold
LAG_SOH = 0.01  # down a steep knee, the trend trails the published capacity by this much


def from_trend(
    known: Ending | None,
    trend: Trend,
    fused: CapacityReading | None,
    eol_soh: float,
    nominal_ah: float,
) -> Ending | None:
    eol_ah = eol_soh * nominal_ah
    if known and known.eol_ah == eol_ah:
        return None if _has_recovered(trend, eol_soh) else known
    lag_soh = LAG_SOH if fused and fused.capacity_ah <= eol_ah else 0.0
    if trend.level_soh > eol_soh + lag_soh:
        return None
    if fused and fused.capacity_ah - Z90 * fused.sd_ah > eol_ah + LAG_SOH * nominal_ah:
        return None  # a few low readings, which the published capacity does not believe
    if (age := trend.crossing(eol_soh)) is None:
        return _unseen(eol_ah, trend.first)
    margin_soh = Z90 * max(trend.level_sd_soh, LEAST_ERROR_SOH)
    reach = abs(age.cycles - (trend.crossing(eol_soh + margin_soh) or trend.first).cycles)
    return Ending(
        eol_ah=eol_ah,
        cycle=age.cycles,
        low_cycle=max(age.cycles - reach, 0.0),
        high_cycle=age.cycles + reach,
        day=age.days,
    )


def from_reading(
    history: FadeHistory, fused: CapacityReading | None, eol_ah: float
) -> Ending | None:
    """With too few capacities for a trend, only one that is clearly below the threshold counts."""
    if fused is None or not history or fused.capacity_ah + Z90 * fused.sd_ah > eol_ah:
        return None
    bins, first, last = history.bins(), history.first, history.last
    above = bins.only(bins.capacities_ah > eol_ah)
    if not above.cycles.size:
        return _unseen(eol_ah, first)
    low = first.cycles + float(above.cycles[-1])
    day = (first.days + float(above.days[-1]) + last.days) / 2
    return Ending(
        eol_ah=eol_ah, cycle=(low + last.cycles) / 2, low_cycle=low, high_cycle=last.cycles, day=day
    )


def _has_recovered(trend: Trend, eol_soh: float) -> bool:
    """By much, or for long."""
    if trend.level_soh >= eol_soh + RECOVERY_SOH:
        return True
    return bool(trend.level_soh > eol_soh + LAG_SOH and trend.soh[-LASTING_BINS:].min() > eol_soh)


def _unseen(eol_ah: float, first: Age) -> Ending:
    cycle, day = first.cycles, first.days
    return Ending(eol_ah=eol_ah, cycle=cycle, low_cycle=0.0, high_cycle=cycle, day=day, seen=False)

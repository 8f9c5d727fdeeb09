"""Whether a battery is past its end of life, and since when."""

from cellgauge.health.observation import Reading
from cellgauge.health.trajectory.blend import Z_90
from cellgauge.health.trajectory.history import History, Trend
from cellgauge.health.trajectory.state import Ending

RECOVERY_SOH = 0.03  # more than a rest gives back: the earlier readings were wrong, or it was cold
LAG_SOH = 0.01  # down a steep knee, the trend trails the published capacity by this much
LEAST_ERROR_SOH = 0.005  # a capacity's own bias, which no averaging removes


def from_trend(
    known: Ending | None, trend: Trend, fused: Reading | None, eol_soh: float, nominal_ah: float
) -> Ending | None:
    eol_ah = eol_soh * nominal_ah
    if known and known.eol_ah == eol_ah:
        return known if trend.level_soh < eol_soh + RECOVERY_SOH else None
    lag_soh = LAG_SOH if fused and fused.capacity_ah <= eol_ah else 0.0
    if trend.level_soh > eol_soh + lag_soh:
        return None
    if (cycle := trend.crossing(eol_soh)) is None:
        return _unseen(eol_ah, float(trend.cycles[0]))
    margin_soh = Z_90 * max(trend.level_sd_soh, LEAST_ERROR_SOH)
    reach = abs(cycle - (trend.crossing(eol_soh + margin_soh) or float(trend.cycles[0])))
    return Ending(eol_ah=eol_ah, cycle=cycle, low_cycle=cycle - reach, high_cycle=cycle + reach)


def from_reading(history: History, fused: Reading | None, eol_ah: float) -> Ending | None:
    """With too few capacities for a trend, only one that is clearly below the threshold counts."""
    if fused is None or not history.cycles or fused.capacity_ah + Z_90 * fused.sd_ah > eol_ah:
        return None
    bins = zip(history.cycles, history.capacities_ah, strict=True)
    above = [cycle for cycle, capacity_ah in bins if capacity_ah > eol_ah]
    if not above:
        return _unseen(eol_ah, history.first_cycle)
    low, high = above[-1], history.last_cycle
    return Ending(eol_ah=eol_ah, cycle=(low + high) / 2, low_cycle=low, high_cycle=high)


def _unseen(eol_ah: float, first_cycle: float) -> Ending:
    return Ending(
        eol_ah=eol_ah, cycle=first_cycle, low_cycle=0.0, high_cycle=first_cycle, seen=False
    )

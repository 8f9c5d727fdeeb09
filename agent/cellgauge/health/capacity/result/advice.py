"""What would sharpen the capacity: only what this user can do, and has not just done."""

from cellgauge.config.battery import Ratings
from cellgauge.health.capacity.claims import is_awaited
from cellgauge.health.capacity.state import CapacityState
from cellgauge.units import Z90

LFP_DEEP_V, LFP_ABSORPTION_V = 3.0, 3.5
LFP_LOW_V, LOW_SHARE = 3.1, 0.35  # at rest, and of the voltage range: nearly empty
COUNTED_SD = 0.012  # of nominal: what one whole cycle or a workshop's test leaves
COLD_SHARE = 0.02
MEASURE = "have its capacity measured once, and enter that as measured_ah or in the logbook"
MEASURE_AGAIN = "have its capacity measured again, and enter that in the logbook"
TYPED_SISTERS = ". Any one battery of its type is enough"
SISTERS = ". If you have several, give them one type: then one is enough"


def advise(ratings: Ratings, state: CapacityState, lfp: bool, sd_ah: float | None) -> str:
    """`sd_ah` is that of the present capacity, if there is one."""
    if ratings.v_min is None or ratings.v_max is None:
        return "set a cell's limits, v_min and v_max, or a profile"
    if is_awaited(ratings, state.time_s):
        return f"check measured_on: the samples have not reached {ratings.measured_on}"
    step = _next_step(ratings.v_min, ratings.v_max, ratings.series, state, lfp)
    if state.basis == "measured":
        step = step.removesuffix(f"; or {MEASURE}").replace(MEASURE, MEASURE_AGAIN)
    gain = f"about ±{Z90 * COUNTED_SD:.0%}"
    if sd_ah and ratings.nominal_ah:
        gain = f"narrows the band from ±{Z90 * sd_ah / ratings.nominal_ah:.0%} to {gain}"
    else:
        gain = f"gives it within {gain}, and partial cycles will do afterwards"
    if state.guessed and state.basis != "sister":
        gain += TYPED_SISTERS if ratings.type else SISTERS
    return f"{step}. That {gain}"


def _next_step(v_min: float, v_max: float, series: int, state: CapacityState, lfp: bool) -> str:
    """The advice in words. Its voltages are those at the terminals, as a user sees them."""

    def volts(cell_v: float) -> str:
        return f"{round(cell_v * series, 2):g} V"

    full = volts(min(v_max, LFP_ABSORPTION_V) if lfp else v_max)
    charge = f"charge to {full} until the current tapers"
    if state.charge_cycles and not state.discharge_cycles and state.schedule.fits > 1:
        low = volts(LFP_LOW_V if lfp else v_min + LOW_SHARE * (v_max - v_min))
        return f"let it run down to about {low} before one charge, and {charge}; or {MEASURE}"
    anchor = state.anchor
    empty = anchor if anchor.at == "empty" and anchor.mark else None
    was_full = anchor.origin is not None or (anchor.at == "full" and anchor.mark is not None)
    if empty and empty.short.cold > COLD_SHARE:
        return "run one whole cycle at room temperature"
    if empty and not was_full:
        return f"{charge}, in one go"
    if empty and empty.short.guess < COLD_SHARE:  # it has just run a whole cycle
        return MEASURE
    discharge = f"discharge once to {volts(max(v_min, LFP_DEEP_V) if lfp else v_min)}"
    return f"{discharge if was_full else f'{charge}, then {discharge}'}; or {MEASURE}"

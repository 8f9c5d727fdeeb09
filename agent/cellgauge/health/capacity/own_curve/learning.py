"""When a count teaches a new resting curve, and from which passes."""

import math

from cellgauge.features.phases import Sweep
from cellgauge.health.capacity.cold import AT_TOP
from cellgauge.health.capacity.counting import Anchor, Count
from cellgauge.health.capacity.ends import STEADY_OHM_FACTOR
from cellgauge.health.capacity.own_curve.curve import COVERED, Fulls, Pass, RestingCurve
from cellgauge.health.capacity.own_curve.cycle import RECENT_S, Counted, Cycle

# Of nominal.
TEACHES_SD = 0.06  # a count that is less sure teaches nothing,
WORSE_SD, STALE_SD = 0.01, 0.01  # nor one this much less sure than the curve's, fresh or stale


def learn(
    cycle: Cycle,
    sweep: Sweep,
    count: Count,
    nominal_ah: float,
    known: RestingCurve | None,
    stale: bool,
) -> RestingCurve | None:
    """A new curve, if this sweep's count gives one no worse than that which is known."""
    evidence, empty = count.evidence, count.anchor if sweep.way == -1 else count.began
    if not (evidence and empty and empty.mark):
        return None
    values_ah = evidence.capacity_ah, evidence.cold_ah, evidence.unreached_ah
    counted = Counted(empty.mark.observed_s, *(ah / nominal_ah for ah in values_ah))
    if sweep.way == -1:
        cycle.discharged = counted
    elif cycle.discharged.empty_s == counted.empty_s:  # the discharge's count is the better
        counted = cycle.discharged
    sd = math.hypot(counted.cold_sd, counted.unreached_sd, evidence.noise_ah / nominal_ah / 2)
    known_sd = known.doubt + (STALE_SD if stale else 0.0) if known else math.inf
    if sd > min(TEACHES_SD, known_sd + WORSE_SD):
        return None

    down, end = _discharge(sweep, empty, counted.soh, nominal_ah)
    up = cycle.pass_up(sweep, nominal_ah, counted.soh)
    jump_v_per_c = STEADY_OHM_FACTOR * sweep.gauge.last.ohm * nominal_ah
    curve = RestingCurve.learn(down, up, counted.soh, end, jump_v_per_c)
    if curve is None or (known and curve.paired < min(known.paired, COVERED)):
        return None
    curve.cold_sd, curve.unreached_sd = counted.cold_sd, counted.unreached_sd
    curve.temperature_c = cycle.down.temperature_c
    curve.charge_temperature_c = cycle.up.temperature_c
    return curve


def _discharge(
    sweep: Sweep, empty: Anchor, soh: float, nominal_ah: float
) -> tuple[Pass, tuple[float, float]]:
    """With its last point. It is measured from its own end, and so needs no full before it."""
    stop, track = empty.mark, sweep.gauge.down
    assert stop
    drawn = soh * (1 - empty.short.guess - (1 - AT_TOP) * empty.chill.loss)
    full = Fulls.one(stop.odometer_ah + drawn * nominal_ah)
    down = Pass.of(track, stop.observed_s - RECENT_S, full, nominal_ah)
    v_min = sweep.grid_v[0]
    end_v = stop.voltage_v + max(v_min - stop.low_v, 0.0)
    if stop.current_a >= 0 and len(down.drawn):  # it had sprung back by then
        end_v = min(end_v, down.voltage_v[-1])
    return down, (drawn, end_v)

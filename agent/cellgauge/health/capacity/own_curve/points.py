"""Which parts of the recent passes can be set against a curve, and how unlike it they are."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.features.phases import Sweep
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.capacity.own_curve.curve import Pass, RestingCurve
from cellgauge.health.capacity.own_curve.cycle import RESTED_S, Cycle, Side
from cellgauge.health.capacity.own_curve.fit import Points
from cellgauge.health.typical import RESISTANCE_PER_K

COLDEST_LOSS = 0.06  # in a colder pass, diffusion bends the curve: only its rests are read
TRANSIENT_SLOTS = 2
POINTS_EACH_WAY = 14
SELF_HEATING_K = 6.0
SLOWER_POWER, LEAST_C = 0.25, 0.02  # a small current meets more resistance
STIFFEST = 2.0  # times the curve's resistance, with no temperature to explain it

# Shares of nominal.
TOP_SHARE, FLAT_TOP_SHARE = 0.15, 0.4  # are left out: the taper bends them, or lost lithium
SHORTEST_SHARE, SHORTEST_ADRIFT_SHARE = 0.3, 0.4

# Standard deviations of one direction's resistance against the other's.
DIRECTION_SD, UNPAIRED_SD = 0.015, 0.3
STIFFER_SD, SLOWER_SD, CHILL_SD = 0.5, 0.05, 3.0


class Selection(NamedTuple):
    points: Points
    seen_v_per_c: float
    direction_sd: float
    uneven_c: float
    chill: Chill


def select(
    curve: RestingCurve, cycle: Cycle, sweep: Sweep, flat: bool, nominal_ah: float
) -> Selection | str:
    """Or the reason why there is nothing to read."""
    down, up, rests = cycle.passes(sweep, nominal_ah, curve.soh)
    top = FLAT_TOP_SHARE if flat else TOP_SHARE
    if not cycle.fulls:  # the transient at each end would pass for a steeper curve
        down, up = down.where(slice(TRANSIENT_SLOTS, None)), up.where(slice(-TRANSIENT_SLOTS))
        top = -math.inf
    up = up.without_strays()
    uneven_c = max(down.uneven_c, up.uneven_c)
    down, up = _readable(down, cycle.down, top), _readable(up, cycle.up, top)
    rests = rests.where(rests.drawn > top)
    rested = sweep.way == 1 and sweep.gauge.before.rested_s >= RESTED_S
    if not (rested or len((up if sweep.way == 1 else down).drawn)):
        return "the cycle was too shallow or too cold to read"

    stiffer_down = _stiffer(curve.temperature_c, cycle.down)
    stiffer_up = _stiffer(curve.charge_temperature_c, cycle.up)
    slower_down, slower_up = _slower(curve.discharge_c, down), _slower(curve.charge_c, up)
    down_factor = math.exp(stiffer_down + SLOWER_POWER * slower_down)
    up_factor = math.exp(stiffer_up + SLOWER_POWER * slower_up)
    points = Points(
        np.concatenate([down.drawn, up.drawn, rests.drawn]),
        np.concatenate([down.voltage_v, up.voltage_v, rests.voltage_v]),
        np.concatenate([down_factor * down.rate_c, up_factor * up.rate_c, 0 * rests.drawn]),
        np.concatenate([[-1.0] * len(down.drawn), [1.0] * len(up.drawn), rests.rate_c]),
    )
    if reason := _too_little(points, bool(cycle.fulls), bool(uneven_c), nominal_ah):
        return reason
    seen_v_per_c = sweep.gauge.last.middle_ohm * nominal_ah / max(down_factor, 1.0)
    if sweep.temperature_c is None and seen_v_per_c > STIFFEST * curve.typical_v_per_c:
        return "the resistance is far above the learnt curve's: it is cold, or the leads are long"
    direction_sd = math.hypot(
        DIRECTION_SD if curve.charge_c else UNPAIRED_SD,
        STIFFER_SD * (stiffer_down - stiffer_up),
        SLOWER_SD * (slower_down - slower_up),
        CHILL_SD * cycle.down.chill.loss,
    )
    chill = max(
        cycle.down.chill if len(down.drawn) else cycle.down.chill.at_top,
        cycle.up.chill if len(up.drawn) else Chill(),
        cycle.fulls[-1].chill if cycle.fulls else Chill(),
    )
    return Selection(points, seen_v_per_c, direction_sd, uneven_c, chill)


def _readable(one: Pass, side: Side, top: float) -> Pass:
    """A few points, and always the deepest."""
    one = one.evened()
    one = one.where((one.drawn > top) & (side.chill.loss <= COLDEST_LOSS))
    step = max(math.ceil(len(one.drawn) / POINTS_EACH_WAY), 1)
    return one.where(slice((len(one.drawn) - 1) % step, None, step))


def _too_little(points: Points, anchored: bool, uneven: bool, nominal_ah: float) -> str | None:
    needed_ah = nominal_ah * (SHORTEST_SHARE if anchored else SHORTEST_ADRIFT_SHARE)
    if not len(points.drawn):
        return f"a cycle of {needed_ah:.3g} Ah or more, and not in the cold, is needed"
    reach_ah = nominal_ah * (points.drawn.max() - (0.0 if anchored else points.drawn.min()))
    if reach_ah < needed_ah:
        return f"the cycle spanned {reach_ah:.3g} Ah, and {needed_ah:.3g} Ah are needed"
    steady = not uneven and np.ptp(points.rate_c) < np.abs(points.rate_c).max() / 2
    if np.ptp(points.way) == 0 and (steady or points.rate_c.min() > 0):
        return "one direction alone cannot tell fade from resistance: it takes a rest, or a turn"
    return None


def _stiffer(learnt_c: float | None, side: Side) -> float:
    """The logarithm of the resistance over that of the learnt cycle, as temperatures tell it."""
    if learnt_c is None or side.temperature_c is None:
        return 0.0
    colder_k = learnt_c - side.temperature_c
    return RESISTANCE_PER_K * math.copysign(max(abs(colder_k) - SELF_HEATING_K, 0.0), colder_k)


def _slower(learnt_c: float | None, one: Pass) -> float:
    """The logarithm of the learnt cycle's current over that in the deeper half of this one."""
    if not (learnt_c and len(one.rate_c)):
        return 0.0
    rate_c = float(np.abs(one.rate_c[len(one.rate_c) // 2 :]).mean())
    return math.log(learnt_c / max(rate_c, LEAST_C))

"""Capacity from partial use, against the resting curve that this battery or a sister taught."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Mark, Sweep, Track
from cellgauge.health.capacity.cold import AT_TOP, RESISTANCE_PER_K, Chill
from cellgauge.health.capacity.counting import Anchor, Count
from cellgauge.health.capacity.curve_fit import RATIOS, Fit, Likeness, Points, fit
from cellgauge.health.capacity.ends import STEADY_OHM_FACTOR, Shortfall
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.reshaping import Reshaping
from cellgauge.health.capacity.resting_curve import COVERED, Pass, RestingCurve
from cellgauge.health.state import State

OWN_CURVE = "own_curve"

TEACHES_SD = 0.06  # a count that is less sure teaches nothing,
WORSE_SD, STALE_SD = 0.01, 0.01  # nor one this much less sure than the curve's, fresh or stale
RECENT_S = 7 * 86400.0
MILESTONES = 3  # with no full to measure from, older passes have drifted
RESTED_S, RESTS_KEPT = 900.0, 4
COLDEST_LOSS = 0.06  # in a colder pass, diffusion bends the curve: only its rests are read
TRANSIENT_SLOTS = 2
POINTS_EACH_WAY = 14

# Shares of nominal.
TOP_SHARE, FLAT_TOP_SHARE = 0.15, 0.4  # are left out: the taper bends them, or lost lithium
SHORTEST_SHARE, SHORTEST_ADRIFT_SHARE = 0.3, 0.4
FULL_LASTS_SHARE = 4.0  # of charge moved since: by then the count has drifted
NEWS_SHARE = 0.2  # of charge moved since the last reading: less would read the same again
WIDEST_SD, WIDEST_FLAT_SD = 0.07, 0.2
PLATEAU_V, DEEPEST_SHARE = 3.27, 0.05  # LFP rests below this only in its last quarter
PLATEAU_SD, PLATEAU_OF_FADE = 0.07, 0.6

NOISE, NOISE_SHARE = 0.006, 0.7  # the second is of the fit's standard deviation
BIAS, BIAS_OF_FIT = 0.003, 0.15
DRIFT_OF_FIT, DRIFT_OF_FADE = 0.4, 0.04
ADRIFT_RESHAPING = 0.25
ADRIFT_SD, ADRIFT_OF_FADE = 0.01, 0.2
FLAT_V, FLAT_BIAS_OF_FIT = 0.005, 0.8
SISTER_SD, SISTER_V = 0.012, 0.004
DIRECTION_SD, UNPAIRED_SD, STIFFER_SD, CHILL_SD = 0.015, 0.3, 0.5, 3.0
SELF_HEATING_K = 6.0
SLOWER_POWER, SLOWER_SD, LEAST_C = 0.25, 0.05, 0.02  # a small current meets more resistance
LOSS_PER_V = 0.25  # a resistance that has grown brings the cut-off forward
MISFIT, SISTER_MISFIT, STRANGE = 3.0, 1.3, 2.0
KNEE_DEPTH, LAG_PER_C = 0.7, 0.03
STIFFEST = 2.0
LARGEST_SOH = 1.15


class Side(NamedTuple):
    """The conditions of the latest sweep in one direction."""

    temperature_c: float | None = None
    chill: Chill = Chill()


class Cycle(State):
    """What the kernels' tracks do not hold of the recent past."""

    fulls: list[Anchor] = Field(default_factory=list)
    """The last two."""
    rests: list[Mark] = Field(default_factory=list)
    up: Side = Side()
    down: Side = Side()
    milestones: list[tuple[float, float]] = Field(default_factory=list)
    """Observed time and charge moved, at the start of the last few sweeps of some size."""
    read_at_ah: float = 0.0
    """The charge moved in all, at the last reading."""
    reshaping: Reshaping = Field(default_factory=Reshaping)
    stop: Mark | None = None
    """Where the last counted discharge ended, and its count."""
    stop_soh: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def add(
        self, sweep: Sweep, chill: Chill, started: Anchor, count: Count, nominal_ah: float
    ) -> None:
        before, link = sweep.gauge.before, sweep.gauge.last.link
        lasts_ah = FULL_LASTS_SHARE * nominal_ah
        if sweep.way == 1:
            self.up = Side(sweep.temperature_c, chill)
        else:
            self.down = Side(sweep.temperature_c, chill)
        if (
            not self.milestones
            or before.moved_ah - self.milestones[-1][1] > NEWS_SHARE * nominal_ah
        ):
            self.milestones = [
                *self.milestones[1 - MILESTONES :],
                (before.observed_s, before.moved_ah),
            ]
        if before.rested_s >= RESTED_S:
            self.rests = [*self.rests[1 - RESTS_KEPT :], before]
        self.fulls = [full for full in self.fulls if full.mark and full.mark.link == link]
        for anchor in (started, count.anchor):
            if anchor.at != "full" or not anchor.mark or anchor.mark.link != link:
                continue
            if self.fulls and not self.fulls[-1].left and anchor is started:
                self.fulls.pop()  # the same visit to full
            if not self.fulls or self.fulls[-1].mark != anchor.mark:
                self.fulls = [*self.fulls[-1:], anchor]
            self.fulls[-1] = anchor
        if self.fulls and (full := self.fulls[-1].mark):
            self.fulls = self.fulls if sweep.gauge.last.moved_ah - full.moved_ah < lasts_ah else []

    def passes(self, sweep: Sweep, nominal_ah: float, soh: float) -> tuple[Pass, Pass, Pass]:
        """The latest discharge, charge and rests, each measured from the nearest full."""
        gauge = sweep.gauge
        rests = [rest for rest in self.rests if rest.link == gauge.last.link]
        rows = [(r.odometer_ah, r.voltage_v, r.way, 0.0, r.observed_s) for r in rests]
        tracks = gauge.down, gauge.up, Track(*np.reshape(rows, (-1, len(Track._fields))).T)
        since_s = gauge.last.observed_s - RECENT_S
        marks = [full.mark for full in self.fulls if full.mark]
        tops_ah = [
            mark.odometer_ah + (full.short.guess + full.chill.loss) * soh * nominal_ah
            for mark, full in zip(marks, self.fulls, strict=True)
        ] or [gauge.last.odometer_ah]
        if len(marks) == 2:
            since_s = max(since_s, marks[0].observed_s)
        elif not marks and len(self.milestones) == MILESTONES:
            since_s = max(since_s, self.milestones[0][0])
        down, up, rested = (track.where(track.observed_s > since_s + 1) for track in tracks)
        before_latest = down.observed_s <= marks[-1].observed_s if marks else True
        return (
            Pass.of(down, np.where(before_latest, tops_ah[0], tops_ah[-1]), nominal_ah),
            Pass.of(up, tops_ah[-1], nominal_ah),
            Pass.of(rested, tops_ah[-1], nominal_ah),
        )


def learn(
    cycle: Cycle,
    sweep: Sweep,
    count: Count,
    nominal_ah: float,
    known: RestingCurve | None,
    stale: bool,
) -> RestingCurve | None:
    """A new curve, if this sweep's count gives a better one than that which is known."""
    if (evidence := count.evidence) is None:
        return None
    gauge, empty = sweep.gauge, count.anchor if sweep.way == -1 else count.began
    assert empty and empty.mark
    soh, cold_sd, unreached_sd = (
        ah / nominal_ah for ah in (evidence.capacity_ah, evidence.cold_ah, evidence.unreached_ah)
    )
    if sweep.way == -1:
        cycle.stop, cycle.stop_soh = empty.mark, (soh, cold_sd, unreached_sd)
    elif empty.mark == cycle.stop:
        soh, cold_sd, unreached_sd = cycle.stop_soh
    sd = math.hypot(cold_sd, unreached_sd, evidence.noise_ah / nominal_ah / 2)
    best_sd = known.doubt + (STALE_SD if stale else 0.0) if known else math.inf
    if sd > min(TEACHES_SD, best_sd + WORSE_SD):
        return None
    # The discharge is measured from its own end, so that it needs no full before it.
    end = soh * (1 - empty.short.guess - (1 - AT_TOP) * empty.chill.loss)
    _, up, _ = cycle.passes(sweep, nominal_ah, soh)
    recent = gauge.down.where(gauge.down.observed_s > empty.mark.observed_s - RECENT_S)
    down = Pass.of(recent, empty.mark.odometer_ah + end * nominal_ah, nominal_ah)
    down = down.where(down.drawn > 0)
    end_v = empty.mark.voltage_v + max(sweep.grid_v[0] - empty.mark.low_v, 0.0)
    if empty.mark.current_a >= 0 and len(down.drawn):
        end_v = min(end_v, down.voltage_v[-1])
    jump_v_per_c = STEADY_OHM_FACTOR * gauge.last.ohm * nominal_ah
    curve = RestingCurve.learn(down, up, soh, (end, end_v), jump_v_per_c)
    if curve is None or (known and curve.paired < min(known.paired, COVERED)):
        return None
    curve.cold_sd, curve.unreached_sd = cold_sd, unreached_sd
    curve.temperature_c = cycle.down.temperature_c
    curve.charge_temperature_c = cycle.up.temperature_c
    return curve


def from_curve(
    curve: RestingCurve,
    cycle: Cycle,
    sweep: Sweep,
    landmarks: Landmarks,
    nominal_ah: float,
    sister: bool,
) -> Evidence | Refusal:
    anchored, flat = bool(cycle.fulls), landmarks.lfp
    if flat and not anchored:
        return Refusal(OWN_CURVE, "LFP's voltage is too flat to read without a full charge before")
    if abs(sweep.gauge.last.moved_ah - cycle.read_at_ah) < NEWS_SHARE * nominal_ah:
        return Refusal(OWN_CURVE, "little has flowed since the last reading")
    down, up, rests = cycle.passes(sweep, nominal_ah, curve.soh)
    top = (FLAT_TOP_SHARE if flat else TOP_SHARE) if anchored else -math.inf
    if not anchored:  # the transient at each end would pass for a steeper curve
        down, up = down.where(slice(TRANSIENT_SLOTS, None)), up.where(slice(-TRANSIENT_SLOTS))
    down, up = _readable(down, cycle.down, top), _readable(up, cycle.up, top)
    rests = rests.where(rests.drawn > top)
    rested = sweep.way == 1 and sweep.gauge.before.rested_s >= RESTED_S
    if not (rested or len((up if sweep.way == 1 else down).drawn)):
        return Refusal(OWN_CURVE, "the cycle was too shallow or too cold to read")
    stiffer = (
        _stiffer(curve.temperature_c, cycle.down),
        _stiffer(curve.charge_temperature_c, cycle.up),
    )
    slower = _slower(curve.discharge_c, down), _slower(curve.charge_c, up)
    down_factor, up_factor = np.exp(np.add(stiffer, SLOWER_POWER * np.array(slower)))
    points = Points(
        np.concatenate([down.drawn, up.drawn, rests.drawn]),
        np.concatenate([down.voltage_v, up.voltage_v, rests.voltage_v]),
        np.concatenate([down_factor * down.rate_c, up_factor * up.rate_c, 0 * rests.drawn]),
        np.concatenate([-np.ones_like(down.drawn), np.ones_like(up.drawn), rests.rate_c]),
    )
    direction_sd = math.hypot(
        DIRECTION_SD if curve.charge_c else UNPAIRED_SD,
        STIFFER_SD * (stiffer[0] - stiffer[1]),
        SLOWER_SD * (slower[0] - slower[1]),
        CHILL_SD * cycle.down.chill.loss,
    )
    if reason := _too_little(points, anchored, nominal_ah):
        return Refusal(OWN_CURVE, reason)

    likeness = Likeness(
        reshaping=cycle.reshaping.value(landmarks) if anchored else ADRIFT_RESHAPING,
        seen_v_per_c=sweep.gauge.last.middle_ohm * nominal_ah / max(down_factor, 1.0),
        direction_sd=direction_sd,
        shape_v=math.hypot(SISTER_V if sister else 0.0, FLAT_V if flat else 0.0),
        anchored=anchored,
        highest_ratio=max(1.0, 1 / curve.soh if sister else 0.0) if flat else math.inf,
    )
    if sweep.temperature_c is None and likeness.seen_v_per_c > STIFFEST * np.median(curve.v_per_c):
        reason = "the resistance is far above the learnt curve's: it is cold, or the leads are long"
        return Refusal(OWN_CURVE, reason)
    found = fit(curve, points, likeness)
    strangeness = found.misfit / (SISTER_MISFIT if sister else MISFIT)
    too_large = sister and (found.ratio - 2 * found.sd) * curve.soh > LARGEST_SOH
    if strangeness > 1 or too_large or not RATIOS[1] < found.ratio < RATIOS[-2]:
        return Refusal(OWN_CURVE, "the voltage does not follow the learnt curve", None, STRANGE)
    if not cycle.down.chill.loss:
        found = found._replace(ratio=found.ratio * (1 - LOSS_PER_V * max(found.stiffer_v, 0.0)))
    if flat and _resting_v(points, curve) > PLATEAU_V:
        found = found._replace(sd=max(found.sd, PLATEAU_SD, PLATEAU_OF_FADE * abs(1 - found.ratio)))
    if found.sd * curve.soh > (WIDEST_FLAT_SD if flat else WIDEST_SD):
        return Refusal(OWN_CURVE, "the voltage says too little at this depth")
    chill = max(
        cycle.down.chill if len(down.drawn) else cycle.down.chill.at_top,
        cycle.up.chill if len(up.drawn) else Chill(),
        cycle.fulls[-1].chill if anchored else Chill(),
    )
    cycle.read_at_ah = sweep.gauge.last.moved_ah
    found = found._replace(sd=math.hypot(found.sd, _lag_sd(points, curve, found)))
    evidence = _evidence(found, curve, cycle, landmarks, sister, chill, nominal_ah)
    return replace(evidence, strangeness=strangeness)


def _evidence(
    found: Fit,
    curve: RestingCurve,
    cycle: Cycle,
    landmarks: Landmarks,
    sister: bool,
    chill: Chill,
    nominal_ah: float,
) -> Evidence:
    learnt_ah, fade = curve.soh * nominal_ah, 1 - found.ratio
    biases = [BIAS, (FLAT_BIAS_OF_FIT if landmarks.lfp else BIAS_OF_FIT) * found.sd]
    drifts = [DRIFT_OF_FIT * found.sd, DRIFT_OF_FADE * fade, SISTER_SD if sister else 0.0]
    top = Shortfall()
    if cycle.fulls:
        top, soh = cycle.fulls[-1].short, found.ratio * curve.soh
        leverage = cycle.reshaping.note(soh, found.deepest * soh, curve.soh, cycle.read_at_ah)
        drifts.append(cycle.reshaping.sd(landmarks) * leverage / curve.soh)
    else:
        drifts += [ADRIFT_SD, ADRIFT_OF_FADE * fade]
    return Evidence(
        OWN_CURVE,
        found.ratio * learnt_ah,
        math.hypot(NOISE_SHARE * found.sd, top.noise, NOISE) * learnt_ah,
        math.hypot(*biases) * learnt_ah,
        cold_ah=max(chill.sd * learnt_ah, curve.cold_sd * nominal_ah, key=abs),
        unreached_ah=max(curve.unreached_sd * nominal_ah, top.sd * learnt_ah),
        drift_ah=math.hypot(*drifts) * learnt_ah,
        doubtful=True,
    )


def _readable(one: Pass, side: Side, top: float) -> Pass:
    """A few points, and always the deepest."""
    one = one.evened()
    one = one.where((one.drawn > top) & (side.chill.loss <= COLDEST_LOSS))
    step = max(math.ceil(len(one.drawn) / POINTS_EACH_WAY), 1)
    return one.where(slice((len(one.drawn) - 1) % step, None, step))


def _lag_sd(points: Points, curve: RestingCurve, found: Fit) -> float:
    """Diffusion moves the knee with the current, however steep and sure it looks."""
    deepest = points.drawn >= points.drawn.max() - DEEPEST_SHARE
    learnt_c = np.where(points.way[deepest] > 0, curve.charge_c or 0.0, -curve.discharge_c)
    in_knee = min(max((found.deepest - KNEE_DEPTH) / (1 - KNEE_DEPTH) * 2, 0.0), 1.0)
    return in_knee * LAG_PER_C * float(np.abs(points.rate_c[deepest] - learnt_c).mean())


def _resting_v(points: Points, curve: RestingCurve) -> float:
    """At the deepest points, erring high: a slope that only a load shows is polarisation."""
    deepest = points.drawn >= points.drawn.max() - DEEPEST_SHARE
    drop_v = points.rate_c[deepest] * float(np.median(curve.v_per_c))
    return float(np.mean(points.voltage_v[deepest] - drop_v + np.abs(drop_v) / 4))


def _too_little(points: Points, anchored: bool, nominal_ah: float) -> str | None:
    needed = SHORTEST_SHARE if anchored else SHORTEST_ADRIFT_SHARE
    if not len(points.drawn):
        return f"a cycle of {needed * nominal_ah:.3g} Ah or more, and not in the cold, is needed"
    reach = points.drawn.max() - (0.0 if anchored else points.drawn.min())
    if reach < needed:
        reach_ah, needed_ah = reach * nominal_ah, needed * nominal_ah
        return f"the cycle spanned {reach_ah:.3g} Ah, and {needed_ah:.3g} Ah are needed"
    steady = np.ptp(points.rate_c) < np.abs(points.rate_c).max() / 2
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
    """The logarithm of the learnt cycle's current over this one's."""
    if not (learnt_c and len(one.rate_c)):
        return 0.0
    return math.log(
        learnt_c / max(float(np.abs(one.rate_c[len(one.rate_c) // 2 :]).mean()), LEAST_C)
    )

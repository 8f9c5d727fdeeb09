"""Capacity with no model: the charge counted between full and empty, brought to room temperature.

The count runs on the battery's net charge, so it may span several sweeps, but no gap in which
charge may have flowed. What the ends, the cold and the sensor leave in doubt goes into its band.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from cellgauge.features.phases import Charge, Discharge, Mark, Sweep
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.capacity.ends import REFERENCE_C, Ends, Shortfall
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.sensor import Sensor

COUNTED_CHARGE, COUNTED_DISCHARGE = "counted_charge", "counted_discharge"

# Standard deviations, as shares of the count.
DISCHARGE_NOISE = 0.002
CHARGE_NOISE = 0.007  # a charge also feeds side reactions, and refills what the last one left
CHARGE_BIAS = 0.008
WIDEST_SD = 0.2
DOUBTFUL_SD = 0.015

FLOATED_H = 24.0
LONGEST_COUNT_H = 30 * 24.0
WHOLE_SHARE = 0.97
RECHARGED_SHARE = 0.1
LEAST_STRAINED_SHARE = 0.4  # of nominal: cold or load that allow less may hide any capacity
NOTABLE_SHARE = 0.05
CUT_OFF_SHARE = 0.07  # a discharge that stops with less left was stopped by somebody's limit


@dataclass(slots=True)
class Anchor:
    """The last time that the battery was known to be full or empty, or nearly."""

    at: Literal["full", "empty"] = "empty"
    mark: Mark | None = None
    short: Shortfall = field(default_factory=Shortfall)
    chill: Chill = field(default_factory=Chill)
    left: bool = False
    """Whether a sweep has led away from it."""
    origin: "Anchor | None" = None
    """For an empty one, the full one before it: the discharge may yet go deeper."""
    # A stored state with no mark has these instead.
    odometer_ah: float = 0.0
    stretch: int = -1
    time_s: float = 0.0

    def holds(self, at: str, sweep: Sweep) -> Mark | None:
        """Its mark, if a count from there to this sweep is possible."""
        before = sweep.gauge.before
        if self.mark is None and self.stretch == sweep.stretch:
            observed_s = before.observed_s - (before.time_s - self.time_s)
            self.mark = before._replace(observed_s=observed_s, odometer_ah=self.odometer_ah)
        if self.at != at or self.mark is None or self.mark.link != sweep.gauge.last.link:
            return None
        return self.mark if before.hours_since(self.mark) <= LONGEST_COUNT_H else None


@dataclass(frozen=True, slots=True)
class Count:
    answer: Evidence | Refusal
    anchor: Anchor
    """For the next count."""
    began: Anchor | None = None
    """The other end, where both were reached."""
    delivered_ah: float | None = None

    def ends(self, sweep: Sweep) -> bool:
        """Whether the sweep ended at full or empty."""
        return self.anchor.mark is not None and self.anchor.mark.time_s == sweep.end_s

    @property
    def is_plain(self) -> bool:
        """Whether it needed no correction."""
        return bool(self.evidence and not (self.evidence.cold_ah or self.evidence.unreached_ah))

    @property
    def evidence(self) -> Evidence | None:
        return self.answer if isinstance(self.answer, Evidence) else None


class Counter:
    def __init__(self, nominal_ah: float, v_min: float, v_max: float) -> None:
        self.ends = Ends(nominal_ah, v_min, v_max)

    def ends_full(self, charge: Charge) -> bool:
        return self.ends.is_full(charge)

    def start(self, sweep: Charge | Discharge, anchor: Anchor, chill: Chill) -> Anchor:
        """The anchor as the sweep began: its first samples may show a new one."""
        before = sweep.gauge.before
        if isinstance(sweep, Charge):
            if not (short := self.ends.bottom_before(sweep, chill)):
                return anchor
            if mark := anchor.holds("empty", sweep):  # no dead band hides a load on an empty one
                return replace(anchor, mark=mark._replace(zero_s=before.zero_s))
            origin = anchor if anchor.at == "full" else None
            if (below_ah := float(sweep.q_ah[0])) > 0:  # what it took to get back up to v_min
                before = before._replace(odometer_ah=before.odometer_ah + below_ah)
            return Anchor(at="empty", mark=before, short=short, chill=chill.at_top, origin=origin)
        if (mark := anchor.holds("full", sweep)) is None:
            short = self.ends.top_before(sweep)
            return (
                Anchor(at="full", mark=before, short=short, chill=chill.at_top) if short else anchor
            )
        # A taper too slight to be a charge counts, and so a battery on float is full until it ends.
        topped_up = before.odometer_ah >= mark.odometer_ah or before.hours_since(mark) > FLOATED_H
        still_full = before.high_resting_v >= min(self.ends.landmarks.high_v, mark.high_v)
        if topped_up and still_full and not anchor.left:
            return replace(anchor, mark=before)
        return anchor

    def count_charge(
        self, charge: Charge, anchor: Anchor, top: Shortfall | None, chill: Chill, sensor: Sensor
    ) -> Count:
        if top is None:
            reason = (
                f"the charge stopped short of full, at {charge.end_v:.2f} V and "
                f"{charge.end_current_a:.3g} A"
            )
            if self.ends.is_far_above(charge):
                reason = f"the charge ended at {charge.end_v:.2f} V: v_max or the profile is wrong"
            if (mark := anchor.holds("full", charge)) and self.ends.belies(mark, charge):
                anchor = Anchor()
            return Count(Refusal(COUNTED_CHARGE, reason), anchor)
        full = Anchor(at="full", mark=charge.gauge.last, short=top, chill=chill.at_top)
        if not anchor.holds("empty", charge):
            lowest_v = min(charge.start_v, charge.before_v or math.inf)
            reason = f"the charge did not start from empty, but at {lowest_v:.2f} V"
            return Count(Refusal(COUNTED_CHARGE, reason), full)
        return Count(self._between(COUNTED_CHARGE, anchor, full, sensor), full, anchor)

    def count_discharge(
        self, discharge: Discharge, anchor: Anchor, chill: Chill, sensor: Sensor
    ) -> Count:
        gauge, bottom = discharge.gauge, self.ends.bottom_of(discharge, chill)
        anchor, delivered_ah = replace(anchor, left=True), None
        origin = anchor if anchor.at == "full" else self._origin(anchor, discharge)
        stopped = self.ends.is_cut_off(discharge) or (bottom and bottom.guess < CUT_OFF_SHARE)
        if (full := origin and origin.holds("full", discharge)) and stopped:
            _, complaint = sensor.doubt(full, gauge.last, -1)
            delivered_ah = None if complaint else max(-sensor.flowed_ah(full, gauge.last), 0.0)
        if bottom is None:
            reason = "the discharge stopped short of empty"
            if stopped:
                reason = "the load pulled the voltage down to v_min with much of the charge left"
            return Count(Refusal(COUNTED_DISCHARGE, reason), anchor, None, delivered_ah)
        # What flows below v_min is not capacity.
        cut_off = gauge.last._replace(odometer_ah=gauge.last.odometer_ah + gauge.below_ah)
        empty = Anchor(at="empty", mark=cut_off, short=bottom, chill=chill, origin=origin)
        if origin is None or full is None:
            return Count(Refusal(COUNTED_DISCHARGE, "the discharge did not start from full"), empty)
        count = self._between(COUNTED_DISCHARGE, origin, empty, sensor)
        below = gauge.below_ah / discharge.charge_ah
        if isinstance(count, Evidence) and below > NOTABLE_SHARE:
            count = replace(count, caveat=f"leaves out the {below:.0%} that flowed below v_min")
        return Count(count, empty, origin, delivered_ah)

    def _origin(self, empty: Anchor, discharge: Discharge) -> Anchor | None:
        """After a real recharge, getting to empty again says nothing new of the capacity."""
        risen_ah = discharge.gauge.before.odometer_ah - (empty.mark or Mark()).odometer_ah
        return empty.origin if risen_ah < RECHARGED_SHARE * self.ends.nominal_ah else None

    def _between(
        self, method: str, start: Anchor, end: Anchor, sensor: Sensor
    ) -> Evidence | Refusal:
        assert start.mark and end.mark
        way = 1 if method == COUNTED_CHARGE else -1
        chill = max(start.chill, end.chill, key=lambda each: abs(each.sd))
        flowed_ah = way * sensor.flowed_ah(start.mark, end.mark)
        if flowed_ah <= 0:
            return Refusal(method, "no charge flowed between full and empty: check v_min and v_max")
        sensor_ah, complaint = sensor.doubt(start.mark, end.mark, way)
        nominal_ah = self.ends.nominal_ah
        unreached = start.short.guess + end.short.guess
        capacity_ah = flowed_ah / (1 - unreached) / (1 - chill.loss)
        noise = CHARGE_NOISE if way == 1 else DISCHARGE_NOISE
        count = Evidence(
            method,
            capacity_ah,
            math.hypot(
                capacity_ah * math.hypot(noise, start.short.noise, end.short.noise), sensor_ah
            ),
            CHARGE_BIAS * capacity_ah if way == 1 else 0.0,
            cold_ah=capacity_ah * chill.sd,
            unreached_ah=capacity_ah * (start.short.sd + end.short.sd),
            caveat=_caveat(unreached, chill),
        )
        if complaint:
            return Refusal(method, complaint)
        strained = chill.loss > NOTABLE_SHARE or -end.mark.current_a > REFERENCE_C * nominal_ah
        if strained and flowed_ah < LEAST_STRAINED_SHARE * nominal_ah:
            return Refusal(method, "cold or load let too little flow to tell the capacity")
        if count.sd_ah > WIDEST_SD * capacity_ah:
            return Refusal(method, "the cycle was too cold, or took too long, to tell the capacity")
        doubtful = count.sd_ah > DOUBTFUL_SD * capacity_ah or sensor.is_untried(
            start.mark, end.mark
        )
        return replace(count, doubtful=True) if doubtful else count


def is_whole(sweep: Sweep, count: Evidence | Refusal | None) -> bool:
    """Whether this one sweep made up the count."""
    return isinstance(count, Evidence) and sweep.charge_ah >= WHOLE_SHARE * count.capacity_ah


def _caveat(unreached: float, chill: Chill) -> str | None:
    if chill.loss > NOTABLE_SHARE:
        return f"allows for about {chill.loss:.0%} that the cold held back"
    if unreached > NOTABLE_SHARE:
        return f"allows for about {unreached:.0%} that lay beyond where the cycle stopped"
    return None

"""The charge counted between full and empty, corrected to room temperature.

The count runs on the battery's net charge, so it may span several sweeps. It never spans a gap in
which charge may have flowed. The errors of the ends, the cold and the sensor go into its band.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from cellgauge.features.landmarks import AT_LIMIT_V
from cellgauge.features.phases import Charge, Discharge, Mark, Sweep
from cellgauge.health.capacity.counting.ends import Ends, Shortfall
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.sensor import Sensor

COUNTED_CHARGE, COUNTED_DISCHARGE = "counted_charge", "counted_discharge"

# Standard deviations, as shares of the count.
DISCHARGE_NOISE = 0.002
CHARGE_NOISE = 0.007  # a charge also feeds side reactions, and refills what the last one left
CHARGE_BIAS = 0.008
REPEATING_BIAS_SHARE = 0.97
WIDEST_COUNT_SD = 0.2
DOUBTFUL_SD, UNCORRECTED_SD = 0.015, 0.01

FAR_ABOVE_V = 0.25  # of v_max: the ratings are of another cell
FLOATED_H = 24.0
LONGEST_COUNT_H = 30 * 24.0
WHOLE_SWEEP_SHARE = 0.97
RECHARGED_SHARE = 0.1
CAVEAT_SHARE = 0.05
AT_END_SHARE = 0.02
CUT_OFF_SHARE = 0.07  # a discharge that stops with less left was stopped by somebody's limit


@dataclass(slots=True)
class Anchor:
    """The last time that the battery was known to be full or empty, or nearly."""

    at: Literal["full", "empty"] = "empty"
    mark: Mark | None = None
    short: Shortfall = field(default_factory=Shortfall)
    left: bool = False
    """Whether a sweep has since led away from that end."""
    origin: "Anchor | None" = None
    """For an empty anchor, the full one before it. The discharge may yet go deeper."""
    # A stored state with no mark has these instead.
    odometer_ah: float = 0.0
    stretch: int = -1
    time_s: float = 0.0

    def mark_for(self, at: str, sweep: Sweep) -> Mark | None:
        """The anchor's mark, if it is `at` that end and a count to this sweep is possible."""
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
    """The anchor for the next count."""
    began: Anchor | None = None
    """The anchor at which this count began, where both ends were reached."""
    delivered_ah: float | None = None

    def ends(self, sweep: Sweep) -> bool:
        """Whether the sweep ended at full or empty."""
        return self.anchor.mark is not None and self.anchor.mark.time_s == sweep.end_s

    @property
    def is_uncorrected(self) -> bool:
        """Whether the count needed almost no correction for cold or for its ends."""
        evidence = self.evidence
        if evidence is None:
            return False
        return (
            math.hypot(evidence.cold_ah, evidence.unreached_ah)
            <= UNCORRECTED_SD * evidence.capacity_ah
        )

    @property
    def reached_both_ends(self) -> bool:
        evidence = self.evidence
        return bool(
            evidence
            and evidence.unreached_ah
            <= max(UNCORRECTED_SD * evidence.capacity_ah, evidence.cold_ah)
        )

    @property
    def evidence(self) -> Evidence | None:
        return self.answer if isinstance(self.answer, Evidence) else None


class Counter:
    def __init__(self, ends: Ends, sensor: Sensor, gasses: bool) -> None:
        """The charge of a battery that `gasses` counts more than it stores."""
        self._ends, self._sensor, self._gasses = ends, sensor, gasses
        self._nominal_ah, self._limits = ends.nominal_ah, ends.curve.limits

    def count(self, sweep: Charge | Discharge, anchor: Anchor) -> Count:
        if isinstance(sweep, Charge):
            return self._count_charge(sweep, self._before_charge(sweep, anchor))
        return self._count_discharge(sweep, self._before_discharge(sweep, anchor))

    def _before_charge(self, charge: Charge, anchor: Anchor) -> Anchor:
        """The anchor as the sweep began: its first samples may show a new one."""
        before = charge.gauge.before
        mark = anchor.mark_for("empty", charge)
        if mark and abs(before.odometer_ah - mark.odometer_ah) < AT_END_SHARE * self._nominal_ah:
            # No dead band hides a load on an empty battery.
            return replace(anchor, mark=mark._replace(zero_s=before.zero_s))
        if mark or not (short := self._ends.bottom_before(before)):
            return anchor
        if (below_ah := float(charge.q_ah[0])) > 0:  # what it took to get back up to v_min
            before = before._replace(odometer_ah=before.odometer_ah + below_ah)
        return Anchor("empty", before, short, origin=anchor if anchor.at == "full" else None)

    def _before_discharge(self, discharge: Discharge, anchor: Anchor) -> Anchor:
        before = discharge.gauge.before
        if (mark := anchor.mark_for("full", discharge)) is None:
            empty = anchor.mark_for("empty", discharge)
            if empty and before.read_ah_since(empty) < self._ends.soh * self._nominal_ah / 2:
                return anchor  # not full, though braking in the cold may have lifted the voltage
            short = self._top(before)
            return Anchor("full", before, short) if short else anchor
        # A float current is too small to be a charge, but keeps the battery full until it ends.
        topped_up = before.odometer_ah >= mark.odometer_ah or before.hours_since(mark) > FLOATED_H
        if topped_up and not anchor.left and (short := self._top(before)):
            return Anchor("full", before, min(short, anchor.short))
        return anchor

    def _count_charge(self, charge: Charge, anchor: Anchor) -> Count:
        gauge = charge.gauge
        # A charger may absorb, and then fall back to a float voltage.
        tops = [
            short for mark in (gauge.last, gauge.extreme) if mark and (short := self._top(mark))
        ]
        if not tops:
            reason = (
                f"the charge stopped short of full, at {charge.end_v:.2f} V and "
                f"{charge.end_current_a:.3g} A"
            )
            if charge.end_v > self._limits.v_max + FAR_ABOVE_V:
                reason = f"the charge ended at {charge.end_v:.2f} V: v_max or the profile is wrong"
            mark = anchor.mark_for("full", charge)
            if mark and self._sensor.flowed_ah(mark, gauge.last) > 0:  # it was not full after all
                anchor = Anchor()
            return Count(Refusal(COUNTED_CHARGE, reason), anchor)
        full = Anchor("full", gauge.last, min(tops))
        if not anchor.mark_for("empty", charge):
            lowest_v = min(charge.start_v, charge.before_v or math.inf)
            reason = f"the charge did not start from empty, but at {lowest_v:.2f} V"
            return Count(Refusal(COUNTED_CHARGE, reason), full)
        if self._gasses:
            return Count(Refusal(COUNTED_CHARGE, "lead-acid takes more than it stores"), full)
        return Count(self._between(COUNTED_CHARGE, anchor, full), full, anchor)

    def _count_discharge(self, discharge: Discharge, anchor: Anchor) -> Count:
        gauge, stop = discharge.gauge, self._stop(discharge)
        bottom = self._ends.bottom(stop, _discharge_celsius(discharge))
        anchor, delivered_ah = replace(anchor, left=True), None
        origin = anchor if anchor.at == "full" else self._origin(anchor, discharge)
        stopped = min(stop.low_v, gauge.next_v) <= self._limits.v_min + AT_LIMIT_V
        stopped |= bool(bottom and bottom.guess < CUT_OFF_SHARE)
        full = origin.mark_for("full", discharge) if origin else None
        if full and stopped and not self._sensor.complaint(full, gauge.last):
            delivered_ah = max(-self._sensor.flowed_ah(full, gauge.last), 0.0)
        if bottom is None:
            reason = "the discharge stopped short of empty"
            if stopped:
                reason = "the load pulled the voltage down to v_min with much of the charge left"
            return Count(Refusal(COUNTED_DISCHARGE, reason), anchor, None, delivered_ah)
        # What flows below v_min is not capacity.
        cut_off = gauge.last._replace(odometer_ah=gauge.last.odometer_ah + gauge.below_ah)
        empty = Anchor("empty", cut_off, bottom, origin=origin)
        if origin is None or full is None:
            return Count(Refusal(COUNTED_DISCHARGE, "the discharge did not start from full"), empty)
        count = self._between(COUNTED_DISCHARGE, origin, empty)
        below = gauge.below_ah / discharge.charge_ah
        if isinstance(count, Evidence) and below > CAVEAT_SHARE:
            count = replace(count, caveat=f"leaves out the {below:.0%} that flowed below v_min")
        return Count(count, empty, origin, delivered_ah)

    def _top(self, mark: Mark) -> Shortfall | None:
        return None if mark.voltage_v > self._limits.v_max + FAR_ABOVE_V else self._ends.top(mark)

    def _stop(self, discharge: Discharge) -> Mark:
        """The mark at which the discharge stopped.

        Under a standby load the last sample may have sprung back, so a late dip counts. An early
        dip was only a peak of load.
        """
        last, dip = discharge.gauge.last, discharge.gauge.extreme
        if dip and dip.odometer_ah - last.odometer_ah <= AT_END_SHARE * self._nominal_ah:
            return dip
        return last

    def _origin(self, empty: Anchor, discharge: Discharge) -> Anchor | None:
        """The full anchor before an empty one.

        None after a real recharge, which starts a new count.
        """
        risen_ah = discharge.gauge.before.odometer_ah - (empty.mark or Mark()).odometer_ah
        return empty.origin if risen_ah < RECHARGED_SHARE * self._nominal_ah else None

    def _between(self, method: str, start: Anchor, end: Anchor) -> Evidence | Refusal:
        assert start.mark and end.mark
        way, sensor = 1 if method == COUNTED_CHARGE else -1, self._sensor
        flowed_ah = way * sensor.flowed_ah(start.mark, end.mark)
        if flowed_ah <= 0:
            return Refusal(method, "no charge flowed between full and empty: check v_min and v_max")
        if complaint := sensor.complaint(start.mark, end.mark):
            return Refusal(method, complaint)
        short = Shortfall(*(one + other for one, other in zip(start.short, end.short, strict=True)))
        # An imbalance may be the fault of either direction's count, so each takes half.
        capacity_ah = flowed_ah * (1 - way * sensor.imbalance / 2) / (1 - short.guess)
        capacity_ah /= max(1 - short.cold, WIDEST_COUNT_SD)
        noise = math.hypot(CHARGE_NOISE if way == 1 else DISCHARGE_NOISE, short.noise)
        # A charger's log has no discharge to reveal the sensor's error, which cancels in a change.
        repeating_ah = (
            REPEATING_BIAS_SHARE * sensor.bias_ah(start.mark, end.mark) if way == 1 else 0.0
        )
        random_ah = math.sqrt(sensor.sd_ah(start.mark, end.mark) ** 2 - repeating_ah**2)
        count = Evidence(
            method,
            capacity_ah,
            math.hypot(capacity_ah * noise, random_ah),
            math.hypot(CHARGE_BIAS * capacity_ah, repeating_ah) if way == 1 else 0.0,
            cold_ah=capacity_ah * short.cold_sd,
            unreached_ah=capacity_ah * (short.sd + abs(sensor.imbalance) / 2),
            caveat=_caveat(short) or sensor.caveat(start.mark, end.mark),
            basis="counted",
        )
        if count.sd_ah > WIDEST_COUNT_SD * capacity_ah:
            return Refusal(method, "cold or load let too little flow to tell the capacity")
        doubtful = count.sd_ah > DOUBTFUL_SD * capacity_ah or sensor.is_untried(
            start.mark, end.mark
        )
        return replace(count, doubtful=True) if doubtful else count


def is_whole(sweep: Sweep, count: Evidence | Refusal | None) -> bool:
    """Whether this one sweep made up the count."""
    return isinstance(count, Evidence) and sweep.charge_ah >= WHOLE_SWEEP_SHARE * count.capacity_ah


def _discharge_celsius(discharge: Discharge) -> float:
    """The temperature that limited the discharge. Self-heating comes too late to count in full."""
    if (mean := discharge.temperature_c) is None:
        return math.nan
    return float(np.fmin(discharge.gauge.before.temperature_c, mean) + mean) / 2


def _caveat(short: Shortfall) -> str | None:
    if short.cold > CAVEAT_SHARE:
        return f"allows for about {short.cold:.0%} that the cold held back"
    if short.guess > CAVEAT_SHARE:
        return f"allows for about {short.guess:.0%} that lay beyond where the cycle stopped"
    return None

"""Capacity with no model: the charge counted between full and empty.

The count runs on the battery's net charge, so it may span several sweeps, but never a gap.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from cellgauge.features.phases import Charge, Discharge, Sweep
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.state import State

COUNTED_CHARGE, COUNTED_DISCHARGE = "counted_charge", "counted_discharge"

TOLERANCE_V = 0.06  # a log may stop 50 mV short of a limit
HEADING_V = 0.35  # a sparse log may stop this far short, if its next sample would have passed
TAPERED_C = 0.2  # at v_max with more current than this, a cell is not yet full,
TAPERED_LFP_C = 1.1  # except LFP, whose voltage rises only at the very end
LFP_V_MAX = (3.4, 3.8)
LFP_FULL_AT_REST_V = 3.42
LFP_ABSORPTION_V, LFP_FLOAT_V = 3.49, 3.35
GENTLE_C, FLOAT_C = 0.5, 0.05
FAR_ABOVE_V = 0.25  # of v_max: the ratings are of another cell
# A cell springs back from v_min. With a graphite anode it is still empty below these voltages.
LFP_EMPTY_V, LAYERED_EMPTY_V = 2.95, 3.15
LAYERED_V_MAX = (4.0, 4.5)
LOADED_C, LOADED_V = 0.8, 0.16  # under this much charging current, it reads this much higher

# Standard deviations, as shares of the count.
DISCHARGE_NOISE = 0.002
CHARGE_NOISE = 0.007  # a charge also feeds side reactions, and refills what the last one left
CHARGE_BIAS = 0.008
NOISE_PER_V_SHORT = 0.4  # of v_max, beyond a resting cell's own relaxation
RELAXATION_V = 0.02
DRIFT_PER_HOUR = 0.0003  # a current sensor's offset, between the sweeps of one count
LONGEST_COUNT_H = 168.0
WHOLE_SHARE = 0.97
NEAR_END_SHARE = 0.85
NOTABLE_SHARE_BELOW = 0.05


class Anchor(State):
    """The last time that the battery was known to be full or empty."""

    at: Literal["full", "empty"] = "empty"
    odometer_ah: float = 0.0
    stretch: int = -1
    time_s: float = 0.0
    noise: float = 0.0


class Counter:
    def __init__(self, nominal_ah: float, v_min: float, v_max: float) -> None:
        self._nominal_ah, self._v_min, self._v_max = nominal_ah, v_min, v_max
        lfp = LFP_V_MAX[0] <= v_max <= LFP_V_MAX[1]
        layered = LAYERED_V_MAX[0] <= v_max <= LAYERED_V_MAX[1]
        spring_back_v = LFP_EMPTY_V if lfp else LAYERED_EMPTY_V if layered else 0.0
        self._empty_v = max(v_min + TOLERANCE_V, spring_back_v)
        self._full_at_rest_v = min(v_max - TOLERANCE_V, LFP_FULL_AT_REST_V if lfp else v_max)
        self._lfp = lfp
        self._loaded_a = nominal_ah * LOADED_C if spring_back_v > v_min else math.inf
        self._tapered_a = nominal_ah * (TAPERED_LFP_C if lfp else TAPERED_C)

    def ends_full(self, charge: Charge) -> bool:
        if charge.end_v > self._v_max + FAR_ABOVE_V:
            return False
        at_limit = self._reaches(self._v_max - charge.end_v, self._v_max - charge.next_v)
        return (at_limit and charge.end_current_a <= self._tapered_a) or self._floats(charge)

    def _floats(self, charge: Charge) -> bool:
        """A gentle LFP charger absorbs below v_max, and may then fall back to a float voltage."""
        return (
            self._lfp
            and charge.mean_current_a <= GENTLE_C * self._nominal_ah
            and charge.end_current_a <= FLOAT_C * self._nominal_ah
            and charge.end_v >= LFP_FLOAT_V
            and bool(np.isfinite(charge.q_ah[charge.grid_v >= LFP_ABSORPTION_V]).any())
        )

    def count(self, sweep: Sweep, anchor: Anchor) -> tuple[Evidence | Refusal, Anchor]:
        """The sweep's count, and the anchor for the next one."""
        if isinstance(sweep, Charge):
            return self._count_charge(sweep, anchor)
        assert isinstance(sweep, Discharge)
        return self._count_discharge(sweep, anchor)

    def _count_charge(self, charge: Charge, anchor: Anchor) -> tuple[Evidence | Refusal, Anchor]:
        lowest_v = min(charge.start_v, charge.before_v or math.inf)
        loaded = charge.before_v is None and charge.mean_current_a >= self._loaded_a
        empty_v = self._empty_v + (LOADED_V if loaded else 0.0)
        if not _holds(anchor, "empty", charge) and lowest_v <= empty_v:
            anchor = _anchor("empty", charge, charge.odometer_ah, charge.start_s)
        if not self.ends_full(charge):
            reason = (
                f"the charge stopped short of full, at {charge.end_v:.2f} V and "
                f"{charge.end_current_a:.3g} A"
            )
            if charge.end_v > self._v_max + FAR_ABOVE_V:
                reason = f"the charge ended at {charge.end_v:.2f} V: v_max or the profile is wrong"
            return Refusal(COUNTED_CHARGE, reason), anchor
        full = _anchor("full", charge, charge.odometer_ah + charge.charge_ah, charge.end_s)
        full.noise = self._noise_short_of_full(charge.end_v)
        if not _holds(anchor, "empty", charge):
            reason = f"the charge did not start from empty, but at {lowest_v:.2f} V"
            return Refusal(COUNTED_CHARGE, reason), full
        capacity_ah = full.odometer_ah - anchor.odometer_ah
        noise = math.hypot(CHARGE_NOISE, full.noise, _drift(anchor, charge))
        return _evidence(COUNTED_CHARGE, capacity_ah, noise, CHARGE_BIAS), full

    def _count_discharge(
        self, discharge: Discharge, anchor: Anchor
    ) -> tuple[Evidence | Refusal, Anchor]:
        highest_v = max(discharge.start_v, discharge.before_v or 0.0)
        if not _holds(anchor, "full", discharge) and highest_v >= self._full_at_rest_v:
            anchor = _anchor("full", discharge, discharge.odometer_ah, discharge.start_s)
            anchor.noise = self._noise_short_of_full(highest_v)
        if (drawn_ah := self._drawn_until_empty_ah(discharge)) is None:
            return Refusal(COUNTED_DISCHARGE, "the discharge stopped short of empty"), anchor
        empty = _anchor("empty", discharge, discharge.odometer_ah - drawn_ah, discharge.end_s)
        if not _holds(anchor, "full", discharge):
            return Refusal(COUNTED_DISCHARGE, "the discharge did not start from full"), empty
        capacity_ah = anchor.odometer_ah - empty.odometer_ah
        noise = math.hypot(DISCHARGE_NOISE, anchor.noise, _drift(anchor, discharge))
        count = _evidence(COUNTED_DISCHARGE, capacity_ah, noise, 0.0)
        below = 1 - drawn_ah / discharge.charge_ah
        if isinstance(count, Evidence) and below > NOTABLE_SHARE_BELOW:
            count = replace(count, caveat=f"leaves out the {below:.0%} that flowed below v_min")
        return count, empty

    def _drawn_until_empty_ah(self, discharge: Discharge) -> float | None:
        """What flows below v_min is not capacity. An early dip below it was a peak of load.

        The last sample may have sprung back already, under a standby load or as the load goes off.
        """
        near_end = discharge.q_ah >= NEAR_END_SHARE * discharge.charge_ah
        if near_end[0]:
            return float(discharge.q_ah[0])
        came_close = near_end[discharge.grid_v <= self._v_min + TOLERANCE_V].any()
        ends_close = self._reaches(discharge.end_v - self._v_min, discharge.next_v - self._v_min)
        return discharge.charge_ah if came_close or ends_close else None

    def _noise_short_of_full(self, voltage_v: float) -> float:
        short_v = max(self._v_max - RELAXATION_V - voltage_v, 0.0)
        return 0.0 if self._lfp else NOISE_PER_V_SHORT * short_v

    @staticmethod
    def _reaches(short_v: float, next_short_v: float) -> bool:
        return short_v <= TOLERANCE_V or (short_v <= HEADING_V and next_short_v <= 0)


def is_whole(sweep: Sweep, count: Evidence | Refusal | None) -> bool:
    """Whether this one sweep made up the count."""
    return isinstance(count, Evidence) and sweep.charge_ah >= WHOLE_SHARE * count.capacity_ah


def _anchor(at: Literal["full", "empty"], sweep: Sweep, ah: float, time_s: float) -> Anchor:
    return Anchor(at=at, odometer_ah=ah, stretch=sweep.stretch, time_s=time_s)


def _holds(anchor: Anchor, at: str, sweep: Sweep) -> bool:
    recent = sweep.start_s - anchor.time_s <= 3600 * LONGEST_COUNT_H
    return anchor.at == at and anchor.stretch == sweep.stretch and recent


def _drift(anchor: Anchor, sweep: Sweep) -> float:
    return DRIFT_PER_HOUR * max(sweep.start_s - anchor.time_s, 0.0) / 3600


def _evidence(method: str, capacity_ah: float, noise: float, bias: float) -> Evidence | Refusal:
    if capacity_ah <= 0:
        return Refusal(method, "no charge flowed between full and empty: check v_min and v_max")
    return Evidence(method, capacity_ah, noise * capacity_ah, bias * capacity_ah)

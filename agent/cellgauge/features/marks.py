"""The battery's state at one sample, and the samples at which a sweep begins and ends.

A mark holds running totals, so two marks tell all that happened between them.
"""

from cellgauge.features.jit import Record, part, record
from cellgauge.features.phases import Mark

V_MIN_HOLD_TOLERANCE_V = 0.015  # a cycler that holds v_min stays within this
TAPER_RATIO = 0.995
LIGHT_C_RATE = 0.1
REFERENCE_C_RATE = 1.15  # under this load or less, a cell at v_min is empty
TYPICAL_V_PER_C_RATE = 0.1  # the whole overpotential under a steady load
TURN_COUNTS_AS_GAPS = 6.0  # an unseen turn at empty adds as much error as so many gaps at rest
GAP_RESOLUTION_V = 0.012  # across a gap: one step of a car's pack voltage
RELAXED_V = 0.04

MARK = record(**dict.fromkeys(Mark._fields, "f8"))
ENDS = record(
    before=MARK,
    last=MARK,
    extreme=MARK,  # of a charge, the fullest; of a discharge, the last at its cut-off
    next_v="f8",  # where the cell that ends the sweep was heading
    below_ah="f8",  # what has flowed since the lowest cell fell under v_min
)


@part
def only_relaxed(
    now: Record, voltage_v: float, current_a: float, landmarks: Record, scale_ah: float
) -> bool:
    """Whether the voltage proves that next to nothing flowed during a gap."""
    light_a, low_v = LIGHT_C_RATE * scale_ah, max(now.voltage_v, voltage_v)
    if min(now.current_a, current_a) >= -light_a and low_v <= landmarks.empty_v:
        return True
    if max(abs(now.current_a), abs(current_a)) > light_a:
        return False
    if min(now.voltage_v, voltage_v) >= landmarks.full_v:
        return True
    if landmarks.flat_from_v <= voltage_v <= landmarks.flat_to_v:
        return False
    back_v = (now.voltage_v - voltage_v) * now.way
    return -GAP_RESOLUTION_V <= back_v <= RELAXED_V


@part
def turned_at_empty(now: Record, point: Record, landmarks: Record, scale_ah: float) -> bool:
    """Whether a gap lies between a cut-off and a charge that is still in the knee."""
    cut_off = now.low_v <= landmarks.floor_v and -now.current_a <= REFERENCE_C_RATE * scale_ah
    resting_v = point.voltage_v - TYPICAL_V_PER_C_RATE * point.current_a / scale_ah
    return cut_off and point.direction >= 0 and resting_v <= landmarks.near_empty_v


@part
def begin(ends: Record, now: Record) -> None:
    copy(ends.before, now)
    ends.last.voltage_v = ends.extreme.voltage_v = ends.below_ah = 0.0


@part
def add_charging(ends: Record, now: Record) -> None:
    extreme = ends.extreme
    if not extreme.voltage_v or now.high_v - now.drop_v >= extreme.high_v - extreme.drop_v:
        copy(ends.extreme, now)
    ends.next_v = 2 * now.high_v - ends.last.high_v if ends.last.voltage_v else now.high_v
    copy(ends.last, now)


@part
def add_discharging(ends: Record, now: Record, v_min: float, floor_v: float) -> None:
    last, low_v = ends.last, now.low_v
    held = low_v > v_min - V_MIN_HOLD_TOLERANCE_V and now.current_a > TAPER_RATIO * last.current_a
    if held or not low_v < v_min:
        ends.below_ah = 0.0
    elif last.voltage_v:
        above_v = max(last.low_v - v_min, 0.0)
        share_below = (v_min - low_v) / (v_min - low_v + above_v)
        ends.below_ah += share_below * (last.odometer_ah - now.odometer_ah)
    if low_v <= floor_v:
        copy(ends.extreme, now)
    ends.next_v = 2 * low_v - last.low_v if last.voltage_v else low_v
    copy(ends.last, now)


@part
def copy(mark: Record, source: Record) -> None:
    """Field by field, as numba assigns a whole record byte by byte, which takes far more code."""
    mark.time_s = source.time_s
    mark.observed_s = source.observed_s
    mark.odometer_ah = source.odometer_ah
    mark.removed_ah = source.removed_ah
    mark.moved_ah = source.moved_ah
    mark.link = source.link
    mark.linked_s = source.linked_s
    mark.bridged = source.bridged
    mark.voltage_v = source.voltage_v
    mark.low_v = source.low_v
    mark.high_v = source.high_v
    mark.current_a = source.current_a
    mark.slow_a = source.slow_a
    mark.ohm = source.ohm
    mark.peak_a = source.peak_a
    mark.drop_v = source.drop_v
    mark.temperature_c = source.temperature_c
    mark.way = source.way
    mark.rested_s = source.rested_s
    mark.zero_s = source.zero_s
    mark.frozen_ah = source.frozen_ah
    mark.heating_s = source.heating_s
    mark.aliased_ah2 = source.aliased_ah2
    mark.untimed_ah2 = source.untimed_ah2
    mark.interval_s = source.interval_s
    mark.dropped_ah = source.dropped_ah

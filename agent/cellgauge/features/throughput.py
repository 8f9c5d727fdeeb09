"""Lifetime totals: charge, energy, time outside the limits, and resistance."""

import numpy as np

from cellgauge.features.jit import Record, part, record

DEEP_V = 0.1  # below v_min
# Of the voltage range: below it, a voltage jump is mostly not resistance.
NO_JUMPS_BELOW_SHARE = 0.5

TOTALS = record(
    since_s="f8",
    day_ends_s="f8",
    observed_s="f8",
    charge_ah="f8",
    discharge_ah="f8",
    charge_wh="f8",
    discharge_wh="f8",
    deep="?",
    deep_discharges="i8",
    temperature_seen="?",
    above_s="f8",
    below_s="f8",
    charging_above_s="f8",
    charging_below_s="f8",
    jumps="i8",  # these three give the least-squares resistance over any span of time
    jump_va="f8",
    jump_aa="f8",
    jump_aa_c="f8",  # and these two the temperature at which it was measured
    jump_aa_with_c="f8",
)


@part
def add(totals: Record, point: Record, settings: Record, jumped: bool) -> None:
    interval_s, voltage_v = point.interval_s, point.voltage_v
    totals.observed_s += interval_s
    same_load = point.direction == point.previous_direction
    mean_v = (voltage_v + point.previous_v) / 2 if same_load else voltage_v
    if point.interval_ah > 0:
        totals.charge_ah += point.interval_ah
        totals.charge_wh += point.interval_ah * mean_v
    else:
        totals.discharge_ah -= point.interval_ah
        totals.discharge_wh -= point.interval_ah * mean_v

    if voltage_v < settings.v_min - DEEP_V:
        totals.deep_discharges += not totals.deep
        totals.deep = True
    elif totals.deep and point.direction == 1 and voltage_v > settings.v_min:
        totals.deep = False

    if not np.isnan(point.temperature_c):
        totals.temperature_seen = True
        charging_s = interval_s if point.direction == 1 else 0.0
        if point.temperature_c > settings.temperature_max_c:
            totals.above_s += interval_s
            totals.charging_above_s += charging_s
        elif point.temperature_c < settings.temperature_min_c:
            totals.below_s += interval_s
            totals.charging_below_s += charging_s

    knee_v = settings.v_min + NO_JUMPS_BELOW_SHARE * (settings.v_max - settings.v_min)
    if jumped and not min(voltage_v, point.previous_v) < knee_v:  # True for unknown limits
        jump_a = point.current_a - point.previous_a
        totals.jumps += 1
        totals.jump_va += (voltage_v - point.previous_v) * jump_a
        totals.jump_aa += jump_a * jump_a
        if not np.isnan(point.temperature_c):
            totals.jump_aa_c += jump_a * jump_a * point.temperature_c
            totals.jump_aa_with_c += jump_a * jump_a

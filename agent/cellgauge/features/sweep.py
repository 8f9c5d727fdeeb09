"""When a charge or a discharge begins and ends. The two follow the same rules.

A sweep lasts while it makes headway: while the net charge goes further in its direction than it has
been. So a pause, a dip or a moment of regenerative braking stays inside it. A sweep is reported
only once it has settled in, which braking never does.
"""

import numpy as np

from cellgauge.features import crossings
from cellgauge.features.interval import is_edge
from cellgauge.features.jit import Record, part, record
from cellgauge.samples import Floats

GRID_POINTS = 128
LONGEST_SWEEP_PAUSE_S = 300.0
PULSE_SHARE, PULSES_PAUSE_S = 0.002, 3600.0  # pulses too short to settle in wait for the next
LARGEST_SETBACK_SHARE = 0.01  # of the capacity, flowing the other way
SETTLED_SHARE = 0.05  # a sweep has settled in after this much of the capacity,
SWEEP_SETTLED_S = 240.0  # or after this long at a current with no sudden change
SETTLED_SAMPLES = 3

SWEEP = record(
    open="?",
    settled="?",
    count="i8",
    stretch="i8",
    start_s="f8",
    end_s="f8",
    flowing_s="f8",
    steady_s="f8",
    odometer_ah="f8",
    charge_ah="f8",
    before_v="f8",
    start_v="f8",
    end_v="f8",
    next_v="f8",
    end_current_a="f8",
    temperature_sum_c="f8",
    temperature_count="i8",
    q=crossings.crossings(GRID_POINTS),
)


@part
def is_over(
    sweep: Record, way: int, last: Record, time_s: float, direction: int, scale_ah: float
) -> bool:
    """Whether the sweep has ended, by the last sample and by the time and direction of the next."""
    if direction == way == last.direction and sweep.end_s == last.time_s:
        return False  # the usual case, and the quickest to tell
    paused_until_s = last.time_s if direction == way else time_s
    reached_ah = way * (last.odometer_ah - sweep.odometer_ah)
    braking_ended = way == 1 and last.direction == -1
    pulsed = not sweep.settled and sweep.charge_ah >= PULSE_SHARE * scale_ah
    return (
        paused_until_s - sweep.end_s > (PULSES_PAUSE_S if pulsed else LONGEST_SWEEP_PAUSE_S)
        or sweep.charge_ah - reached_ah > LARGEST_SETBACK_SHARE * scale_ah
        or (not sweep.settled and (reached_ah < 0 or braking_ended))
    )


@part
def begin(sweep: Record, way: int, point: Record, levels_v: Floats) -> None:
    sweep.open, sweep.settled, sweep.count, sweep.stretch = True, False, 0, point.stretch
    sweep.start_s = point.time_s - point.interval_s
    sweep.odometer_ah = point.odometer_ah - point.interval_ah
    sweep.flowing_s = sweep.steady_s = sweep.charge_ah = sweep.temperature_sum_c = 0.0
    sweep.temperature_count = 0
    rested = point.joined and point.previous_direction == 0
    sweep.before_v = point.previous_v if rested else np.nan
    sweep.start_v = sweep.end_v = point.voltage_v
    crossings.begin(sweep.q, levels_v, way * point.voltage_v)


@part
def add(sweep: Record, way: int, point: Record, reached_ah: float, scale_ah: float) -> None:
    """Take a sample that made headway, to `reached_ah`."""
    voltage_v = point.voltage_v
    crossings.add(sweep.q, way * sweep.end_v, way * voltage_v, sweep.charge_ah, reached_ah)
    sweep.count += 1
    sweep.flowing_s += point.interval_s
    if not sweep.settled:
        steady = point.tapering or not is_edge(point.previous_a, point.current_a)
        sweep.steady_s = sweep.steady_s + point.interval_s if steady else 0.0
        far_enough = reached_ah >= SETTLED_SHARE * scale_ah or sweep.steady_s >= SWEEP_SETTLED_S
        sweep.settled = far_enough and sweep.count >= SETTLED_SAMPLES and reached_ah > 0
    sweep.next_v = 2 * voltage_v - sweep.end_v
    sweep.end_v, sweep.end_current_a = voltage_v, way * point.current_a
    sweep.end_s, sweep.charge_ah = point.time_s, reached_ah
    if not np.isnan(point.temperature_c):
        sweep.temperature_sum_c += point.temperature_c
        sweep.temperature_count += 1

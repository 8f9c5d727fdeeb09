"""What happened between two samples: a gap, or so much charge."""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.gaps import BRIDGED_S, LONGEST_TAPER_S, LONGEST_USUAL_S, NEVER_A_GAP_S, USUAL_FACTOR

REST_C_RATE = 0.01  # less current than this is rest
BRIDGED_SHARE = 0.05  # of the capacity: the most that a bridged dropout may hold
USUAL_DECAY = 0.7
HIGHEST_TAPER_C_RATE = 0.5
TAPER_STEP_V = 0.003
STILL_V = 0.05  # a resting cell whose voltage moved more was used during the gap
EDGE_SHARE = 0.2  # a larger change of current between two samples is a step, not a ramp

# The last kept sample, and the interval that led up to it.
SAMPLE = record(
    time_s="f8",
    voltage_v="f8",
    current_a="f8",
    temperature_c="f8",
    soc_pct="f8",
    direction="i8",  # 1 on charge, -1 on discharge, 0 at rest
    interval_s="f8",  # 0 after a gap
    interval_ah="f8",
    odometer_ah="f8",
    previous_v="f8",
    previous_a="f8",
    previous_direction="i8",
    usual_s="f8",
    gap_s="f8",  # the gap before this sample, or 0
    stretch="i8",
    tapering="?",
    live="?",  # False before the first sample and after the end of a stream
    joined="?",  # no gap lies before this sample
)


@part
def direction_of(current_a: float, scale_ah: float) -> int:
    return int(current_a > REST_C_RATE * scale_ah) - int(current_a < -REST_C_RATE * scale_ah)


@part
def is_edge(from_a: float, to_a: float) -> bool:
    return abs(to_a - from_a) > EDGE_SHARE * max(abs(from_a), abs(to_a))


@part
def is_gap(
    last: Record, time_s: float, voltage_v: float, current_a: float, scale_ah: float
) -> bool:
    interval_s = time_s - last.time_s
    if not last.live or interval_s < 0:
        return True
    if interval_s <= NEVER_A_GAP_S:
        return False
    if _is_taper(last, voltage_v, current_a) and current_a < HIGHEST_TAPER_C_RATE * scale_ah:
        return interval_s > LONGEST_TAPER_S
    if interval_s > LONGEST_USUAL_S:
        return True
    # A logger that is slow from the start shows itself by two long intervals alike.
    if interval_s <= USUAL_FACTOR * last.usual_s or abs(interval_s - last.gap_s) < interval_s / 10:
        return False
    if interval_s <= BRIDGED_S:
        return abs(current_a) * interval_s / 3600 > BRIDGED_SHARE * scale_ah
    resting = last.direction == 0 and direction_of(current_a, scale_ah) == 0
    return not resting or abs(voltage_v - last.voltage_v) > STILL_V


@part
def move(
    point: Record, time_s: float, voltage_v: float, current_a: float, direction: int, gap: bool
) -> None:
    """Advance to the next sample, counting the charge on the way."""
    interval_s = time_s - point.time_s
    point.tapering = _is_taper(point, voltage_v, current_a)
    if gap:
        point.gap_s = interval_s if point.live else 0.0
        point.interval_s = point.interval_ah = 0.0
        point.stretch += 1
    else:
        point.gap_s = 0.0
        point.interval_s = interval_s
        point.interval_ah = _mean_current_a(point, current_a) * interval_s * (1 / 3600)
        point.odometer_ah += point.interval_ah
        point.usual_s = max(interval_s, USUAL_DECAY * point.usual_s)
    point.previous_v, point.previous_a = point.voltage_v, point.current_a
    point.previous_direction = point.direction
    point.time_s, point.voltage_v, point.current_a = time_s, voltage_v, current_a
    point.direction, point.live, point.joined = direction, True, not gap


@part
def _is_taper(last: Record, voltage_v: float, current_a: float) -> bool:
    falling = last.current_a / 4 < current_a < 0.98 * last.current_a
    return falling and last.direction == 1 and abs(voltage_v - last.voltage_v) <= TAPER_STEP_V


@part
def _mean_current_a(last: Record, current_a: float) -> float:
    trapezoid_a = (last.current_a + current_a) / 2
    if last.tapering:
        # Current decays exponentially. This is within 0.2% of the logarithmic mean.
        return (trapezoid_a + 2 * np.sqrt(last.current_a * current_a)) / 3
    if is_edge(last.current_a, current_a):
        return current_a  # a cycler's row describes the interval before it
    return trapezoid_a

"""The battery's recent past, condensed to the points that the cell model is fitted to.

A point is a mean over time, rests and braking included. The cell's equation is linear in the
current and its lags, so it holds for such means however the load was pulsed. A point ends when
the charge, the voltage or the load has moved on. The points are a ring, and the oldest makes way.
"""

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.jit import Record, part, record
from cellgauge.units import HOUR_S, ROOM_CELSIUS

WINDOW_POINTS = 128
FAST_LAG_S, SLOW_LAG_S = 120.0, 1200.0
# Of the capacity, to cross from one branch of the hysteresis towards the other.
BRANCH_SHARE, SLOW_BRANCH_SHARE = 0.025, 0.12

# How far one point reaches.
POINT_REACH_SHARE, POINT_REACH_V, POINT_REACH_C_RATE, POINT_REACH_S = 0.03, 0.06, 0.6, 3 * HOUR_S

_AVERAGED = (
    "voltage_v",
    "current_a",
    "fast_a",  # the current, lagged by FAST_LAG_S
    "slow_a",
    "branch",  # of the hysteresis: 1 after a charge, -1 after a discharge
    "slow_branch",
    "celsius",
)
# Running totals. A point holds how far each has grown since the point before.
_ACCUMULATED = (
    "read_ah",  # net, as the sensor read it
    "seconds",  # gaps included
    "hours",  # observed
    "zero_h",  # with a reading of zero
    "heating_h",  # on charge, and cold enough for a heater
    "charged_ah",
    "sampling_ah2",  # the variance that the sampling leaves in `read_ah`
)
_POINT_SUMS = record(**dict.fromkeys(_AVERAGED + _ACCUMULATED, "f8"))
WINDOW_POINT = record(**dict.fromkeys(_AVERAGED + _ACCUMULATED, "f4"), after_gap="?")
WINDOW = record(
    fast_v="f8",
    fast_a="f8",
    slow_a="f8",
    branch="f8",
    slow_branch="f8",
    from_ah="f8",  # these three are where the open point began
    from_v="f8",
    from_a="f8",
    after_gap="?",
    seconds="f8",
    sums=_POINT_SUMS,
    previous=_POINT_SUMS,
    count="i8",  # of all points ever
    points=(WINDOW_POINT, WINDOW_POINTS),
)


@part
def add(window: Record, point: Record, now: Record, frozen: bool, scale_ah: float) -> None:
    if frozen or not point.joined or not window.fast_v:
        _begin_a_stretch(window, point, now)
        return
    seconds, current_a = point.interval_s, point.current_a
    fast, slow = _settled(seconds * (1 / FAST_LAG_S)), _settled(seconds * (1 / SLOW_LAG_S))
    window.fast_v += fast * (point.voltage_v - window.fast_v)
    window.fast_a += fast * (current_a - window.fast_a)
    window.slow_a += slow * (current_a - window.slow_a)
    moved, way = abs(point.interval_ah) / scale_ah, np.sign(point.interval_ah)
    window.branch += _settled(moved * (1 / BRANCH_SHARE)) * (way - window.branch)
    window.slow_branch += _settled(moved * (1 / SLOW_BRANCH_SHARE)) * (way - window.slow_branch)

    sums = window.sums
    window.seconds += seconds
    sums.voltage_v += seconds * point.voltage_v
    sums.current_a += seconds * current_a
    sums.fast_a += seconds * window.fast_a
    sums.slow_a += seconds * window.slow_a
    sums.branch += seconds * window.branch
    sums.slow_branch += seconds * window.slow_branch
    sums.celsius += seconds * (ROOM_CELSIUS if np.isnan(now.temperature_c) else now.temperature_c)
    sums.read_ah += seconds * (now.odometer_ah + now.removed_ah + now.dropped_ah)
    sums.seconds += seconds * now.time_s
    sums.hours += seconds * now.observed_s * (1 / HOUR_S)
    sums.zero_h += seconds * now.zero_s * (1 / HOUR_S)
    sums.heating_h += seconds * now.heating_s * (1 / HOUR_S)
    sums.charged_ah += seconds * (now.moved_ah + now.odometer_ah) / 2
    sums.sampling_ah2 += seconds * (now.aliased_ah2 + now.untimed_ah2)
    if (
        abs(now.odometer_ah - window.from_ah) >= POINT_REACH_SHARE * scale_ah
        or abs(window.fast_v - window.from_v) >= POINT_REACH_V
        or abs(window.fast_a - window.from_a) >= POINT_REACH_C_RATE * scale_ah
        or window.seconds >= POINT_REACH_S
    ):
        close(window, now)


@part
def close(window: Record, now: Record) -> None:
    """End the open point, and begin the next."""
    window.from_ah, window.from_v, window.from_a = now.odometer_ah, window.fast_v, window.fast_a
    if window.seconds <= 0:
        return
    sums, previous, per_s = window.sums, window.previous, 1 / window.seconds
    point = window.points[window.count % WINDOW_POINTS]
    point.voltage_v, sums.voltage_v = sums.voltage_v * per_s, 0.0
    point.current_a, sums.current_a = sums.current_a * per_s, 0.0
    point.fast_a, sums.fast_a = sums.fast_a * per_s, 0.0
    point.slow_a, sums.slow_a = sums.slow_a * per_s, 0.0
    point.branch, sums.branch = sums.branch * per_s, 0.0
    point.slow_branch, sums.slow_branch = sums.slow_branch * per_s, 0.0
    point.celsius, sums.celsius = sums.celsius * per_s, 0.0
    point.read_ah = sums.read_ah * per_s - previous.read_ah
    point.seconds = sums.seconds * per_s - previous.seconds
    point.hours = sums.hours * per_s - previous.hours
    point.zero_h = sums.zero_h * per_s - previous.zero_h
    point.heating_h = sums.heating_h * per_s - previous.heating_h
    point.charged_ah = sums.charged_ah * per_s - previous.charged_ah
    point.sampling_ah2 = sums.sampling_ah2 * per_s - previous.sampling_ah2
    previous.read_ah, sums.read_ah = sums.read_ah * per_s, 0.0
    previous.seconds, sums.seconds = sums.seconds * per_s, 0.0
    previous.hours, sums.hours = sums.hours * per_s, 0.0
    previous.zero_h, sums.zero_h = sums.zero_h * per_s, 0.0
    previous.heating_h, sums.heating_h = sums.heating_h * per_s, 0.0
    previous.charged_ah, sums.charged_ah = sums.charged_ah * per_s, 0.0
    previous.sampling_ah2, sums.sampling_ah2 = sums.sampling_ah2 * per_s, 0.0
    point.after_gap, window.after_gap = window.after_gap, False
    window.seconds, window.count = 0.0, window.count + 1


@part
def _begin_a_stretch(window: Record, point: Record, now: Record) -> None:
    """Nobody saw how long this current has flowed, or what came before it."""
    window.fast_v = point.voltage_v
    window.fast_a = window.slow_a = point.current_a / 2
    window.branch = window.slow_branch = 0.0
    close(window, now)
    window.after_gap = True


@part
def _settled(time_constants: float) -> float:
    """Close to 1 - exp(-x), and quicker."""
    return 1 - 1 / (1 + time_constants * (1 + time_constants / 2))


def read(window: Record) -> NDArray[np.void]:
    """The points, oldest first."""
    count, points = int(window["count"]), window["points"]
    return points.take(np.arange(max(count - WINDOW_POINTS, 0), count) % WINDOW_POINTS)

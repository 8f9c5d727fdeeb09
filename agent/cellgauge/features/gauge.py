"""Updates the mark of the present, `now`, and the kernels that depend on it."""

import numpy as np

from cellgauge.features import exposure, frozen, impedance, marks, sampling, track, window
from cellgauge.features.jit import Record, part

LASTING_C_RATE = 0.02  # with this much current of late, the battery has a direction


@part
def add(settings: Record, state: Record, offset_a: float, scale_ah: float) -> None:
    """Bring the mark of the present up to the new sample. A sweep starts from the mark before."""
    now, point, landmarks = state.now, state.point, settings.landmarks
    if point.joined:
        _mark_the_start(state)
    elif now.voltage_v and marks.only_relaxed(
        now, point.voltage_v, point.current_a, landmarks, scale_ah
    ):
        now.bridged += 1
        now.rested_s += max(point.time_s - now.time_s, 0.0)
    elif now.voltage_v and marks.turned_at_empty(now, point, landmarks, scale_ah):
        now.bridged += marks.TURN_COUNTS_AS_GAPS
    else:
        now.link, now.linked_s, now.rested_s = now.link + 1, now.observed_s, 0.0
    now.time_s, now.observed_s = point.time_s, state.totals.observed_s
    now.odometer_ah = point.odometer_ah
    now.removed_ah += offset_a * point.interval_s * (1 / 3600)
    now.moved_ah += abs(point.interval_ah)
    now.voltage_v, now.current_a = point.voltage_v, point.current_a
    now.low_v = point.voltage_v + state.edges.low_v
    now.high_v = point.voltage_v + state.edges.high_v
    now.temperature_c = point.temperature_c
    now.rested_s = 0.0 if point.direction else now.rested_s + point.interval_s
    impedance.add(state.impedance, now, point, landmarks, scale_ah)
    if abs(now.slow_a) > LASTING_C_RATE * scale_ah:
        now.way = np.sign(now.slow_a)
    frozen.add(state.sensor, now, point, landmarks, scale_ah)
    sampling.add(state.sampling, now, point, state.sensor, scale_ah)
    window.add(state.window, point, now, state.sensor.frozen, scale_ah)
    exposure.add(state.exposure, point, now.voltage_v - now.drop_v >= landmarks.high_v)
    place = point.odometer_ah / (track.SLOT_SHARE * scale_ah)
    track.add(state.up, 1, point, now, state.edges.high_v, place)
    track.add(state.down, -1, point, now, state.edges.low_v, place)
    if not point.joined:
        _mark_the_start(state)


@part
def _mark_the_start(state: Record) -> None:
    if state.point.direction == 1 and not state.charge.open:
        marks.begin(state.charge_ends, state.now)
    elif state.point.direction == -1 and not state.discharge.open:
        marks.begin(state.discharge_ends, state.now)

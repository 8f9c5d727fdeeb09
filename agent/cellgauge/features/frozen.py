"""Detects frozen readings: they repeat to the last digit while current should move them."""

from cellgauge.features.jit import Record, part, record

FROZEN_C_RATE, FROZEN_SHARE, FROZEN_SAMPLES = 0.03, 0.03, 10
NOISY_SENSOR_SHARE = 0.8  # in a noisy sensor, so many currents differ from the one before
LIVELINESS_WEIGHT = 0.005
LEAST_OCV_SLOPE_V, LEAST_FLAT_SLOPE_V = 0.2, 0.015  # over the whole capacity

SENSOR = record(
    offset_a="f8",
    step_v="f8",  # the smallest change seen
    liveliness="f8",
    soc_pct="f8",
    repeats="i8",
    repeated_ah="f8",
    current_varied="?",
    frozen="?",
    frozen_told="?",
)


@part
def add(sensor: Record, now: Record, point: Record, landmarks: Record, scale_ah: float) -> None:
    change_v = abs(point.voltage_v - point.previous_v)
    if change_v > 1e-7 and (change_v < sensor.step_v or not sensor.step_v):
        sensor.step_v = change_v
    flat = landmarks.flat_from_v <= point.voltage_v - now.drop_v <= landmarks.flat_to_v
    flat |= landmarks.flat_from_v <= point.voltage_v <= landmarks.flat_to_v
    _watch_repeats(sensor, now, point, flat, landmarks, scale_ah)


@part
def fault_changed(sensor: Record) -> bool:
    flips = sensor.frozen != sensor.frozen_told
    sensor.frozen_told = sensor.frozen
    return flips


@part
def _watch_repeats(
    sensor: Record, now: Record, point: Record, flat: bool, landmarks: Record, scale_ah: float
) -> None:
    same_v, same_a = point.voltage_v == point.previous_v, point.current_a == point.previous_a
    # A charger may hold a voltage exactly, and a cycler may hold v_min. No load holds any other,
    # except on a plateau.
    should_move = point.direction == -1 and point.voltage_v > landmarks.floor_v and not flat
    flowing = abs(point.current_a) > FROZEN_C_RATE * scale_ah
    soc_moved = abs(point.soc_pct - sensor.soc_pct) > 0
    sensor.soc_pct = point.soc_pct
    if soc_moved or not (same_v and (same_a or should_move) and point.joined):
        sensor.repeats, sensor.repeated_ah, sensor.frozen = 0, 0.0, False
        sensor.current_varied = False
        if flowing:
            sensor.liveliness += LIVELINESS_WEIGHT * ((0.0 if same_a else 1.0) - sensor.liveliness)
        return
    if not flowing:
        return
    sensor.repeats += 1
    sensor.current_varied |= not same_a
    sensor.repeated_ah += abs(point.interval_ah)
    if sensor.repeats < FROZEN_SAMPLES:
        sensor.liveliness *= 1 - LIVELINESS_WEIGHT
        return
    needed_share = FROZEN_SHARE
    if sensor.current_varied or sensor.liveliness <= NOISY_SENSOR_SHARE:
        slope_v = LEAST_FLAT_SLOPE_V if flat else LEAST_OCV_SLOPE_V
        needed_share = max(needed_share, sensor.step_v / slope_v)
    if sensor.frozen or sensor.repeated_ah >= needed_share * scale_ah:
        now.frozen_ah += sensor.repeated_ah
        now.link, now.linked_s = now.link + 1, now.observed_s
        sensor.frozen, sensor.repeated_ah = True, 0.0

"""What gives a bad current sensor away: no charge flows without the voltage answering.

- Idle: a steady current while the voltage stands still, where the curve is not flat.
- Sag: the reading is zero, yet the voltage falls where it should recover, or have settled.
- Frozen: the readings repeat to the last digit while the battery should be moving.

This only keeps the totals. `health/sensor` draws the conclusions.
"""

from cellgauge.features.jit import Record, part, record

SMOOTHING = 0.25  # of each new reading
ZERO_C = 0.001
ZERO_SAMPLES = 3  # fewer are a current passing through zero
SAG_AFTER_S, SAG_V, SAG_NOISES = 120.0, 0.003, 3.0
RELAXED_S, RELAXES_V, LFP_PLATEAU_V = 1800.0, 0.05, 3.335
DRAWN_SHARE = 0.05  # after a shorter discharge, a cell may still relax from the charge before
SWITCHED_V = 0.05  # in one sample at rest: another battery, not a load
NOISE_WEIGHT = 0.05
IDLE_C = 0.06
IDLE_OF_PEAK = 0.25  # nearer to the charger's own current, it may be a slow taper
IDLE_SHARE, TAPER_SHARE = 0.02, 0.15
STILL_V, STEADY_SHARE = 0.003, 0.1
FROZEN_C, FROZEN_SHARE, FROZEN_SAMPLES = 0.03, 0.03, 10
LIVELY = 0.8  # of its currents differ from the one before, in a sensor with noise
LIVELINESS_WEIGHT = 0.005
LEAST_SLOPE_V, LEAST_FLAT_SLOPE_V = 0.2, 0.015  # over the whole capacity

SENSOR = record(
    offset_a="f8",
    smooth_v="f8",
    smooth_a="f8",
    step_v="f8",  # the smallest change seen
    peak_a="f8",
    zeros="i8",
    noise_v="f8",
    drawn_ah="f8",
    recovered_v="f8",
    sagged="?",
    still_v="f8",
    still_a="f8",
    still_s="f8",
    still_ah="f8",
    liveliness="f8",
    soc_pct="f8",
    repeats="i8",
    repeated_ah="f8",
    current_varied="?",
    frozen="?",
    frozen_told="?",
)


@part
def add(
    sensor: Record, now: Record, point: Record, reading_a: float, landmarks: Record, scale_ah: float
) -> None:
    change_v = abs(point.voltage_v - point.previous_v)
    if change_v > 1e-7 and (change_v < sensor.step_v or not sensor.step_v):
        sensor.step_v = change_v
    weight = SMOOTHING if point.joined else 1.0
    sensor.smooth_v += weight * (point.voltage_v - sensor.smooth_v)
    sensor.smooth_a += weight * (reading_a - sensor.smooth_a)
    flat = landmarks.flat_from_v <= point.voltage_v - now.drop_v <= landmarks.flat_to_v
    flat |= landmarks.flat_from_v <= point.voltage_v <= landmarks.flat_to_v
    sensor.drawn_ah = min(max(sensor.drawn_ah - point.interval_ah, 0.0), 2 * DRAWN_SHARE * scale_ah)
    _watch_zeros(sensor, now, point, abs(reading_a) <= ZERO_C * scale_ah, landmarks, scale_ah)
    # In the cold, a real charge lifts LFP's plateau by more than its resistance says.
    lifted = landmarks.lfp and reading_a > IDLE_C * scale_ah and point.voltage_v > landmarks.knee_v
    _watch_idling(sensor, now, point, flat or lifted, scale_ah)
    _watch_repeats(sensor, now, point, flat, landmarks, scale_ah)


@part
def changes_its_mind(sensor: Record) -> bool:
    flips = sensor.frozen != sensor.frozen_told
    sensor.frozen_told = sensor.frozen
    return flips


@part
def _watch_zeros(
    sensor: Record, now: Record, point: Record, zero: bool, landmarks: Record, scale_ah: float
) -> None:
    if not point.joined:
        sensor.drawn_ah = 0.0
    if not (zero and point.joined):
        sensor.zeros, sensor.recovered_v, sensor.sagged = 0, 0.0, False
        return
    sensor.zeros += 1
    if sensor.zeros == 1:  # or the mean would still be coming down the knee
        sensor.smooth_v = point.voltage_v
    if sensor.zeros < ZERO_SAMPLES:
        return
    now.zero_s += point.interval_s
    if now.rested_s < SAG_AFTER_S:
        return
    change_v = abs(point.voltage_v - point.previous_v)
    sensor.noise_v += NOISE_WEIGHT * (change_v - sensor.noise_v)
    if change_v > SWITCHED_V:
        sensor.drawn_ah = 0.0
        sensor.recovered_v = 0.0
    if sensor.sagged:
        return
    if now.way < 0 and sensor.drawn_ah > DRAWN_SHARE * scale_ah:
        sensor.recovered_v = max(sensor.recovered_v, sensor.smooth_v)
        least_v = SAG_V + sensor.step_v + SAG_NOISES * sensor.noise_v
        sensor.sagged = sensor.recovered_v - sensor.smooth_v > least_v
    elif now.way > 0:
        sensor.sagged = _sags_after_a_charge(sensor, now, landmarks)
    now.sags += sensor.sagged


@part
def _sags_after_a_charge(sensor: Record, now: Record, landmarks: Record) -> bool:
    """Relaxation falls too, but soon stops, and leaves a full LFP cell above its plateau."""
    if landmarks.lfp or now.rested_s > RELAXED_S:
        sensor.recovered_v = max(sensor.recovered_v, sensor.smooth_v)
    if landmarks.lfp:
        return sensor.recovered_v >= landmarks.full_v and sensor.smooth_v < LFP_PLATEAU_V
    return landmarks.graphite and sensor.recovered_v - sensor.smooth_v > RELAXES_V


@part
def _watch_idling(sensor: Record, now: Record, point: Record, flat: bool, scale_ah: float) -> None:
    size_a, still_v = abs(sensor.smooth_a), STILL_V + sensor.step_v
    sensor.peak_a = max(sensor.peak_a, size_a)
    idle = (
        size_a > ZERO_C * scale_ah
        and point.joined
        and not (flat or sensor.frozen)
        and abs(sensor.smooth_v - sensor.still_v) <= still_v
        and abs(sensor.smooth_a - sensor.still_a) <= STEADY_SHARE * size_a + ZERO_C * scale_ah
    )
    if idle:
        sensor.still_s += point.interval_s
        sensor.still_ah += sensor.smooth_a * point.interval_s * (1 / 3600)
        small = size_a < min(IDLE_C * scale_ah, IDLE_OF_PEAK * sensor.peak_a)
        needed_share = max(IDLE_SHARE if small else TAPER_SHARE, still_v * (1 / LEAST_SLOPE_V))
        if abs(sensor.still_ah) < needed_share * scale_ah:
            return
        now.idle_s += sensor.still_s
        now.idle_ah += sensor.still_ah
        now.idle_v = sensor.smooth_v
    sensor.still_v, sensor.still_a = sensor.smooth_v, sensor.smooth_a
    sensor.still_s = sensor.still_ah = 0.0


@part
def _watch_repeats(
    sensor: Record, now: Record, point: Record, flat: bool, landmarks: Record, scale_ah: float
) -> None:
    same_v, same_a = point.voltage_v == point.previous_v, point.current_a == point.previous_a
    # A charger may hold a voltage exactly, and a cycler may hold v_min. No load holds any other,
    # except on a plateau.
    unheld = point.direction == -1 and point.voltage_v > landmarks.floor_v and not flat
    flowing = abs(point.current_a) > FROZEN_C * scale_ah
    alive = abs(point.soc_pct - sensor.soc_pct) > 0
    sensor.soc_pct = point.soc_pct
    if alive or not (same_v and (same_a or unheld) and point.joined):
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
    if sensor.current_varied or sensor.liveliness <= LIVELY:
        slope_v = LEAST_FLAT_SLOPE_V if flat else LEAST_SLOPE_V
        needed_share = max(needed_share, sensor.step_v / slope_v)
    if sensor.frozen or sensor.repeated_ah >= needed_share * scale_ah:
        now.frozen_ah += sensor.repeated_ah
        now.link, now.linked_s = now.link + 1, now.observed_s
        sensor.frozen, sensor.repeated_ah = True, 0.0

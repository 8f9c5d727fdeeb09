"""The constant-current steps of a charge, and the constant-voltage stage after them.

Step features follow Tao et al., Energy Environ. Sci. (2025), doi 10.1039/d4ee03839h.

A sample off the present level opens a candidate, which becomes a step once it has lasted. A
slow taper also looks level for a while, so a candidate that holds the voltage must wait.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record

MAX_STEPS = 64  # past this, the newest step replaces the one before it
LEVEL_SHARE = 0.025  # above the 2% dips of a cycler, below the 3.3% of a small step
LEVEL_FLOOR_C_RATE = 0.005
LASTS_S = 30.0
LASTS_SAMPLES = 3
CV_TOLERANCE_V = 0.015
# A candidate that holds the voltage is a step if it came at once, lasts so long and has so much
# current. No taper stays level for that long at such a current.
HELD_LASTS_S, HELD_LOWEST_C_RATE = 90.0, 0.2
TAPERED_SHARE = 0.9  # the current must fall below this share of its level for a CV stage
SLOPE_SPAN_S = 10.0
TRANSITION_SAMPLES = 2  # with more samples and time between them, two steps do not adjoin
TRANSITION_S = 30.0

VOLTAGE_READING = record(time_s="f8", voltage_v="f8")
STEP = record(
    count="i8",
    sum_a="f8",
    skipped="i8",  # samples between the step before and this one
    abrupt="?",
    from_s="f8",  # the interval before the first sample belongs to the step
    from_ah="f8",
    to_ah="f8",
    first_a="f8",
    last_a="f8",
    first=VOLTAGE_READING,
    last=VOLTAGE_READING,
    lowest=VOLTAGE_READING,
    mark=VOLTAGE_READING,  # two recent readings, for the slope at the end
    older_mark=VOLTAGE_READING,
    mark_count="i8",
)
STEP_FEATURES = record(
    current_a="f8",
    duration_s="f8",
    cutoff_v="f8",
    charge_ah="f8",
    gradient_v_per_s="f8",
    lumped_ohm="f8",
    ohmic_ohm="f8",
    ohmic_interval_s="f8",
)
STEPS = record(
    count="i8",
    omitted="i8",
    off_level="i8",  # samples since the last one of the present step
    hold_v="f8",
    hold_a="f8",
    held_s="f8",
    latest_a="f8",
    jump_v="f8",  # into the present step
    cc_s="f8",
    cv_s="f8",
    present=STEP,
    candidate=STEP,
    features=(STEP_FEATURES, MAX_STEPS),
)


@part
def begin(steps: Record) -> None:
    steps.count = steps.omitted = steps.off_level = 0
    steps.held_s = steps.latest_a = 0.0


@part
def add(steps: Record, point: Record, from_ah: float, to_ah: float, scale_ah: float) -> None:
    voltage_v, current_a, floor_a = point.voltage_v, point.current_a, LEVEL_FLOOR_C_RATE * scale_ah
    present, candidate = steps.present, steps.candidate
    previous_a, steps.latest_a = steps.latest_a, current_a
    if steps.count and steps.off_level < LASTS_SAMPLES and _on_level(present, current_a, floor_a):
        _extend(present, point, to_ah)
        steps.off_level, steps.held_s = 0, 0.0
        return

    if steps.off_level == 0:
        steps.hold_v = max(voltage_v, present.last.voltage_v) if steps.count else voltage_v
        steps.hold_a = present.last_a if steps.count else current_a
    held = abs(voltage_v - steps.hold_v) <= CV_TOLERANCE_V
    if held:
        steps.held_s += point.interval_s
    elif voltage_v > steps.hold_v and current_a < steps.hold_a * TAPERED_SHARE:
        steps.hold_v = voltage_v  # a charger that tapers before its limit is followed up to it
    if steps.off_level == 0 or not _on_level(candidate, current_a, floor_a):
        _open(candidate, point, from_ah, steps.off_level)
        candidate.abrupt = abs(current_a - previous_a) > max(LEVEL_SHARE * current_a, floor_a)
    _extend(candidate, point, to_ah)
    steps.off_level += 1

    if (candidate.abrupt or not held) and _has_lasted(candidate, LASTS_S):
        if steps.count and _on_level(present, candidate.sum_a / candidate.count, floor_a):
            _absorb(present, candidate)
            steps.off_level, steps.held_s = 0, 0.0
        elif not held or (_has_lasted(candidate, HELD_LASTS_S) and _is_step(candidate, scale_ah)):
            _confirm(steps)


@part
def finish(steps: Record, scale_ah: float) -> None:
    """Fill in `features`, `cc_s` and `cv_s`. NaN stands for what was not measured."""
    candidate = steps.candidate
    only_level = steps.count == 0 and candidate.skipped <= TRANSITION_SAMPLES
    if steps.off_level and _has_lasted(candidate, LASTS_S):  # noqa: SIM102
        if only_level or _is_step(candidate, scale_ah):
            _confirm(steps)

    if steps.count:
        _set_features(steps.features[steps.count - 1], steps.present)
    tapered = steps.off_level >= 2 and steps.latest_a < TAPERED_SHARE * steps.hold_a
    steps.cc_s = steps.features[steps.count - 1].duration_s if steps.count else 0.0
    steps.cv_s = steps.held_s if tapered else 0.0


@part
def _measure_change(features: Record, before: Record, after: Record) -> None:
    """The ohmic resistance at a change of step.

    The voltage goes on rising between two samples, which would swamp a small step. That rise is
    subtracted.
    """
    interval_s = after.first.time_s - before.last.time_s
    jump_a = after.first_a - before.last_a
    mean_share = (after.first_a + before.last_a) / (2 * before.last_a)
    drift_v = _slope(before.older_mark, before.last) * interval_s * mean_share
    if abs(jump_a) > LEVEL_SHARE * before.last_a:
        ohmic_ohm = (after.first.voltage_v - before.last.voltage_v - drift_v) / jump_a
        if ohmic_ohm > 0:
            features.ohmic_ohm, features.ohmic_interval_s = ohmic_ohm, interval_s


@part
def _adjoin(before: Record, after: Record) -> bool:
    prompt = after.first.time_s - before.last.time_s <= TRANSITION_S
    unpaused = after.skipped > 0 or after.from_s - before.last.time_s < 1e-3
    return prompt or (unpaused and after.skipped <= TRANSITION_SAMPLES)


@part
def _on_level(step: Record, current_a: float, floor_a: float) -> bool:
    tolerance = max(LEVEL_SHARE * step.sum_a, floor_a * step.count)
    return abs(current_a * step.count - step.sum_a) <= tolerance


@part
def _has_lasted(step: Record, duration_s: float) -> bool:
    return step.count >= LASTS_SAMPLES and step.last.time_s - step.from_s >= duration_s


@part
def _is_step(step: Record, scale_ah: float) -> bool:
    at_once = step.abrupt and step.skipped <= TRANSITION_SAMPLES
    return at_once and step.sum_a >= HELD_LOWEST_C_RATE * scale_ah * step.count


@part
def _open(step: Record, point: Record, from_ah: float, skipped: int) -> None:
    step.count, step.sum_a, step.skipped, step.mark_count = 0, 0.0, skipped, 1
    step.from_s, step.from_ah = point.time_s - point.interval_s, from_ah
    step.first_a = point.current_a
    _note(step.first, point)
    _note(step.lowest, point)
    _note(step.mark, point)
    _note(step.older_mark, point)


@part
def _extend(step: Record, point: Record, to_ah: float) -> None:
    step.count += 1
    step.sum_a += point.current_a
    step.last_a, step.to_ah = point.current_a, to_ah
    _note(step.last, point)
    if point.voltage_v < step.lowest.voltage_v:
        _note(step.lowest, point)
    if step.count - step.mark_count >= 2 and point.time_s - step.mark.time_s >= SLOPE_SPAN_S:
        _copy(step.older_mark, step.mark)
        _note(step.mark, point)
        step.mark_count = step.count


@part
def _absorb(step: Record, later: Record) -> None:
    """Joins a candidate to the step, when the current has come back to the step's level."""
    step.mark_count = step.count + later.mark_count
    step.count += later.count
    step.sum_a += later.sum_a
    step.last_a, step.to_ah = later.last_a, later.to_ah
    _copy(step.last, later.last)
    _copy(step.mark, later.mark)
    _copy(step.older_mark, later.older_mark)


@part
def _confirm(steps: Record) -> None:
    """The candidate becomes the present step."""
    present, candidate = steps.present, steps.candidate
    if steps.count:
        features = steps.features[steps.count - 1]
        _set_features(features, present)
        steps.jump_v = candidate.first.voltage_v - present.last.voltage_v
        if _adjoin(present, candidate):
            _measure_change(features, present, candidate)
            candidate.from_s, candidate.from_ah = present.last.time_s, present.to_ah
    steps.present = candidate
    steps.omitted += steps.count == MAX_STEPS
    steps.count = min(steps.count + 1, MAX_STEPS)
    steps.off_level, steps.held_s = 0, 0.0


@part
def _set_features(features: Record, step: Record) -> None:
    features.current_a = step.sum_a / step.count
    features.duration_s = step.last.time_s - step.from_s
    features.cutoff_v = step.last.voltage_v
    features.charge_ah = step.to_ah - step.from_ah
    features.gradient_v_per_s = _slope(step.first, step.last)
    features.lumped_ohm = (step.last.voltage_v - step.first.voltage_v) / features.current_a
    features.ohmic_ohm = features.ohmic_interval_s = np.nan


@part
def _slope(first: Record, last: Record) -> float:
    span_s = last.time_s - first.time_s
    return (last.voltage_v - first.voltage_v) / span_s if span_s > 1e-6 else 0.0


@part
def _copy(reading: Record, source: Record) -> None:
    reading.time_s, reading.voltage_v = source.time_s, source.voltage_v


@part
def _note(reading: Record, point: Record) -> None:
    """Apart from `_copy`, as numba would warn that it takes a point for a reading."""
    reading.time_s, reading.voltage_v = point.time_s, point.voltage_v

"""What the samples may have missed of the charge, as running totals in the mark.

- While the reading is zero, a small load may hide in the sensor's dead band.
- A charge in the cold may partly feed a heater.
- A current that jumps to and fro from sample to sample is aliased, as by ripple or slow polling.
- A step within a long interval has no known time. This error and aliasing are random, and add up as
  variances.
- A reading of zero to which the voltage does not respond is a dropout: the current went on.
"""

from cellgauge.features.interval import is_edge
from cellgauge.features.jit import Record, part, record
from cellgauge.units import HOUR_S

ZERO_C_RATE = 0.001
ZERO_SAMPLES = 3  # fewer are a current passing through zero
HEATER_CELSIUS = 12.0
TIMED_S = 60.0  # a cycler's row lies at the step, and any other logger's this near
RESPONSE_C_RATE = 0.05  # when a current this large ends, the voltage must respond
LEAST_V_PER_C_RATE = 0.012  # by at least so much
LONGEST_DROPOUT_SAMPLES = 8

SAMPLING = record(
    change_a="f8",  # of the interval before
    interval_s="f8",
    held_a="f8",  # the last current that was not zero, and its voltage
    held_v="f8",
    zeros="i8",
    unanswered_ah="f8",  # what it would have moved since, with the voltage still under load
)


@part
def add(sampling: Record, now: Record, point: Record, sensor: Record, scale_ah: float) -> None:
    change_a = point.current_a - point.previous_a if point.joined else 0.0
    hours = min(point.interval_s, sampling.interval_s) * (1 / HOUR_S)
    now.aliased_ah2 += hours**2 * max(-change_a * sampling.change_a, 0.0)
    if point.interval_s > TIMED_S and is_edge(point.previous_a, point.current_a):
        untimed_ah = change_a * (point.interval_s - TIMED_S) * (1 / HOUR_S)
        now.untimed_ah2 += 0.0 if point.tapering else untimed_ah**2 / 3
    sampling.change_a, sampling.interval_s = change_a, point.interval_s
    now.interval_s = point.usual_s
    if point.direction == 1 and point.temperature_c < HEATER_CELSIUS:
        now.heating_s += point.interval_s

    reading_a = point.current_a + sensor.offset_a if point.current_a else 0.0
    if abs(reading_a) <= ZERO_C_RATE * scale_ah and point.joined:
        _add_a_zero(sampling, now, point, sensor.step_v, scale_ah)
        return
    if point.joined and point.current_a * sampling.held_a > 0:  # back, and flowing the same way
        now.dropped_ah += sampling.unanswered_ah
    sampling.held_a, sampling.held_v = point.current_a, point.voltage_v
    sampling.zeros, sampling.unanswered_ah = 0, 0.0


@part
def _add_a_zero(
    sampling: Record, now: Record, point: Record, step_v: float, scale_ah: float
) -> None:
    """`step_v` is the voltage's resolution, which must be fine enough to show a response."""
    sampling.zeros += 1
    if sampling.zeros >= ZERO_SAMPLES:
        now.zero_s += point.interval_s
    held_c = sampling.held_a / scale_ah
    least_v = LEAST_V_PER_C_RATE * abs(held_c)
    responded = (sampling.held_v - point.voltage_v) * held_c >= least_v * abs(held_c)
    could_respond = abs(held_c) > RESPONSE_C_RATE and 3 * least_v > step_v
    if could_respond and not responded and sampling.zeros <= LONGEST_DROPOUT_SAMPLES:
        sampling.unanswered_ah += sampling.held_a * point.interval_s * (1 / HOUR_S)
    else:
        sampling.held_a = sampling.unanswered_ah = 0.0

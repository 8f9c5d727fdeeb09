"""Sorts out a stream's samples that go back in time: repeats, strays, or a clock that stepped back.

A repeat matches what was seen at that time. Memory is bounded, so only landmarks are kept: every
recent sample, and fewer of the older ones. A run of old times that passes a landmark without
matching it is new data on a new clock.

A stream cannot wait for later samples, so this decides at once and never changes a time. A step
back costs a few samples and counts as a gap. A file can be read ahead, so
`sources/logs/timing/clock.py` mends its times first, and loses nothing.
"""

from enum import IntEnum

import numpy as np

from cellgauge.features.jit import Record, part, record

RING = 64  # landmarks kept of every sample, of every 16th and of every 256th
RING_STRIDE = 16
RINGS = 3
DOUBLINGS = 40  # and samples 1, 2, 4, 8 and so on, to know a log that is sent again from its start
STRAYS_BEFORE_STEP = 3  # fewer are late deliveries, not a new clock
LONGEST_WAIT_SAMPLES = 300  # samples to wait for a landmark, unless one has matched

LANDMARK = record(time_s="f8", value="f8")
CLOCK = record(
    count="i8",
    latest_s="f8",
    doubted="i8",
    strays="i8",
    due_s="f8",  # the landmark that this run of old times must match next
    repeating="?",
    landmarks=(LANDMARK, RINGS * RING + DOUBLINGS),
)


class Timing(IntEnum):
    NEW = 0
    REPEATED = 1
    OUT_OF_ORDER = 2
    STEPPED_BACK = 3


@part
def classify(clock: Record, time_s: float, value: float) -> Timing:
    """`value` is a checksum of the sample's readings. A sample that is kept changes no state."""
    if clock.count == 0 or time_s > clock.latest_s:
        return Timing.NEW
    next_s, matched = np.inf, False
    for index in range(len(clock.landmarks)):
        landmark = clock.landmarks[index]
        matched |= landmark.time_s == time_s and landmark.value == value
        if time_s < landmark.time_s < next_s:
            next_s = landmark.time_s
    if matched:
        clock.repeating, clock.due_s, clock.doubted, clock.strays = True, next_s, 1, 0
        return Timing.REPEATED
    if time_s == clock.latest_s:
        return Timing.NEW  # a cycler logs both sides of a step at the same time
    if clock.strays + 1 >= STRAYS_BEFORE_STEP:
        return Timing.STEPPED_BACK

    if clock.doubted == 0:
        clock.due_s = next_s
    clock.doubted += 1
    before_first = time_s < clock.landmarks[RINGS * RING].time_s
    waited_too_long = clock.doubted > LONGEST_WAIT_SAMPLES and not clock.repeating
    if time_s > clock.due_s or before_first or waited_too_long:
        clock.strays += 1
        clock.repeating = False
    return Timing.REPEATED if clock.repeating else Timing.OUT_OF_ORDER


@part
def remember(clock: Record, time_s: float, value: float) -> None:
    if clock.count == 0 or time_s < clock.latest_s:
        clock.count = 0
        for index in range(len(clock.landmarks)):
            _set_landmark(clock, index, time_s, value)
    clock.count += 1
    clock.latest_s = time_s
    if clock.doubted:
        clock.doubted, clock.strays, clock.repeating = 0, 0, False

    number = clock.count
    for ring in range(RINGS):
        _set_landmark(clock, ring * RING + number % RING, time_s, value)
        if number % RING_STRIDE:
            break
        number //= RING_STRIDE
    if clock.count & (clock.count - 1) == 0:
        doubling = min(int(np.log2(clock.count)), DOUBLINGS - 1)
        _set_landmark(clock, RINGS * RING + doubling, time_s, value)


@part
def _set_landmark(clock: Record, index: int, time_s: float, value: float) -> None:
    landmark = clock.landmarks[index]
    landmark.time_s, landmark.value = time_s, value

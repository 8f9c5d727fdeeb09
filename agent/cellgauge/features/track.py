"""Voltage and current along the battery's net charge: the latest pass in one direction.

Each slot holds means over time, rests and braking included. In a linear cell those obey Ohm's law
with the whole steady resistance, however the load was pulsed. The slots are a ring on the odometer.
"""

from typing import Annotated

import numpy as np

from cellgauge.features.jit import Array, Matrix, Record, kernel, part, record
from cellgauge.features.phases import Track

SLOTS = 96
SLOT_SHARE = 1 / 64  # of the capacity
PASS_BEGINS_AT = 0.05  # of a slot: a rest before that belongs to the turn, not to the pass

TRACK = record(
    start="f8",  # in slots, rising with the pass
    total_s="f8",
    total_ah="f8",
    odometer_ahs="f8",
    voltage_vs="f8",
    edge_vs="f8",
    odometer_ah=("f8", SLOTS),
    voltage_v=("f4", SLOTS),  # 0 in an empty slot
    current_a=("f4", SLOTS),
    edge_v=("f4", SLOTS),
    observed_s=("f4", SLOTS),
)


@part
def add(track: Record, way: int, point: Record, now: Record, edge_v: float, place: float) -> None:
    """`place` is the odometer in slots. `edge_v` is the leading cell's voltage over the mean."""
    reached = way * place
    if reached < track.start or not point.joined:
        _restart(track, reached)
        return
    if point.direction != way and reached < track.start + PASS_BEGINS_AT and not track.total_s:
        return
    interval_s = point.interval_s
    same_load = abs(point.current_a - point.previous_a) <= 0.2 * abs(point.current_a)
    if same_load or point.tapering:
        voltage_v = (point.voltage_v + point.previous_v) / 2
    else:
        voltage_v = point.voltage_v
    track.total_s += interval_s
    track.total_ah += point.interval_ah
    track.odometer_ahs += (point.odometer_ah - point.interval_ah / 2) * interval_s
    track.voltage_vs += voltage_v * interval_s
    track.edge_vs += edge_v * interval_s
    first = np.floor(track.start + 0.5)
    if reached >= first + 1 and track.total_s > 0:
        _write(track, int(first), int(min(reached - first, SLOTS)), now.observed_s)
        _restart(track, reached)


@part
def _write(track: Record, first: int, count: int, observed_s: float) -> None:
    for skipped in range(first, first + count):
        track.voltage_v[skipped % SLOTS] = 0.0
    slot, per_s = first % SLOTS, 1 / track.total_s
    track.odometer_ah[slot] = track.odometer_ahs * per_s
    track.voltage_v[slot] = track.voltage_vs * per_s
    track.current_a[slot] = 3600 * track.total_ah * per_s
    track.edge_v[slot] = track.edge_vs * per_s
    track.observed_s[slot] = observed_s


@part
def _restart(track: Record, reached: float) -> None:
    track.start = reached
    track.total_s = track.total_ah = track.odometer_ahs = track.voltage_vs = track.edge_vs = 0.0


def read(track: Record, since_s: float) -> Track:
    """The slots written after that observed time, from the emptiest up."""
    table = np.empty((len(Track._fields), SLOTS))
    count = tabulate(track, since_s, table)
    return Track._make(table[:, :count])


@kernel
def tabulate(
    track: Annotated[Record, Array(TRACK, dimensions=0)], since_s: float, table: Matrix
) -> int:
    """Fills a column for each such slot, and counts them."""
    count, since_s = 0, float(np.float32(since_s))  # as the slots hold their times
    for slot in range(SLOTS):
        if _is_newer(track, slot, since_s):
            odometer_ah, place = track.odometer_ah[slot], 0
            for other in range(SLOTS):
                other_ah = track.odometer_ah[other]
                lower = (other_ah < odometer_ah) | ((other_ah == odometer_ah) & (other < slot))
                place += lower & _is_newer(track, other, since_s)
            table[0, place], table[1, place] = odometer_ah, track.voltage_v[slot]
            table[2, place], table[3, place] = track.current_a[slot], track.edge_v[slot]
            table[4, place] = track.observed_s[slot]
            count += 1
    return count


@part
def _is_newer(track: Record, slot: int, since_s: float) -> bool:
    return (track.voltage_v[slot] > 0) & (track.observed_s[slot] > since_s)

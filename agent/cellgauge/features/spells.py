"""How far each cell's voltage stands from the others, as means over spells.

A spell is some minutes or hours of similar charge and load. Its mean does not depend on the order
in which a BMS reads its cells, nor on their arriving later than the current. Finished spells wait
in a ring until a sweep or a day ends.
"""

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.features.jit import Record, part, record
from cellgauge.samples import Floats
from cellgauge.units import HOUR_S

SPELLS_KEPT = 48
READ_EVERY_S = 4.0  # closer readings add little but work
SHORTEST_SPELL_S, LONGEST_SPELL_S = 120.0, 3 * HOUR_S
LONGEST_READING_S = 900.0
# How far one spell reaches.
SPELL_REACH_SHARE, SPELL_REACH_V, SPELL_REACH_C_RATE = 0.06, 0.08, 0.3

SPELL = record(
    time_s="f8",
    odometer_ah="f8",
    link="f8",  # as in the mark
    seconds="f4",
    reach="f4",  # how far its charge ran to either side of the mean, as a share of the capacity
    voltage_v="f4",  # of the mean cell
    drop_v="f4",
    c_rate="f4",
    branch="f4",  # of the hysteresis: 1 after a charge, -1 after a discharge
    skew_v="f4",  # how far a cell's mean may be off, if the cells are not read at one instant
)
SPELLS = record(
    read_s="f8",  # the last reading
    read_v="f8",
    from_s="f8",  # these four are where the open spell began
    from_ah="f8",
    from_v="f8",
    from_a="f8",
    readings="f8",
    moved="f8",  # from there, added up over the readings
    sums=record(**dict.fromkeys(SPELL.names or (), "f8")),
    count="i8",  # since they were last taken
    finished=(SPELL, SPELLS_KEPT),
)
# Each cell's part.
CELL_FIELDS = {"sum_v": "f8", "readings": "f8", "above_mean_v": ("f4", SPELLS_KEPT)}


@part
def add(state: Record, cells: NDArray[np.void], readings_v: Floats, scale_ah: float) -> None:
    spells, now, window, joined = state.spells, state.now, state.window, state.point.joined
    if abs(now.time_s - spells.read_s) < READ_EVERY_S and joined:
        return
    if spells.readings and _has_moved_on(spells, now, window, joined, scale_ah):
        close(spells, cells)
    mean_v = _mean_v(readings_v)
    if np.isnan(mean_v):
        return
    if state.edges.extremes_only and now.low_v < now.high_v:
        mean_v = now.voltage_v
    for index in range(min(len(cells), len(readings_v))):
        if 0 < readings_v[index] < HIGHEST_CELL_V:
            cells[index].sum_v += readings_v[index] - mean_v
            cells[index].readings += 1
    if not spells.readings:
        spells.from_s, spells.from_ah, spells.sums.link = now.time_s, now.odometer_ah, now.link
        spells.from_v, spells.from_a = window.fast_v, window.fast_a
    _add_a_reading(spells, now, mean_v, joined and spells.read_v > 0, scale_ah)


@part
def _add_a_reading(
    spells: Record, now: Record, mean_v: float, joined: bool, scale_ah: float
) -> None:
    sums, moved = spells.sums, (now.odometer_ah - spells.from_ah) / scale_ah
    drop_v = now.drop_v / max(now.voltage_v / mean_v, 1.0)  # of one cell, if `series` is not set
    spells.readings += 1
    spells.moved += moved
    sums.reach += moved**2
    sums.time_s += now.time_s
    sums.seconds += min(now.time_s - spells.read_s, LONGEST_READING_S) if joined else READ_EVERY_S
    sums.odometer_ah += now.odometer_ah
    sums.voltage_v += mean_v
    sums.drop_v += drop_v
    sums.c_rate += now.current_a / scale_ah
    sums.branch += now.way
    sums.skew_v += (mean_v - spells.read_v if joined else drop_v) ** 2
    spells.read_s, spells.read_v = now.time_s, mean_v


@part
def _has_moved_on(
    spells: Record, now: Record, window: Record, joined: bool, scale_ah: float
) -> bool:
    seconds = now.time_s - spells.from_s
    if seconds < SHORTEST_SPELL_S and joined:
        return False
    moved = abs(now.odometer_ah - spells.from_ah) / (SPELL_REACH_SHARE * scale_ah)
    moved += abs(window.fast_a - spells.from_a) / (SPELL_REACH_C_RATE * scale_ah)
    cells_in_voltage = max(now.voltage_v / spells.read_v, 1.0)
    moved += abs(window.fast_v - spells.from_v) / (SPELL_REACH_V * cells_in_voltage)
    return moved >= 1 or seconds >= LONGEST_SPELL_S or not joined


@part
def _mean_v(readings_v: Floats) -> float:
    """NaN if there are no two readings to compare."""
    total_v, count = 0.0, 0
    for voltage_v in readings_v:
        if 0 < voltage_v < HIGHEST_CELL_V:
            total_v, count = total_v + voltage_v, count + 1
    return total_v / count if count > 1 else np.nan


@part
def close(spells: Record, cells: NDArray[np.void]) -> None:
    sums, slot = spells.sums, spells.count % SPELLS_KEPT
    if not spells.readings:
        return
    for index in range(len(cells)):
        cell = cells[index]
        cell.above_mean_v[slot] = cell.sum_v / cell.readings if cell.readings else np.nan
        cell.sum_v = cell.readings = 0.0
    spell, each = spells.finished[slot], 1 / spells.readings
    spell.reach = np.sqrt(3 * max(sums.reach * each - (spells.moved * each) ** 2, 0.0))
    spell.link, spell.seconds = sums.link, sums.seconds
    spells.readings = spells.moved = sums.reach = sums.seconds = 0.0
    spell.time_s, sums.time_s = sums.time_s * each, 0.0
    spell.odometer_ah, sums.odometer_ah = sums.odometer_ah * each, 0.0
    spell.voltage_v, sums.voltage_v = sums.voltage_v * each, 0.0
    spell.drop_v, sums.drop_v = sums.drop_v * each, 0.0
    spell.c_rate, sums.c_rate = sums.c_rate * each, 0.0
    spell.branch, sums.branch = sums.branch * each, 0.0
    spell.skew_v, sums.skew_v = np.sqrt(sums.skew_v) * each, 0.0
    spells.count += 1


def take(spells: Record, cells: NDArray[np.void]) -> tuple[NDArray[np.void], Floats]:
    """The finished spells, oldest first, and each cell's voltage over the mean in each."""
    count = int(spells["count"])
    slots = np.arange(max(count - SPELLS_KEPT, 0), count) % SPELLS_KEPT
    taken = spells["finished"][slots], cells["above_mean_v"][:, slots].T.astype(float)
    spells["count"] = spells["finished"] = cells["above_mean_v"] = 0  # zeros pack small
    return taken

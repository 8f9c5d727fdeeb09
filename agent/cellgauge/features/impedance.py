"""Resistance and polarisation against temperature and depth, and so the resting voltage.

The cell is a resistance in series with one slow RC pair. A jump of current shows the first, and
the relaxation in a rest the second. Each is a least-squares mean that forgets, in a small table.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.units import ROOM_CELSIUS

COLDEST_CELSIUS, BAND_WIDTH_K, TEMPERATURE_BANDS = -30.0, 10.0, 9
DEPTH_BANDS = 3  # in the knee, below the middle, above it
POLARISATION_S, PEAK_S = 120.0, 1800.0
LEAST_JUMP_C_RATE = 0.04
LONGEST_JUMP_S = 200.0
SKEW_S = 5.0  # at this pace, the voltage may be read a sample later than the current
HELD_SHARE = 0.25
RELAXED_S = 300.0
JUMP_WEIGHT_KEPT = 0.9
ASSUMED_OHMIC_V_PER_C_RATE = 0.05  # until a jump was seen
ASSUMED_POLARISATION = 0.5  # of the resistance, until a rest was seen

IMPEDANCE = record(
    entry="i8",
    polarisation_ohm="f8",
    jump_from_v="f8",
    jump_a="f8",  # one that waits for the next sample, or 0
    rest_from_v="f8",
    rest_from_a="f8",
    jump_va=("f4", TEMPERATURE_BANDS * DEPTH_BANDS),
    jump_aa=("f4", TEMPERATURE_BANDS * DEPTH_BANDS),
    relaxed_va=("f4", TEMPERATURE_BANDS * DEPTH_BANDS),
    relaxed_aa=("f4", TEMPERATURE_BANDS * DEPTH_BANDS),
)


@part
def add(table: Record, now: Record, point: Record, landmarks: Record, scale_ah: float) -> None:
    """Sets the mark's recent currents, its resistance and `drop_v`."""
    current_a, interval_s = point.current_a, point.interval_s
    if point.joined:
        now.slow_a += (current_a - now.slow_a) * interval_s / (POLARISATION_S + interval_s)
    else:
        now.slow_a = current_a
        now.peak_a = table.rest_from_a = table.jump_a = 0.0
    now.peak_a = max(-current_a, now.peak_a * (1 - interval_s * (1 / PEAK_S)), 0.0)
    entry = _table_entry(point.temperature_c, point.voltage_v - now.ohm * current_a, landmarks)
    learnt = _learn_jump(table, entry, now, point, landmarks, LEAST_JUMP_C_RATE * scale_ah)
    if now.rested_s >= RELAXED_S and abs(table.rest_from_a) > LEAST_JUMP_C_RATE * scale_ah:
        learnt = _learn_rest(table, entry, now)
    if learnt or entry != table.entry or not now.ohm:
        _look_up(table, entry, now, scale_ah)
    now.drop_v = now.ohm * current_a + table.polarisation_ohm * now.slow_a


@part
def _table_entry(temperature_c: float, resting_v: float, landmarks: Record) -> int:
    # Without a temperature all weather shares one band, whose entries then follow it.
    known_c = ROOM_CELSIUS if np.isnan(temperature_c) else temperature_c
    band = min(max(int((known_c - COLDEST_CELSIUS) * (1 / BAND_WIDTH_K)), 0), TEMPERATURE_BANDS - 1)
    if resting_v < landmarks.knee_v:
        return band * DEPTH_BANDS
    return band * DEPTH_BANDS + (1 if resting_v < landmarks.middle_v else 2)


@part
def _learn_jump(
    table: Record, entry: int, now: Record, point: Record, landmarks: Record, least_a: float
) -> bool:
    change_a, jump_a = point.current_a - point.previous_a, table.jump_a
    table.jump_a = 0.0
    if abs(change_a) <= HELD_SHARE * abs(jump_a) and jump_a:
        jump_a += change_a
    elif abs(change_a) > least_a:
        jump_a, table.jump_from_v, table.rest_from_a = change_a, point.previous_v, 0.0
        if point.interval_s < SKEW_S:
            table.jump_a = jump_a if point.joined else 0.0
            return False
    else:
        return False
    # At LFP's top the voltage moves with the least charge, which is no resistance.
    from_top = landmarks.lfp and table.jump_from_v > landmarks.flat_to_v
    steep = from_top and (point.voltage_v > landmarks.flat_to_v or point.direction == -1)
    if steep or point.tapering or point.interval_s > LONGEST_JUMP_S:
        return False
    jump_v = point.voltage_v - table.jump_from_v
    table.jump_va[entry] = JUMP_WEIGHT_KEPT * table.jump_va[entry] + jump_v * jump_a
    table.jump_aa[entry] = JUMP_WEIGHT_KEPT * table.jump_aa[entry] + jump_a * jump_a
    if point.direction == 0:
        table.rest_from_v, table.rest_from_a = point.voltage_v, now.slow_a
    return True


@part
def _learn_rest(table: Record, entry: int, now: Record) -> bool:
    fall_v, fall_a = table.rest_from_v - now.voltage_v, table.rest_from_a - now.slow_a
    table.relaxed_va[entry] = JUMP_WEIGHT_KEPT * table.relaxed_va[entry] + fall_v * fall_a
    table.relaxed_aa[entry] = JUMP_WEIGHT_KEPT * table.relaxed_aa[entry] + fall_a * fall_a
    table.rest_from_a = 0.0
    return True


@part
def _look_up(table: Record, entry: int, now: Record, scale_ah: float) -> None:
    """An entry with no jump yet borrows from a shallower one, as resistance rises with depth."""
    table.entry = entry
    while table.jump_va[entry] <= 0 and entry % DEPTH_BANDS < DEPTH_BANDS - 1:
        entry += 1
    if table.jump_va[entry] <= 0:
        entry -= 1
    if table.jump_va[entry] > 0:
        now.ohm = table.jump_va[entry] / table.jump_aa[entry]
    elif not now.ohm:
        now.ohm = ASSUMED_OHMIC_V_PER_C_RATE / scale_ah
    if table.relaxed_va[entry] > 0:
        table.polarisation_ohm = table.relaxed_va[entry] / table.relaxed_aa[entry]
    else:
        table.polarisation_ohm = ASSUMED_POLARISATION * now.ohm

"""The loop over a battery's samples, which runs every kernel.

All state is one record. The loop stops *before* a sample that ends something, so that the caller
can read it from the state, and then meets that sample again. Nothing else depends on where a
call begins or ends, which is why chunking and restarts change no result.
"""

from enum import IntEnum
from typing import Annotated

import numpy as np

from cellgauge.features import (
    cells,
    cleaning,
    crossings,
    curve,
    exposure,
    frozen,
    gauge,
    heat,
    impedance,
    interval,
    marks,
    polarity,
    relaxation,
    sampling,
    soc,
    spells,
    steps,
    sweep,
    throughput,
    track,
    window,
)
from cellgauge.features.jit import Array, Matrix, Record, Records, kernel, part, record
from cellgauge.features.landmarks import LANDMARKS
from cellgauge.samples import ROW
from cellgauge.units import DAY_S

MAX_WINDOW_EDGES = 33
JUMP_C_RATE = 0.2  # a change of current this large, within this time, shows the resistance
JUMP_S = (0.099, 35.0)  # sooner, a cycler catches the voltage in mid-jump
SHORTEST_KNEE_SWEEP_SHARE = 0.005  # in the knee, a discharge this short is worth reporting

SETTINGS = record(
    nominal_ah="f8",  # these three are NaN where unknown
    v_min="f8",
    v_max="f8",
    series="f8",
    temperature_min_c="f8",
    temperature_max_c="f8",
    limits=cleaning.LIMITS,
    landmarks=LANDMARKS,
    charge_grid_v=("f8", sweep.GRID_POINTS + 1),
    discharge_grid_v=("f8", sweep.GRID_POINTS + 1),
    windows_v=("f8", MAX_WINDOW_EDGES + 1),
)
STATE = record(
    point=interval.SAMPLE,
    largest_a="f8",
    totals=throughput.TOTALS,
    polarity=polarity.POLARITY,
    soc=soc.SOC,
    cleaner=cleaning.CLEANER,
    charge=sweep.SWEEP,
    discharge=sweep.SWEEP,
    segments=crossings.crossings(MAX_WINDOW_EDGES),
    curve=curve.CURVE,
    steps=steps.STEPS,
    rest=relaxation.RELAXATION,
    now=marks.MARK,
    edges=cells.EDGES,
    sensor=frozen.SENSOR,
    exposure=exposure.EXPOSURE,
    impedance=impedance.IMPEDANCE,
    discharge_soc=soc.SOC,
    charge_ends=marks.ENDS,
    discharge_ends=marks.ENDS,
    up=track.TRACK,
    down=track.TRACK,
    sampling=sampling.SAMPLING,
    window=window.WINDOW,
    spells=spells.SPELLS,
    heat=heat.HEAT,
)
BATTERY = record(settings=SETTINGS, state=STATE)


class Event(IntEnum):
    NONE = 0
    CHARGE = 1
    DISCHARGE = 2
    REST = 3
    DAY = 4
    FAULT = 5
    HEAT = 6


@kernel
def advance(
    battery: Annotated[Records, Array(BATTERY)],
    pack: Annotated[Records, Array(cells.PACK_CELL)],
    rows: Annotated[Records, Array(ROW)],
    cell_rows_v: Matrix,
    start: int,
    end_of_stream: bool,
) -> tuple[int, int]:
    """Take rows from `start` up to the next event. Returns where to go on, and the event."""
    settings, state = battery[0].settings, battery[0].state
    point, per_series = state.point, 1 / settings.series
    may_alert = True
    for index in range(start, len(rows)):
        if may_alert and (state.heat.due or _has_a_new_fault(state)):
            return index, _alarm(state).value
        row = rows[index]
        if cleaning.is_dropped(state.cleaner, settings.limits, row):
            may_alert = True
            continue
        time_s, voltage_v = row.time_s, row.voltage_v * per_series
        offset_a = state.sensor.offset_a if row.current_a else 0.0  # a flat zero is no reading
        current_a = row.current_a - offset_a
        scale_ah = _scale_ah(settings, state, current_a)
        direction = interval.direction_of(current_a, scale_ah)
        gap = interval.is_gap(point, time_s, voltage_v, current_a, scale_ah)
        event = _close(state, time_s, direction, gap, scale_ah)
        due = gap or time_s >= state.totals.day_ends_s
        if event == Event.NONE and due and _is_a_new_day(state, time_s):
            event = Event.DAY
        if event != Event.NONE:
            return index, event.value

        interval.move(point, time_s, voltage_v, current_a, direction, gap)
        suspected = cleaning.is_suspicious(state.cleaner)
        point.temperature_c, point.soc_pct = cleaning.keep(state.cleaner, row, direction != 0)
        state.largest_a = max(state.largest_a, abs(current_a))
        sudden = not point.tapering and JUMP_S[0] <= point.interval_s <= JUMP_S[1]
        jumped = sudden and abs(current_a - point.previous_a) > JUMP_C_RATE * scale_ah
        throughput.add(state.totals, point, settings, jumped)
        readings_v = cell_rows_v[index if len(cell_rows_v) > 1 else 0]
        if len(pack):
            cells.find_edges(state.edges, readings_v, point, settings.series)
        gauge.add(settings, state, offset_a, scale_ah)
        headway = _follow(settings, state, scale_ah)
        may_alert = polarity.add(state.polarity, point, jumped) | suspected
        heat.add(state.heat, state.now, state.window, settings.temperature_max_c)
        may_alert |= (state.sensor.frozen != state.sensor.frozen_told) | state.heat.due
        if len(pack):
            spells.add(state, pack, readings_v, scale_ah)
            shows_resistance = jumped and not _is_steep(settings.landmarks, point)
            absurd = cells.add(pack, readings_v, point, headway, shows_resistance)
            state.cleaner.counters.absurd_cell_voltage += absurd

    if state.heat.due or _has_a_new_fault(state):
        return len(rows), _alarm(state).value
    if end_of_stream:
        spells.close(state.spells, pack)
        point.live = False
        scale_ah = _scale_ah(settings, state, 0.0)
        return len(rows), _close(state, point.time_s, point.direction, True, scale_ah).value
    return len(rows), Event.NONE.value


@part
def _scale_ah(settings: Record, state: Record, current_a: float) -> float:
    """What thresholds scale with. Without a rating, the largest current so far is taken as 1C."""
    if np.isnan(settings.nominal_ah):
        return max(state.largest_a, abs(current_a), 1e-9)
    return settings.nominal_ah


@part
def _is_steep(landmarks: Record, point: Record) -> bool:
    """Whether the curve is so steep that cells differ by their charge, not their resistance."""
    low_v, high_v = min(point.voltage_v, point.previous_v), max(point.voltage_v, point.previous_v)
    return low_v < landmarks.knee_v or (landmarks.lfp and high_v > landmarks.flat_to_v)


@part
def _alarm(state: Record) -> Event:
    """The event that cannot wait for the end of a phase: heat, or a new fault."""
    event = Event.HEAT if state.heat.due else Event.FAULT
    state.heat.due = False
    return event


@part
def _has_a_new_fault(state: Record) -> bool:
    return (
        cleaning.fault_changed(state.cleaner)
        or polarity.fault_changed(state.polarity)
        or frozen.fault_changed(state.sensor)
    )


@part
def _is_a_new_day(state: Record, time_s: float) -> bool:
    totals, first = state.totals, state.point.stretch == 0
    if first:
        totals.since_s = time_s
    later = time_s >= totals.day_ends_s and not first
    totals.day_ends_s = (np.floor(time_s / DAY_S) + 1) * DAY_S
    return later


@part
def _close(state: Record, time_s: float, direction: int, gap: bool, scale_ah: float) -> Event:
    """Close what the next sample ends, up to the first thing that is worth reporting."""
    charge, discharge, rest, point = state.charge, state.discharge, state.rest, state.point
    if charge.open and (gap or sweep.is_over(charge, 1, point, time_s, direction, scale_ah)):
        charge.open = False
        if charge.settled:
            steps.finish(state.steps, scale_ah)
            window.close(state.window, state.now)
            return Event.CHARGE
        rest.open = False
    rest_is_over = rest.open and not charge.open and (gap or direction != 0 or rest.disturbed)
    if rest_is_over and relaxation.finish(rest):
        return Event.REST
    if discharge.open and (gap or sweep.is_over(discharge, -1, point, time_s, direction, scale_ah)):
        discharge.open = False
        if discharge.settled:
            window.close(state.window, state.now)
            return Event.DISCHARGE
    return Event.NONE


@part
def _follow(settings: Record, state: Record, scale_ah: float) -> int:
    """Hand the sample to the phase that it belongs to. Returns the way it made headway, or 0."""
    point, rest = state.point, state.rest
    if point.direction == 0:
        if rest.open and not rest.disturbed:
            relaxation.add(rest, point)
        elif state.charge.open and point.previous_direction == 1 and not rest.open:
            relaxation.begin(rest, point)
        if state.charge.open:
            soc.add(state.soc, 1, point, 0.0, 0.0, scale_ah)
        if state.discharge.open:
            soc.add(state.discharge_soc, -1, point, 0.0, 0.0, scale_ah)
        return 0
    rest.disturbed = True
    if point.direction == 1:
        return _follow_charge(settings, state, scale_ah)
    return _follow_discharge(settings, state, scale_ah)


@part
def _follow_discharge(settings: Record, state: Record, scale_ah: float) -> int:
    point, discharge, now = state.point, state.discharge, state.now
    if not discharge.open:
        sweep.begin(discharge, -1, point, settings.discharge_grid_v)
        soc.begin(state.discharge_soc)
    from_ah, to_ah = discharge.charge_ah, discharge.odometer_ah - point.odometer_ah
    if to_ah < from_ah and discharge.count:
        return 0
    to_ah = max(to_ah, 0.0)
    soc.add(state.discharge_soc, -1, point, from_ah, to_ah, scale_ah)
    sweep.add(discharge, -1, point, to_ah, scale_ah)
    marks.add_discharging(state.discharge_ends, now, settings.v_min, settings.landmarks.floor_v)
    in_knee = now.low_v - now.drop_v < settings.landmarks.knee_v
    if in_knee and to_ah > SHORTEST_KNEE_SWEEP_SHARE * scale_ah:
        discharge.settled |= discharge.count >= sweep.SETTLED_SAMPLES
    return -1


@part
def _follow_charge(settings: Record, state: Record, scale_ah: float) -> int:
    point, charge = state.point, state.charge
    if not charge.open:
        sweep.begin(charge, 1, point, settings.charge_grid_v)
        crossings.begin(state.segments, settings.windows_v, point.voltage_v)
        curve.begin(state.curve, scale_ah)
        steps.begin(state.steps)
        soc.begin(state.soc)
    from_ah, to_ah = charge.charge_ah, point.odometer_ah - charge.odometer_ah
    if to_ah < from_ah and charge.count:
        return 0
    to_ah = max(to_ah, 0.0)
    state.rest.open = False
    crossings.add(state.segments, charge.end_v, point.voltage_v, from_ah, to_ah)
    curve.add(state.curve, charge.end_v, point.voltage_v, from_ah, to_ah, point.interval_s)
    steps.add(state.steps, point, from_ah, to_ah, scale_ah)
    soc.add(state.soc, 1, point, from_ah, to_ah, scale_ah)
    sweep.add(charge, 1, point, to_ah, scale_ah)
    marks.add_charging(state.charge_ends, state.now)
    return 1

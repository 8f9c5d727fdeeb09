"""The physics of cells in series, and the BMS and charger around them, as one kernel.

A cell's voltage is its resting voltage at the particles' surface, plus hysteresis, an ohmic drop,
charge transfer (fast, Butler-Volmer) and the electrolyte's polarisation (slow). Diffusion lets the
surface run ahead of the bulk, which strands charge under cold or hard load. Currents are C-rates
of the nominal capacity. Each row describes the interval before it.
"""

import math
from typing import Annotated, Any

import numpy as np

from cellgauge.features.jit import Array, Matrix, Record, Records, Vector, kernel, part, record
from cellgauge.samples import Floats
from cellgauge.simulator.chemistry import HIGHEST_SOC, LOWEST_SOC, OCV_POINTS
from cellgauge.simulator.steps import Limits
from cellgauge.units import ROOM_CELSIUS, ZERO_CELSIUS_K

OHMIC_ACTIVATION_K, FAST_ACTIVATION_K, SLOW_ACTIVATION_K = 1500.0, 6000.0, 3000.0
FAST_S, SLOW_S, DIFFUSION_S, THERMAL_S = 15.0, 900.0, 300.0, 5400.0
BUTLER_VOLMER_V = 0.0514  # 2RT/F
DEPLETED_SOC, DEPLETED_RISE = 0.08, 2.0  # charge transfer is harder in a nearly empty cell
HYSTERESIS_SWING = 0.05  # of the capacity, to cross from one branch towards the other
HEATING_K_PER_V = 80.0  # at 1C, once settled
HEATER_ON_CELSIUS, HEATER_OFF_CELSIUS = 5.0, 12.0
TRIP_DELAY_S = 1.0
RECONNECT_SHARE = 0.03  # of nominal must flow the other way after a cut-off
CURRENT_BISECTIONS = 14

SIMULATED_CELL = record(
    capacity=np.float64,  # as a share of nominal
    resistance=np.float64,  # as a multiple of the chemistry's
    leak_c=np.float64,  # of its own capacity, through an inner short
    soc=np.float64,
    surface_lead=np.float64,
    fast_v=np.float64,
    slow_v=np.float64,
    hysteresis=np.float64,  # -1 after a discharge, 1 after a charge
    depletion=np.float64,
    voltage_v=np.float64,
)
CIRCUIT = record(
    curve_v=(np.float64, OCV_POINTS),
    ohmic_v=np.float64,
    fast_v=np.float64,
    slow_v=np.float64,
    diffusion_h=np.float64,
    diffusion_activation_k=np.float64,
    hysteresis_v=np.float64,
    cut_low_v=np.float64,
    cut_high_v=np.float64,
    hold_cell_v=np.float64,
    heater_c=np.float64,
    heating_k_per_v=np.float64,
    time_s=np.float64,
    temperature_c=np.float64,
    heater_on=np.bool_,
    load_waits_for=np.float64,  # the charge that must go in before the load comes back
    charger_waits_for=np.float64,
    # The interval that is being worked out.
    interval_s=np.float64,
    ohmic_now_v=np.float64,
    fast_now_v=np.float64,
    slow_now_v=np.float64,
    diffusion_now_h=np.float64,
    fast_settles=np.float64,
    slow_settles=np.float64,
    diffusion_settles=np.float64,
    lowest_v=np.float64,
    mean_v=np.float64,
    highest_v=np.float64,
)
TRACE = record(
    time_s=np.float64,
    cells_c=np.float64,
    heater_c=np.float64,
    temperature_c=np.float64,
    cut_off=np.bool_,  # an extra row, at the moment of a cut-off
)
STEP_LIMITS = record(**dict.fromkeys(Limits._fields, np.float64))


@kernel
def run_step(
    circuits: Annotated[Records, Array(CIRCUIT)],
    cells: Annotated[Records, Array(SIMULATED_CELL)],
    step_limits: Annotated[Records, Array(STEP_LIMITS)],
    times_s: Vector,
    supply_c: Vector,
    load_c: Vector,
    ambient_c: Vector,
    trace: Annotated[Records, Array(TRACE)],
    cell_voltages_v: Matrix,
) -> int:
    """Runs through `times_s`, or until its limits end the step. Returns the rows written."""
    circuit, limits, rows, index, held_s = circuits[0], step_limits[0], 0, 0, 0.0
    while index < len(times_s):
        interval_s = times_s[index] - circuit.time_s
        offered_c = 0.0 if circuit.charger_waits_for > 0 else supply_c[index]
        drawn_c = 0.0 if circuit.load_waits_for > 0 else load_c[index]
        heater_c = _heater_c(circuit, offered_c - drawn_c)
        _prepare(circuit, cells, interval_s)
        wanted_c = offered_c - drawn_c - heater_c
        current_c = _regulate(circuit, cells, limits, -drawn_c, wanted_c)
        cut_off = _trips(circuit, limits, current_c)
        if cut_off:
            _shorten_to_trip(circuit, cells, limits, current_c)
        _advance(circuit, cells, current_c, heater_c, ambient_c[index])
        early = circuit.interval_s < interval_s
        if not early:
            circuit.time_s = times_s[index]
            index += 1
        _write(circuit, cells, trace[rows], cell_voltages_v[rows], current_c, heater_c, early)
        rows += 1
        if cut_off and current_c < 0:
            circuit.load_waits_for = RECONNECT_SHARE
        elif cut_off:
            circuit.charger_waits_for = RECONNECT_SHARE
        held = current_c < wanted_c
        if held:
            held_s += interval_s
        tapered = held and (current_c < limits.taper_c or held_s >= limits.hold_s)
        stopped = cut_off and current_c * limits.way > 0
        if tapered or stopped or _has_reached(cells, limits) or rows == len(trace):
            break
    return rows


@part
def _heater_c(circuit: Record, surplus_c: float) -> float:
    """The heater's C-rate. It runs on the charger's current, behind the shunt."""
    threshold_c = HEATER_OFF_CELSIUS if circuit.heater_on else HEATER_ON_CELSIUS
    circuit.heater_on = circuit.temperature_c < threshold_c
    return min(circuit.heater_c, max(surplus_c, 0.0)) if circuit.heater_on else 0.0


@part
def _prepare(circuit: Record, cells: Records, interval_s: float) -> None:
    cold = 1 / (circuit.temperature_c + ZERO_CELSIUS_K) - 1 / (ROOM_CELSIUS + ZERO_CELSIUS_K)
    sluggish = math.exp(circuit.diffusion_activation_k * cold)
    circuit.interval_s = interval_s
    circuit.ohmic_now_v = circuit.ohmic_v * math.exp(OHMIC_ACTIVATION_K * cold)
    circuit.fast_now_v = circuit.fast_v * math.exp(FAST_ACTIVATION_K * cold)
    circuit.slow_now_v = circuit.slow_v * math.exp(SLOW_ACTIVATION_K * cold)
    circuit.diffusion_now_h = circuit.diffusion_h * sluggish
    circuit.fast_settles = 1 - math.exp(-interval_s / FAST_S)
    circuit.slow_settles = 1 - math.exp(-interval_s / SLOW_S)
    circuit.diffusion_settles = 1 - math.exp(-interval_s / (DIFFUSION_S * sluggish))
    for cell in cells:
        surface = max(cell.soc + cell.surface_lead, 0.0)
        cell.depletion = 1 + DEPLETED_RISE / (1 + (surface / DEPLETED_SOC) ** 2)


@part
def _after(circuit: Record, cell: Record, current_c: float, transfer_v: float) -> Any:
    """The cell's state of charge, surface lead and two polarisations at the interval's end."""
    own_c = current_c / cell.capacity
    fast_v = transfer_v * cell.resistance * cell.depletion
    slow_v = current_c * circuit.slow_now_v * cell.resistance
    lead = own_c * circuit.diffusion_now_h
    return (
        cell.soc + (own_c - cell.leak_c) * circuit.interval_s / 3600,
        cell.surface_lead + (lead - cell.surface_lead) * circuit.diffusion_settles,
        cell.fast_v + (fast_v - cell.fast_v) * circuit.fast_settles,
        cell.slow_v + (slow_v - cell.slow_v) * circuit.slow_settles,
    )


@part
def _transfer_v(circuit: Record, current_c: float) -> float:
    return BUTLER_VOLMER_V * math.asinh(current_c * circuit.fast_now_v / BUTLER_VOLMER_V)


@part
def _resting_v(circuit: Record, soc: float) -> float:
    place = (soc - LOWEST_SOC) * ((OCV_POINTS - 1) / (HIGHEST_SOC - LOWEST_SOC))
    place = min(max(place, 0.0), OCV_POINTS - 1.001)
    below = int(place)
    low_v, high_v = circuit.curve_v[below], circuit.curve_v[below + 1]
    return low_v + (high_v - low_v) * (place - below)


@part
def _try_current(circuit: Record, cells: Records, current_c: float) -> None:
    """Sets the voltages that this current would end the interval with."""
    transfer_v = _transfer_v(circuit, current_c)
    lowest_v, highest_v, total_v = math.inf, -math.inf, 0.0
    for cell in cells:
        soc, lead, fast_v, slow_v = _after(circuit, cell, current_c, transfer_v)
        resting_v = _resting_v(circuit, soc + lead) + cell.hysteresis * circuit.hysteresis_v
        ohmic_v = current_c * circuit.ohmic_now_v * cell.resistance
        cell.voltage_v = volts = max(resting_v + ohmic_v + fast_v + slow_v, 0.0)
        lowest_v, highest_v, total_v = min(lowest_v, volts), max(highest_v, volts), total_v + volts
    circuit.lowest_v, circuit.highest_v, circuit.mean_v = lowest_v, highest_v, total_v / len(cells)


@part
def _is_above_hold(circuit: Record, limits: Record) -> bool:
    return circuit.mean_v > limits.hold_v or circuit.highest_v > circuit.hold_cell_v


@part
def _regulate(
    circuit: Record, cells: Records, limits: Record, least_c: float, most_c: float
) -> float:
    """The charger gives less to hold its voltage, but never draws current itself."""
    _try_current(circuit, cells, most_c)
    if most_c <= least_c or not _is_above_hold(circuit, limits):
        return most_c
    for _ in range(CURRENT_BISECTIONS):
        middle_c = (least_c + most_c) / 2
        _try_current(circuit, cells, middle_c)
        if _is_above_hold(circuit, limits):
            most_c = middle_c
        else:
            least_c = middle_c
    _try_current(circuit, cells, least_c)
    return least_c


@part
def _trips(circuit: Record, limits: Record, current_c: float) -> bool:
    if current_c < 0:
        return circuit.lowest_v <= circuit.cut_low_v or circuit.mean_v <= limits.stop_v
    return current_c > 0 and circuit.highest_v >= circuit.cut_high_v


@part
def _shorten_to_trip(circuit: Record, cells: Records, limits: Record, current_c: float) -> None:
    whole_s = circuit.interval_s
    early_s, late_s = min(TRIP_DELAY_S, whole_s), whole_s
    for _ in range(CURRENT_BISECTIONS):
        _prepare(circuit, cells, (early_s + late_s) / 2)
        _try_current(circuit, cells, current_c)
        if _trips(circuit, limits, current_c):
            late_s = circuit.interval_s
        else:
            early_s = circuit.interval_s
    _prepare(circuit, cells, late_s if late_s < whole_s - TRIP_DELAY_S else whole_s)
    _try_current(circuit, cells, current_c)


@part
def _advance(
    circuit: Record, cells: Records, current_c: float, heater_c: float, ambient_c: float
) -> None:
    moved = current_c * circuit.interval_s / 3600
    crossed = 1 - math.exp(-abs(moved) / HYSTERESIS_SWING)
    transfer_v = _transfer_v(circuit, current_c)
    for cell in cells:
        cell.soc, cell.surface_lead, cell.fast_v, cell.slow_v = _after(
            circuit, cell, current_c, transfer_v
        )
        cell.hysteresis += (math.copysign(1.0, moved) - cell.hysteresis) * crossed
    lost_v = cells[0].voltage_v - _resting_v(circuit, cells[0].soc)
    heat = abs(current_c * lost_v) + heater_c * circuit.mean_v
    settled_c = ambient_c + circuit.heating_k_per_v * heat
    settles = 1 - math.exp(-circuit.interval_s / THERMAL_S)
    circuit.temperature_c += (settled_c - circuit.temperature_c) * settles
    circuit.time_s += circuit.interval_s
    circuit.load_waits_for -= max(moved, 0.0)
    circuit.charger_waits_for -= max(-moved, 0.0)


@part
def _write(
    circuit: Record,
    cells: Records,
    row: Record,
    voltages_v: Floats,
    current_c: float,
    heater_c: float,
    cut_off: bool,
) -> None:
    row.time_s, row.temperature_c = circuit.time_s, circuit.temperature_c
    row.cells_c, row.heater_c, row.cut_off = current_c, heater_c, cut_off
    for number in range(len(cells)):
        voltages_v[number] = cells[number].voltage_v


@part
def _has_reached(cells: Records, limits: Record) -> bool:
    for cell in cells:  # noqa: SIM110  (numba compiles no generators)
        if (cell.soc - limits.until_soc) * limits.way >= 0:
            return True
    return False

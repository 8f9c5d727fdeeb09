"""What a simulated pack really holds, found as a laboratory would: by cycling a copy of it."""

from dataclasses import dataclass

import numpy as np

from cellgauge.simulator.pack import RunningPack, Trace
from cellgauge.simulator.steps import Step, charge, discharge, rest
from cellgauge.units import DAY_S, HOUR_S, ROOM_CELSIUS

TEST_C_RATE, SLOW_C_RATE, FAST_C_RATE = 1 / 3, 0.1, 1.0
REFERENCE_TAPER_C_RATE = 0.02
_TIMES_S = np.arange(120.0, DAY_S, 120.0)
_AMBIENT_CELSIUS = np.full(len(_TIMES_S), ROOM_CELSIUS)


@dataclass(frozen=True)
class Truth:
    capacity_ah: float
    """From full to the BMS's cut-off, at 25 °C and C/3."""
    range_ah: tuple[float, float]
    """The same at 1C and at C/10. Any steady load of 1C or less is a fair test."""
    soh: float
    energy_wh: float
    limiting_cell: int
    """The cell that ends the discharge, numbered from 1."""
    cell_capacities_ah: tuple[float, ...]
    """Each cell's own capacity, between its resting voltage limits."""
    cell_offsets_ah: tuple[float, ...]
    """What each cell lacks, when the pack is full, more than the fullest does."""
    balancing_ah: float
    """What levelling the cells at the top would add to `capacity_ah`."""


def examine(battery: RunningPack) -> Truth:
    nominal_ah, full = battery.pack.nominal_ah, _filled(battery)
    capacities_ah = full.cells["capacity"] * nominal_ah
    lacking_ah = (1 - full.cells["soc"]) * capacities_ah
    balanced = battery.copy()
    balanced.cells["soc"] = 1 - 0.5 * capacities_ah.min() / capacities_ah
    capacity_ah, energy_wh, limiting_cell = _emptied(full, TEST_C_RATE)
    return Truth(
        capacity_ah=capacity_ah,
        range_ah=(_emptied(full, FAST_C_RATE)[0], _emptied(full, SLOW_C_RATE)[0]),
        soh=capacity_ah / nominal_ah,
        energy_wh=energy_wh,
        limiting_cell=limiting_cell,
        cell_capacities_ah=tuple(capacities_ah.tolist()),
        cell_offsets_ah=tuple((lacking_ah - lacking_ah.min()).tolist()),
        balancing_ah=max(_emptied(_filled(balanced), TEST_C_RATE)[0] - capacity_ah, 0.0),
    )


def _filled(battery: RunningPack) -> RunningPack:
    """It starts part of the way down, so that where the battery stood makes no difference."""
    twin, limits = battery.copy(), battery.pack.chemistry
    twin.hold_at_room_temperature()
    down = discharge(TEST_C_RATE, limits.v_min, until_soc=0.3)
    _run(twin, down, charge(TEST_C_RATE, limits.v_max, REFERENCE_TAPER_C_RATE), rest(HOUR_S))
    return twin


def _emptied(full: RunningPack, rate_c: float) -> tuple[float, float, int]:
    """The charge and energy that it gives, and the cell that ends it."""
    rows, cell_voltages_v = _run(full.copy(), discharge(rate_c, full.pack.chemistry.v_min))
    moved_ah = rate_c * full.pack.nominal_ah * np.diff(rows["time_s"], prepend=0.0) / HOUR_S
    energy_wh = moved_ah @ cell_voltages_v.sum(axis=1)
    return float(moved_ah.sum()), float(energy_wh), int(cell_voltages_v[-1].argmin()) + 1


def _run(battery: RunningPack, *steps: Step) -> Trace:
    return battery.run(list(steps), _TIMES_S, _AMBIENT_CELSIUS)

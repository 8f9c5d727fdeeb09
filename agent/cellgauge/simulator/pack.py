"""A pack as it was built, and as it stands while it runs."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.samples import Floats
from cellgauge.simulator.chemistry import LFP, Chemistry
from cellgauge.simulator.circuit import (
    CIRCUIT,
    HEATING_K_PER_V,
    SIMULATED_CELL,
    STEP_LIMITS,
    TRACE,
    Records,
    run_step,
)
from cellgauge.simulator.steps import Step
from cellgauge.units import HOUR_S, ROOM_CELSIUS

RESISTANCE_PER_FADE = 2.5  # a cell at 80% has half as much again
LEAST_HEALTH = 0.2
HOLD_BELOW_CUT_V = 0.01
OVERCHARGE_MARGIN_V = 0.05


@dataclass(frozen=True)
class Pack:
    """Cells in series under one BMS. Cells are numbered from 1."""

    chemistry: Chemistry = LFP
    nominal_ah: float = 100.0
    series: int = 16
    health: float = 1.0
    """A typical cell's slow capacity on the first day, as a share of nominal."""
    fade_per_day: float = 0.0
    soc: float = 0.5
    resistance: float = 1.0
    """As a multiple of what is usual for its chemistry and health."""
    spread: float = 0.005
    """Standard deviation of the cells' capacity and state of charge. Resistance has five times."""
    weak_cell: int | None = None
    weak_share: float = 0.8
    """The weak cell's capacity, as a share of its neighbours'. It is level with them at the top."""
    unbalanced_cell: int | None = None
    unbalance: float = -0.15
    """What that cell holds more than its neighbours, as a share of its capacity."""
    cut_low_v: float | None = None
    """The BMS stops a discharge when any cell is this low. By default the data sheet's limit."""
    cut_high_v: float | None = None
    """By default a little above the data sheet's limit."""
    bms_tapers: bool = False
    """The BMS turns the charger down for the highest cell, as in a car, and need not trip."""
    heater_c: float = 0.0
    """A heater behind the shunt takes this much of a charge while the cells are cold."""
    leaking_cell: int | None = None
    leak_per_day: float = 0.02
    """What that cell loses by itself, as a share of its capacity."""
    fade_by_day: Callable[[float], float] | None = None
    """All the health lost by that day, for a fade that is no straight line."""

    def __post_init__(self) -> None:
        for number in (self.weak_cell, self.unbalanced_cell, self.leaking_cell):
            if number is not None and not 1 <= number <= self.series:
                raise ValueError(f"there is no cell {number}: they go from 1 to {self.series}")

    @property
    def ratings(self) -> Ratings:
        """What its data sheet says."""
        limits = self.chemistry
        return Ratings(
            nominal_ah=self.nominal_ah, v_min=limits.v_min, v_max=limits.v_max, series=self.series
        )

    @property
    def cut_offs_v(self) -> tuple[float, float]:
        high_v = self.cut_high_v or self.chemistry.v_max + OVERCHARGE_MARGIN_V
        return self.cut_low_v or self.chemistry.v_min, high_v


class Trace(NamedTuple):
    """What really happened, before any sensor."""

    rows: Records
    cell_voltages_v: Floats


class RunningPack:
    def __init__(self, pack: Pack, random: np.random.Generator, temperature_c: float) -> None:
        self.pack = pack
        self.cells, self.circuit = np.zeros(pack.series, SIMULATED_CELL), np.zeros(1, CIRCUIT)
        capacity, level, resistance = pack.spread * random.normal(size=(3, pack.series))
        self._capacities, self._resistances = 1 + capacity, np.exp(5 * resistance)
        below_full = abs(level)
        if pack.weak_cell:
            self._capacities[pack.weak_cell - 1] *= pack.weak_share
        if pack.unbalanced_cell:
            below_full[pack.unbalanced_cell - 1] -= pack.unbalance
        if pack.leaking_cell:
            self.cells["leak_c"][pack.leaking_cell - 1] = pack.leak_per_day / 24
        below_full -= below_full.min()
        drawn = (1 - pack.soc) * (self._capacities - below_full).min()
        self.cells["soc"] = 1 - (below_full + drawn) / self._capacities
        self._wire(temperature_c)
        self.age(0)

    def age(self, days: float) -> None:
        pack = self.pack
        fade = pack.fade_by_day(days) if pack.fade_by_day else pack.fade_per_day * days
        health = max(pack.health - fade, LEAST_HEALTH)
        self.cells["capacity"] = capacities = health * self._capacities
        growth = 1 + RESISTANCE_PER_FADE * np.maximum(1 - capacities, 0.0)
        self.cells["resistance"] = pack.resistance * self._resistances * growth
        self.circuit["curve_v"] = pack.chemistry.resting_v(health)

    def copy(self) -> "RunningPack":
        twin = copy.copy(self)
        twin.cells, twin.circuit = self.cells.copy(), self.circuit.copy()
        return twin

    def run(self, steps: list[Step], times_s: Floats, ambient_c: Floats) -> Trace:
        """`times_s` count from the midnight that the first step starts at."""
        self.circuit["time_s"] = 0.0
        parts = [self._run_step(step, times_s, ambient_c) for step in steps]
        return Trace(*map(np.concatenate, zip(*parts, strict=True)))

    def _run_step(self, step: Step, times_s: Floats, ambient_c: Floats) -> Trace:
        now_s = self.circuit["time_s"][0]
        end_s = min(now_s + step.duration_s, step.until_hour * HOUR_S)
        due = slice(*np.searchsorted(times_s, (now_s, end_s), side="right"))
        supply_c, load_c = (np.full(len(times_s), c)[due] for c in (step.supply_c, step.load_c))
        if step.limits.way > 0:
            self.circuit["charger_waits_for"] = 0.0
        elif step.limits.way < 0:
            self.circuit["load_waits_for"] = 0.0
        room = 2 * len(supply_c)  # a cut-off adds a row
        rows, volts = np.empty(room, TRACE), np.empty((room, len(self.cells)))
        limits = np.array([step.limits], STEP_LIMITS)
        inputs = times_s[due], supply_c, load_c, ambient_c[due]
        count = run_step(self.circuit, self.cells, limits, *inputs, rows, volts)
        return Trace(rows[:count], volts[:count])

    def hold_at_room_temperature(self) -> None:
        """As in a laboratory's chamber, after a long rest."""
        self.circuit["temperature_c"], self.circuit["heating_k_per_v"] = ROOM_CELSIUS, 0.0
        for name in ("surface_lead", "fast_v", "slow_v"):
            self.cells[name] = 0.0

    def _wire(self, temperature_c: float) -> None:
        pack, circuit = self.pack, self.circuit
        for name in ("ohmic_v", "fast_v", "slow_v", "hysteresis_v"):
            circuit[name] = getattr(pack.chemistry, name)
        circuit["diffusion_h"] = pack.chemistry.diffusion_h
        circuit["diffusion_activation_k"] = pack.chemistry.diffusion_activation_k
        circuit["cut_low_v"], circuit["cut_high_v"] = _, high_v = pack.cut_offs_v
        hold_v = min(pack.chemistry.v_max, high_v - HOLD_BELOW_CUT_V)
        circuit["hold_cell_v"] = hold_v if pack.bms_tapers else math.inf
        circuit["heater_c"], circuit["heating_k_per_v"] = pack.heater_c, HEATING_K_PER_V
        circuit["temperature_c"] = temperature_c

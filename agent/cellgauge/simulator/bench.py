"""One simulated cell on a test bench, and its life there.

A cell is an open-circuit voltage, a series resistance and one RC pair. Like a cycler's, each row
describes the interval before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cellgauge.samples import Samples
from cellgauge.units import EOL_SOH

NOMINAL_AH, V_MIN, V_MAX = 2.5, 3.0, 4.2
MEDIAN_LIFE_CYCLES = 250.0
RELAXATION_S = 60.0
TAPER_ENDS_C = 0.05


def open_circuit_v(soc: float) -> float:
    """A smooth curve in the manner of NMC on graphite."""
    return V_MIN + 0.45 * (1 - math.exp(-soc / 0.035)) + 0.35 * soc + 0.4 * soc * soc


_OCV_SOC = np.linspace(0.0, 1.0, 501)
_OCV_V = np.array([open_circuit_v(soc) for soc in _OCV_SOC])


@dataclass
class SimulatedCell:
    """A cell on a test bench. Each method runs one step, and `take` hands over its rows."""

    capacity_ah: float = NOMINAL_AH
    resistance_ohm: float = 0.03
    polarisation_ohm: float = 0.015
    soc: float = 0.0
    time_s: float = 0.0
    interval_s: float = 10.0
    _polarisation_v: float = 0.0
    _rows: list[tuple[float, float, float]] = field(default_factory=list)

    def rest(self, duration_s: float) -> None:
        for _ in range(round(duration_s / self.interval_s)):
            self._log(0.0, self.interval_s)

    def constant_current(self, current_a: float, to_soc: float | None = None) -> None:
        """Until `to_soc` or a voltage limit, whichever comes first."""
        way = 1 if current_a > 0 else -1
        limit_v = V_MAX if way == 1 else V_MIN
        while to_soc is None or way * (to_soc - self.soc) > 0:
            now_v = self._voltage_v(current_a, 0.0)
            next_v = self._voltage_v(current_a, self.interval_s)
            if way * (next_v - limit_v) < 0:
                self._log(current_a, self.interval_s)
                continue
            if way * (now_v - limit_v) < 0:
                times_s = np.linspace(0.0, self.interval_s, 12)[::way]
                voltages_v = [self._voltage_v(current_a, time_s) for time_s in times_s]
                self._log(current_a, float(np.interp(limit_v, voltages_v, times_s)))
            return

    def constant_voltage(self) -> None:
        """Hold V_MAX until the current has tapered."""
        current_a = math.inf
        while current_a > TAPER_ENDS_C * NOMINAL_AH:
            idle_v = self._voltage_v(0.0, self.interval_s)
            current_a = (V_MAX - idle_v) / (self._voltage_v(1.0, self.interval_s) - idle_v)
            self._log(current_a, self.interval_s)

    def full_charge(self, current_a: float = NOMINAL_AH) -> None:
        self.constant_current(current_a)
        self.constant_voltage()

    def take(self) -> Samples:
        rows, self._rows = np.array(self._rows).reshape(-1, 3), []
        return Samples.of(*rows.T)

    def _log(self, current_a: float, interval_s: float) -> None:
        voltage_v = self._voltage_v(current_a, interval_s)
        self.soc, self._polarisation_v = self._after(current_a, interval_s)
        self.time_s += interval_s
        self._rows.append((self.time_s, voltage_v, current_a))

    def _after(self, current_a: float, interval_s: float) -> tuple[float, float]:
        settled_v = current_a * self.polarisation_ohm
        left = math.exp(-interval_s / RELAXATION_S)
        soc = self.soc + current_a * interval_s / 3600 / self.capacity_ah
        return soc, settled_v + (self._polarisation_v - settled_v) * left

    def _voltage_v(self, current_a: float, interval_s: float) -> float:
        soc, polarisation_v = self._after(current_a, interval_s)
        return open_circuit_v(soc) + polarisation_v + current_a * self.resistance_ohm


@dataclass(frozen=True)
class SimulatedCycle:
    number: int
    samples: Samples
    capacity_ah: float
    """What a full 1C discharge would deliver."""
    cycles: float
    """The true age: each charge as a share of the capacity, added up."""


class SimulatedLife:
    """One cell of a population: a steady fade, then a knee, and growing resistance."""

    def __init__(self, seed: int, life_cycles: float | None = None) -> None:
        self._random = random = np.random.default_rng(seed)
        drawn_cycles = MEDIAN_LIFE_CYCLES * random.lognormal(0.0, 0.25)
        self.life_cycles = life_cycles or round(drawn_cycles)
        """The age at which the capacity is 80% of nominal."""
        # A short life shows early, but not for certain.
        weakness = math.log(MEDIAN_LIFE_CYCLES / self.life_cycles)
        self._first_soh = 1.0 - 0.02 * weakness + random.normal(0.0, 0.003)
        self._first_ohm = 0.03 * (1 + 0.2 * weakness) * random.lognormal(0.0, 0.03)
        self._steady_share = random.uniform(0.4, 0.6)

    def capacity_ah(self, cycles: float) -> float:
        spent = cycles / self.life_cycles
        lost = self._steady_share * spent**0.8 + (1 - self._steady_share) * spent**5
        return NOMINAL_AH * max(self._first_soh - (self._first_soh - EOL_SOH) * lost, 0.3)

    def run(
        self, *, full_cycles: float = math.inf, start_s: float = 0.0, interval_s: float = 30.0
    ) -> Iterator[SimulatedCycle]:
        """Charge, rest, discharge and rest for ever: fully at first, then only ever in part."""
        cell = SimulatedCell(soc=0.0, time_s=start_s, interval_s=interval_s)
        cell.rest(2 * interval_s)
        random, cycles, number = self._random, 0.0, 0
        while True:
            number += 1
            capacity_ah = self.capacity_ah(cycles + 1)
            self._age(cell, capacity_ah)
            full, from_soc = number <= full_cycles, cell.soc
            if full:
                cell.full_charge()
            else:
                cell.constant_current(NOMINAL_AH, to_soc=from_soc + random.uniform(0.35, 0.65))
            cycles += (cell.soc - from_soc) * cell.capacity_ah / capacity_ah
            cell.rest(600)
            cell.constant_current(-NOMINAL_AH, None if full else random.uniform(0.1, 0.3))
            cell.rest(600)
            yield SimulatedCycle(number, self._measure(cell.take()), capacity_ah, cycles)

    def _age(self, cell: SimulatedCell, capacity_ah: float) -> None:
        """Some charge is out of reach at each end, the more so the higher the resistance."""
        cell.resistance_ohm = self._first_ohm * (
            1 + 2 * (self._first_soh - capacity_ah / NOMINAL_AH)
        )
        drop_v = NOMINAL_AH * (cell.resistance_ohm + cell.polarisation_ohm)
        empty = np.interp(V_MIN + drop_v, _OCV_V, _OCV_SOC)
        full = np.interp(V_MAX - TAPER_ENDS_C * drop_v, _OCV_V, _OCV_SOC)
        cell.capacity_ah = capacity_ah / float(full - empty)

    def _measure(self, samples: Samples) -> Samples:
        noise = self._random.normal(size=(2, len(samples)))
        voltage_v = (samples.voltage_v + 0.0005 * noise[0]).round(4)
        current_a = (samples.current_a * (1 + 0.001 * noise[1])).round(4)
        return Samples.of(samples.time_s, voltage_v, current_a)

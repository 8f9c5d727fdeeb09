"""Simulated ageing under the nine-step charge of Tao et al. 2025, at any temperature.

It shows that the parts fit together, and nothing about accuracy on real cells. A cell is an
open-circuit voltage, a series resistance and two RC pairs. It loses capacity by two causes that
follow temperature differently, so one Arrhenius law does not describe it, and neither do its
resistances follow its capacity exactly.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge.errors import InputError
from cellgauge.health.trajectory.step_features.transfer import BOLTZMANN_EV_PER_K
from cellgauge.samples import Floats
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, open_circuit_v
from cellgauge.units import ROOM_CELSIUS, ZERO_CELSIUS_K
from cellgauge_trainer.data.datasets import CELLS, LABELS

STEP_C_RATES = (0.33, 3.0, 2.9, 2.8, 2.4, 2.0, 1.8, 1.4, 0.33)
END_SOCS = (0.08, 0.2, 0.3, 0.4, 0.5, 0.611, 0.711, 0.811, 0.97)
REST_AFTER_CHARGE_S, REST_AFTER_DISCHARGE_S = 1200.0, 120.0
LAST_SOH = 0.78

# At room temperature: the series resistance, then each RC pair.
OHMS, RELAXATIONS_S = np.array([0.014, 0.006, 0.008]), np.array([1e-3, 20.0, 250.0])
GROWTHS = np.array([0.35, 0.6, 0.25])  # of each resistance, at the end of a typical life
CONDUCTION_EV, FILM_EV, WEAR_EV = 0.08, 0.32, 0.12
NOISE_V, NOISE_SHARE = 0.0003, 0.0005

_SOCS = np.linspace(-0.02, 1.02, 521)
_OCV_V = np.array([open_circuit_v(soc) for soc in _SOCS])


class NineStepCell:
    """Its steps end at the voltages that it showed at END_SOCS when new, as in the paper."""

    def __init__(
        self, seed: Sequence[int], temperature_c: float, life_cycles: float, interval_s: float
    ) -> None:
        """`life_cycles` is that of a typical cell at room temperature."""
        self._random = random = np.random.default_rng(seed)
        self._temperature_c, self._interval_s = temperature_c, interval_s
        weakness = random.normal()  # shows in the new cell's resistance, but not for certain
        scatter = np.exp(0.03 * weakness + random.normal(0, 0.015, len(OHMS)))
        self._new_ohms = OHMS * scatter / self._speed(CONDUCTION_EV)
        self._growths = GROWTHS * random.lognormal(0, 0.08, len(OHMS))
        self._new_ah = NOMINAL_AH * random.normal(1.07, 0.003)
        paces = np.exp(0.07 * weakness + random.normal(0, 0.05, 2)) / life_cycles
        self._film_pace, self._wear_pace = paces * [self._speed(FILM_EV), self._speed(WEAR_EV)]
        self._soc, self._time_s, self._drops_v = 0.0, 0.0, np.zeros(len(OHMS))
        self._ohms, self._capacity_ah = self._new_ohms, self._new_ah
        self._cutoffs_v: list[float] = []

    def cycles(self) -> Iterator[tuple[Floats, float]]:
        """Rows of time, voltage, current and temperature, and what the 1C discharge gave."""
        self._run(-NOMINAL_AH, 3600.0, V_MIN)
        self._run(0.0, REST_AFTER_DISCHARGE_S)
        number, given_ah = 0, NOMINAL_AH
        while given_ah > LAST_SOH * NOMINAL_AH:
            self._age(number := number + 1)
            parts = [*self._charge(), self._run(0.0, REST_AFTER_CHARGE_S)]
            full_soc = self._soc
            parts.append(self._run(-NOMINAL_AH, 4500.0, V_MIN))
            given_ah = (full_soc - self._soc) * self._capacity_ah
            parts.append(self._run(0.0, REST_AFTER_DISCHARGE_S))
            yield self._measure(np.concatenate(parts)), given_ah

    def _charge(self) -> Iterator[Floats]:
        is_new = not self._cutoffs_v
        for index, (rate_c, end_soc) in enumerate(zip(STEP_C_RATES, END_SOCS, strict=True)):
            current_a = rate_c * NOMINAL_AH
            end_soc = end_soc if is_new else 1.0
            duration_s = 3600 * (end_soc - self._soc) * self._capacity_ah / current_a
            rows = self._run(current_a, duration_s, None if is_new else self._cutoffs_v[index])
            if is_new:
                self._cutoffs_v.append(rows[-1, 1])
            yield rows

    def _age(self, number: int) -> None:
        film, wear = (self._film_pace * number) ** 0.7, (self._wear_pace * number) ** 2
        self._capacity_ah = self._new_ah * (1 - 0.13 * film - 0.06 * wear)
        self._ohms = self._new_ohms * (1 + self._growths * (0.8 * film + 0.2 * wear))

    def _run(self, current_a: float, duration_s: float, limit_v: float | None = None) -> Floats:
        """One step. Like a cycler's, its last row is at the moment that it ended."""
        times_s = np.append(np.arange(0.0, duration_s - 1e-3, self._interval_s), duration_s)
        socs, drops_v, voltages_v = self._after(current_a, times_s)
        if limit_v is not None:
            way = np.sign(current_a)
            end_s = max(np.interp(way * limit_v, way * voltages_v, times_s), 1.0)
            return self._run(current_a, end_s)
        rows = np.column_stack([self._time_s + times_s, voltages_v, np.full(len(socs), current_a)])
        self._soc, self._drops_v, self._time_s = socs[-1], drops_v[-1], rows[-1, 0]
        return rows[1:]

    def _after(self, current_a: float, times_s: Floats) -> tuple[Floats, Floats, Floats]:
        socs = self._soc + current_a * times_s / 3600 / self._capacity_ah
        left = np.exp(-(times_s[:, np.newaxis] + 0.1) / RELAXATIONS_S)
        drops_v = current_a * self._ohms * (1 - left) + self._drops_v * left
        return socs, drops_v, np.interp(socs, _SOCS, _OCV_V) + drops_v.sum(axis=1)

    def _measure(self, rows: Floats) -> Floats:
        noise = self._random.normal(size=(3, len(rows)))
        time_s, voltage_v, current_a = rows.T
        voltage_v = voltage_v + NOISE_V * noise[0]
        current_a = current_a * (1 + NOISE_SHARE * noise[1])
        temperature_c = (self._temperature_c + 0.2 * noise[2]).round(1)
        return np.column_stack([time_s, voltage_v, current_a, temperature_c]).round(4)

    def _speed(self, activation_ev: float) -> float:
        """The rate of a process at the cell's temperature, over that at room temperature."""
        coldness = 1 / (ROOM_CELSIUS + ZERO_CELSIUS_K) - 1 / (self._temperature_c + ZERO_CELSIUS_K)
        return float(np.exp(activation_ev / BOLTZMANN_EV_PER_K * coldness))


def write_dataset(
    folder: Path,
    temperatures_c: Sequence[float],
    *,
    life_cycles: float,
    interval_s: float = 10.0,
    seed: int = 0,
) -> None:
    """A cell at each of the temperatures, which may repeat."""
    if (folder / CELLS).exists():
        raise InputError(f"{folder} already holds a data set: name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    cells, labels = [], []
    for number, temperature_c in enumerate(temperatures_c, start=1):
        name = f"simulated_{number:02}"
        cell = NineStepCell([seed, number], temperature_c, life_cycles, interval_s)
        cycles = list(cell.cycles())
        log = np.concatenate([rows for rows, _ in cycles])
        columns = ["time_s", "voltage_v", "current_a", "temperature_c"]
        pd.DataFrame(log, columns=columns).to_parquet(folder / f"{name}.parquet")
        cells.append((name, "simulated NMC", NOMINAL_AH, V_MIN, V_MAX, temperature_c))
        labels += [(name, rows[0, 0], rows[-1, 0], given_ah) for rows, given_ah in cycles]
    cell_columns = ["cell", "chemistry", "nominal_ah", "v_min", "v_max", "temperature_c"]
    pd.DataFrame(cells, columns=cell_columns).to_csv(folder / CELLS, index=False)
    label_columns = ["cell", "start_s", "end_s", "capacity_ah"]
    pd.DataFrame(labels, columns=label_columns).to_csv(folder / LABELS, index=False)

"""What a BMS makes of the truth: noise, its sensors' faults, and its own state of charge."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cellgauge.samples import Floats, Samples
from cellgauge.simulator.pack import Pack, Trace
from cellgauge.units import HOUR_S

CELL_NOISE_V = 0.0005
SYNC_WITHIN_V, SYNC_BELOW_C_RATE = 0.01, 0.06


@dataclass(frozen=True)
class Sensors:
    """Currents are C-rates of the nominal capacity."""

    interval_s: float = 60.0
    noise_c: float = 0.0005
    offset_c: float = 0.0
    gain: float = 1.0
    dead_band_c: float = 0.0
    """Smaller currents read as zero."""
    temperature: bool = True
    cells: Literal["all", "extremes", "none"] = "all"
    soc: Literal["honest", "fixed", "none"] = "none"
    """An honest BMS knows the true capacity. The other counts against `bms_capacity`."""
    bms_capacity: float = 1.0
    """The capacity that is set in the BMS, as a share of nominal."""
    logs_cut_offs: bool = True
    """A polled BMS misses the moment of a cut-off, and with it the lowest voltage."""


class Meter:
    """Reads one day after another."""

    def __init__(self, sensors: Sensors, random: np.random.Generator, soc: float) -> None:
        self._sensors, self._random, self._soc = sensors, random, soc

    def read(self, trace: Trace, pack: Pack, soh: float, midnight_s: float) -> Samples:
        sensors, normal = self._sensors, self._random.normal
        rows, true_v = trace
        count = len(rows)
        current_c = sensors.gain * (rows["cells_c"] + rows["heater_c"]) + sensors.offset_c
        current_c += normal(0.0, sensors.noise_c, count)
        current_c[abs(current_c) < sensors.dead_band_c] = 0.0
        voltage_v = true_v.sum(axis=1) + normal(0.0, CELL_NOISE_V * pack.series**0.5, count)
        temperature_c = (rows["temperature_c"] + normal(0.0, 0.05, count)).round(1)
        samples = Samples.of(
            midnight_s + rows["time_s"].round(3),
            voltage_v.round(3),
            (current_c * pack.nominal_ah).round(3),
            temperature_c if sensors.temperature else None,
            self._soc_pct(trace, current_c, pack, soh),
            self._cell_voltages_v(true_v),
        )
        return samples if sensors.logs_cut_offs else samples[~rows["cut_off"]]

    def _cell_voltages_v(self, true_v: Floats) -> Floats | None:
        if self._sensors.cells == "none" or true_v.shape[1] == 1:
            return None
        if self._sensors.cells == "extremes":
            true_v = np.column_stack((true_v.min(axis=1), true_v.max(axis=1)))
        read_v = (true_v + self._random.normal(0.0, CELL_NOISE_V, true_v.shape)).round(3)
        return np.sort(read_v) if self._sensors.cells == "extremes" else read_v

    def _soc_pct(self, trace: Trace, read_c: Floats, pack: Pack, soh: float) -> Floats | None:
        """The BMS's SOC.

        It sticks at either end, and jumps there when the voltage shows that end.
        """
        sensors, (rows, cells_v) = self._sensors, trace
        if sensors.soc == "none":
            return None
        true_c, (low_v, high_v) = rows["cells_c"], pack.cut_offs_v
        per_hour = true_c / soh if sensors.soc == "honest" else read_c / sensors.bms_capacity
        changes = per_hour * np.diff(rows["time_s"], prepend=0.0) / HOUR_S
        highest_v = cells_v.max(axis=1)
        full_v = pack.chemistry.full_v
        tapered = (highest_v > full_v - SYNC_WITHIN_V) & (true_c < SYNC_BELOW_C_RATE)
        changes[(true_c > 0) & (tapered | (highest_v >= high_v))] = 1.0
        changes[(true_c < 0) & (cells_v.min(axis=1) <= low_v)] = -1.0
        levels = []
        for change in changes.tolist():
            self._soc = min(max(self._soc + change, 0.0), 1.0)
            levels.append(self._soc)
        return (100 * np.array(levels)).round(1)

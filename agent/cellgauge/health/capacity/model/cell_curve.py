"""The cell's voltage curve. Full and empty are positions on it, and capacity is their distance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.features import cell_fit
from cellgauge.features.cell_equation import CELL
from cellgauge.features.cell_fit import POINT
from cellgauge.features.window import FAST_LAG_S, SLOW_LAG_S
from cellgauge.health.capacity.model.electrodes import Limits
from cellgauge.health.capacity.model.unknowns import (
    CELL_SIZE,
    RESERVE,
    as_cell,
    vector,
)
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS

TAPER_C_RATE = 0.04
USUAL_C_RATE, C_RATES = 0.5, (0.2, 1.0)  # at which the capacity is stated
PULSE_S = 60.0
LEAST_END_SLOPE_V = 0.2  # at an end, whatever the correction does there


class OperatingPoint(NamedTuple):
    """A voltage, under a load."""

    voltage_v: float
    c_rate: float
    lagged_c_rate: float
    branch: float
    celsius: float = ROOM_CELSIUS

    @classmethod
    def steady(cls, voltage_v: float, c_rate: float) -> "OperatingPoint":
        return cls(voltage_v, c_rate, c_rate, np.sign(c_rate))


@dataclass(frozen=True, slots=True)
class CellCurve:
    """The curve of any cell with these electrodes."""

    electrodes: NDArray[np.void]
    limits: Limits
    discharge_c: float

    def positions(self, cell: Floats, readings: list[OperatingPoint]) -> Floats:
        return self._locate(cell, _as_points(readings))

    def voltages_v(self, cell: Floats, positions: Floats, c_rate: float) -> Floats:
        """The voltage at each position, under a steady current at room temperature."""
        points = _as_points([OperatingPoint.steady(0.0, c_rate)] * len(positions))
        self._evaluate(cell, points, positions)
        return points["voltage_v"]

    def resistance(self, cell: Floats) -> tuple[float, Floats]:
        """The resistance in volts per C, and its gradient.

        It is taken half full, at room temperature, a minute into a discharge.
        """
        points = _as_points([OperatingPoint(0.0, 0.0, 0.0, -1.0)] * 2)
        middle = self.ends(cell).mean()
        for lag, seconds in (("fast", FAST_LAG_S), ("slow", SLOW_LAG_S)):
            points["load"][lag][1] = self.discharge_c * np.expm1(-PULSE_S / seconds)
        points["load"]["c_rate"][1] = -self.discharge_c
        resting, loaded = self._evaluate(cell, points, np.full(2, middle))
        gradient, drop_v = vector(), float(points["voltage_v"][0] - points["voltage_v"][1])
        gradient[:CELL_SIZE] = resting - loaded
        return drop_v / self.discharge_c, gradient / self.discharge_c

    def ends(self, cell: Floats) -> Floats:
        """The positions of full and of empty."""
        return self._locate(cell, self._at_ends())

    def capacity(self, cell: Floats) -> tuple[float, Floats]:
        """The capacity as a share of nominal, and its gradient."""
        points, gradient = self._at_ends(), vector()
        positions = self._locate(cell, points)
        by_voltage = self._evaluate(cell, points, positions)
        full, empty = by_voltage / np.maximum(-points["slope_v"], LEAST_END_SLOPE_V)[:, None]
        gradient[:CELL_SIZE] = empty - full
        gradient[RESERVE] = -1.0
        return float(positions[1] - positions[0] - cell[RESERVE]), gradient

    def _at_ends(self) -> NDArray[np.void]:
        full = OperatingPoint.steady(self.limits.v_max, TAPER_C_RATE)
        return _as_points([full, OperatingPoint.steady(self.limits.v_min, -self.discharge_c)])

    def _locate(self, cell: Floats, points: NDArray[np.void]) -> Floats:
        positions = np.empty(len(points))
        cell_fit.locate(as_cell(cell), self.electrodes, points, positions, np.zeros(1, CELL))
        return positions

    def _evaluate(self, cell: Floats, points: NDArray[np.void], positions: Floats) -> Floats:
        gradients = np.zeros((len(points), CELL_SIZE))
        records = gradients.view(CELL).ravel()
        cell_fit.evaluate(as_cell(cell), self.electrodes, points, positions, records)
        return gradients


def stated_rate(discharge_c: float | None) -> float:
    """The rate at which the capacity is stated: the battery's own, within `C_RATES`."""
    return min(max(discharge_c or USUAL_C_RATE, C_RATES[0]), C_RATES[1])


def _as_points(readings: list[OperatingPoint]) -> NDArray[np.void]:
    numbers = np.zeros((len(readings), POINT.itemsize // 8))
    numbers[:, :7] = [
        (r.c_rate, r.lagged_c_rate, r.lagged_c_rate, r.branch, r.branch, r.celsius, r.voltage_v)
        for r in readings
    ]
    return numbers.view(POINT).ravel()

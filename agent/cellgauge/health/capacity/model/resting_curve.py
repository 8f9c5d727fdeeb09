"""A whole cycle's lesson as plain voltages, which a profile carries to batteries of its type.

Everything is per cell and in C-rates, and can be read without the model.
"""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat

from cellgauge.features.window import WINDOW_POINT
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.state import State
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS

RESTING_DEPTHS = np.linspace(0.0, 1.0, 65)
COVERED = 0.8  # of the capacity, for a pass to count as whole
TEACHES_SD = 0.06  # of nominal: a count that is less sure gives no curve
LEAST_CURVE_V_PER_C_RATE = 0.002
LEAST_C_RATE = 0.02

Column = Annotated[
    list[FiniteFloat], Field(min_length=len(RESTING_DEPTHS), max_length=len(RESTING_DEPTHS))
]
Positive = Annotated[FiniteFloat, Field(gt=0)]


class RestingCurve(State):
    soh: Positive
    """The capacity when it was learnt, as a share of nominal."""
    cold_sd: FiniteFloat = 0.0
    """This and the next are the errors of that count. All readings of the curve inherit them."""
    unreached_sd: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    voltage_v: Column
    """The resting voltage at even depths, from full to empty."""
    v_per_c: Column
    charge_c: Positive | None = None
    """None if no charge was seen."""
    paired: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    """The share of the depths at which a charge was seen too."""
    discharge_c: Positive
    temperature_c: FiniteFloat | None = None
    """The temperature of the discharge."""
    charge_temperature_c: FiniteFloat | None = None

    @property
    def doubt(self) -> float:
        return math.hypot(self.cold_sd, self.unreached_sd)

    @classmethod
    def of(
        cls, curve: CellCurve, cell: Floats, soh: float, charge_c: float | None, paired: float
    ) -> RestingCurve:
        """The resting voltage lies between those of charge and discharge, as their currents do."""
        positions, up_c = curve.ends(cell)[0] + soh * RESTING_DEPTHS, charge_c or curve.discharge_c
        down_v, up_v = (curve.voltages_v(cell, positions, c) for c in (-curve.discharge_c, up_c))
        v_per_c = np.maximum((up_v - down_v) / (up_c + curve.discharge_c), LEAST_CURVE_V_PER_C_RATE)
        return cls(
            soh=round(soh, 5),
            voltage_v=(down_v + v_per_c * curve.discharge_c).round(4).tolist(),
            v_per_c=v_per_c.round(4).tolist(),
            charge_c=charge_c and round(charge_c, 3),
            paired=round(paired, 2),
            discharge_c=round(curve.discharge_c, 3),
        )

    def as_window(self, v_max: float) -> NDArray[np.void]:
        """A charge and a discharge that would have taught it, in a battery of 1 Ah."""
        inner = slice(1, -1, 1)
        resting_v, v_per_c = np.array(self.voltage_v)[inner], np.array(self.v_per_c)[inner]
        up_c = np.clip((v_max - resting_v) / v_per_c, LEAST_C_RATE, self.charge_c or LEAST_C_RATE)
        up = _one_pass(resting_v, v_per_c, up_c, self.charge_temperature_c)[::-1]
        down = _one_pass(resting_v, v_per_c, -self.discharge_c, self.temperature_c)
        window = np.concatenate([up[len(up) - int(self.paired * len(up)) :], down])
        window["read_ah"] = window["branch"] * self.soh * RESTING_DEPTHS[1]
        window["read_ah"][-len(down)] = 0.0
        return window


def _one_pass(
    resting_v: Floats, v_per_c: Floats, c_rate: Floats | float, celsius: float | None
) -> NDArray[np.void]:
    points = np.zeros(len(resting_v), WINDOW_POINT)
    points["voltage_v"] = resting_v + v_per_c * c_rate
    points["current_a"] = points["fast_a"] = points["slow_a"] = c_rate
    points["branch"] = points["slow_branch"] = np.sign(c_rate)
    points["celsius"] = ROOM_CELSIUS if celsius is None else celsius
    return points

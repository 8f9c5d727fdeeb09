"""ΔQ(V): the change in the discharge curve between cycles 10 and 100, and the life that it gives.

The model reads the shape of that change, as well as the summaries of the paper.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from cellgauge.features.phases import Discharge
from cellgauge.health.state import State
from cellgauge.health.trajectory.bands.blend import LifePrediction, LifeSettings
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

EARLY_MODEL = "trajectory-early"
GRID_VOLTAGES = 48
FIRST_CYCLE, REFERENCE_CYCLE, LAST_CYCLE = 2, 10, 100
LATEST_CYCLES = 3  # a whole discharge so many cycles late may stand in for each of those
SLOPE_CYCLES = 30
LEAST_DISCHARGES = 30
CURRENT_TOLERANCE = 0.15
SUMMARIES = 6  # the first inputs are summaries, and the others are the shape of ΔQ(V)


class EarlySettings(LifeSettings, frozen=True):
    discharge_rate_c: float | None
    voltages_v: tuple[float, float]


class EarlyLife(State):
    """Gathers whole discharges up to cycle 100, then keeps only the model's inputs."""

    cycles: list[float] = Field(default_factory=list)
    soh: list[float] = Field(default_factory=list)
    reference: list[float] = Field(default_factory=list)
    rate_c: float = 0.0
    voltages_v: list[float] = Field(default_factory=list)
    inputs: list[float] = Field(default_factory=list)

    def add(self, cycle: float, discharge: Discharge, nominal_ah: float) -> None:
        if self.inputs or cycle > LAST_CYCLE + LATEST_CYCLES:
            self.cycles, self.soh, self.reference = [], [], []
            return
        crossed = np.isfinite(discharge.q_ah)
        newest = self.cycles[-1] if self.cycles else FIRST_CYCLE - 1
        if round(cycle) <= newest or not crossed.any():
            return
        ends_v = [float(discharge.grid_v[0]), float(discharge.grid_v[-1])]
        curve = on_grid(discharge.grid_v[crossed], discharge.q_ah[crossed] / nominal_ah, ends_v)
        rate_c = discharge.mean_current_a / nominal_ah
        self.cycles.append(float(round(cycle)))
        self.soh.append(float(curve[0]))
        if not self.reference and 0 <= round(cycle) - REFERENCE_CYCLE <= LATEST_CYCLES:
            self.reference, self.rate_c, self.voltages_v = curve.tolist(), rate_c, ends_v
        elif round(cycle) >= LAST_CYCLE and self._comparable(rate_c, ends_v):
            change = curve - self.reference
            self.inputs = early_inputs(np.array(self.cycles), np.array(self.soh), change).tolist()

    def prediction(self, bundle: Bundle, cycle: float) -> LifePrediction | None:
        if not self.inputs:
            return None
        settings, inputs = bundle.settings(EARLY_MODEL, EarlySettings), np.array(self.inputs)
        if not (
            _same_rate(self.rate_c, settings.discharge_rate_c or self.rate_c)
            and np.allclose(self.voltages_v, settings.voltages_v)
            and settings.covers(inputs[:SUMMARIES])
        ):
            return None
        life_cycles = float(np.exp(bundle.network(EARLY_MODEL)([inputs])[0, 0]))
        return settings.prediction("early_life", life_cycles, cycle)

    def _comparable(self, rate_c: float, ends_v: list[float]) -> bool:
        return (
            ends_v == self.voltages_v
            and _same_rate(rate_c, self.rate_c)
            and len(self.cycles) >= LEAST_DISCHARGES
        )


def on_grid(voltages_v: Floats, q_soh: Floats, ends_v: list[float]) -> Floats:
    return np.interp(np.linspace(ends_v[0], ends_v[1], GRID_VOLTAGES), voltages_v, q_soh)


def early_inputs(cycles: Floats, soh: Floats, change: Floats) -> Floats:
    """The model's inputs, from the health at cycles 2 to 100 and ΔQ(V) over nominal."""
    steady = np.median(sliding_window_view(np.pad(soh, 2, mode="reflect"), 5), axis=1)
    spread = change.std() + 1e-6
    summaries = [
        np.log(spread),
        np.log(abs(change.min()) + 1e-6),
        steady[0],
        steady.max() - steady[0],
        steady[-1] - np.interp(REFERENCE_CYCLE, cycles, steady),
        np.polyfit(cycles[-SLOPE_CYCLES:], steady[-SLOPE_CYCLES:], 1)[0] * LAST_CYCLE,
    ]
    return np.concatenate([summaries, (change - change.mean()) / spread])


def _same_rate(rate_c: float, other_c: float) -> bool:
    return abs(rate_c - other_c) <= CURRENT_TOLERANCE * other_c

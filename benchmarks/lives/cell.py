"""The cell of the simulated lives: PyBaMM's SPMe, at any imposed age.

Its equations are exported to CasADi and advanced in fixed steps of 30 s, because an adaptive
solver restarts at every jump of the current, a million times a life.

PyBaMM's degradation models do not run. Lost material lowers an electrode's active volume fraction,
and lithium is taken from the anode until the inventory is as planned. Resistance grows through
slower kinetics and a series resistance.
"""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # read on import

import casadi
import numpy as np
import pybamm

from benchmarks.lives.duties import HOUR_S, STEP_S

SOURCE = f"simulated with PyBaMM {pybamm.__version__}"
TAPER_C_RATE = 0.05
ZERO_CELSIUS_K = 273.15
INPUTS = ("current", "temperature", "anode", "cathode", "kinetics", "resistance")
SIDES = {"anode": "Negative", "cathode": "Positive"}


@dataclass(frozen=True)
class CellType:
    parameter_set: str
    chemistry: str
    v_min: float
    v_max: float
    formation_loss: float = 0.0  # of the set's lithium


CELL_TYPES = (
    CellType("Prada2013", "LFP", 2.5, 3.6),
    CellType("Mohtat2020", "NMC", 2.8, 4.2),
    CellType("OKane2022", "NMC811", 2.5, 4.2),
    # As published, it holds so much lithium that its anode overflows below 4.2 V.
    CellType("Marquis2019", "LCO", 3.0, 4.2, formation_loss=0.12),
)


def aged_parameters(cell_type: CellType) -> pybamm.ParameterValues:
    """The parameter set, with the current, the temperature and the ageing as inputs."""
    values = pybamm.ParameterValues(cell_type.parameter_set)
    given = {name: pybamm.InputParameter(name) for name in INPUTS}

    def slowed(exchange_current: Callable) -> Callable:
        return lambda c_e, c_s, c_max, t: given["kinetics"] * exchange_current(c_e, c_s, c_max, t)

    for electrode, side in SIDES.items():
        fraction = f"{side} electrode active material volume fraction"
        values[fraction] = values[fraction] * given[electrode]
        kinetics = f"{side} electrode exchange-current density [A.m-2]"
        values[kinetics] = slowed(values[kinetics])
    values["Current function [A]"] = -given["current"]
    values["Ambient temperature [K]"] = given["temperature"] + ZERO_CELSIUS_K
    values["Contact resistance [Ohm]"] = given["resistance"]
    return values


def rosenbrock(rate: casadi.Function, step_s: float) -> casadi.Function:
    """One step of ROS2, which is stable however stiff the diffusion, and conserves lithium."""
    y, p = rate.sx_in()
    slope = rate(y, p)
    gamma = 1 + math.sqrt(0.5)  # with the other root, the electrolyte diverges after bursts
    matrix = casadi.SX.eye(y.numel()) - gamma * step_s * casadi.jacobian(slope, y)
    k1 = casadi.solve(matrix, slope)
    k2 = casadi.solve(matrix, rate(y + step_s * k1, p) - 2 * k1)
    return casadi.Function("ros2", [y, p], [y + step_s * (1.5 * k1 + 0.5 * k2)], {"cse": True})


class Cell:
    """One SPMe cell. An age is the shares lost of lithium, anode and cathode, and the growth of
    resistance."""

    def __init__(self, cell_type: CellType) -> None:
        self.type = cell_type
        model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
        self._export(model)
        published = pybamm.ParameterValues(cell_type.parameter_set)
        self.new_ah = np.array(
            [
                published.evaluate(model.param.Q_Li_particles_init)
                * (1 - cell_type.formation_loss),
                published.evaluate(model.param.n.Q_init),
                published.evaluate(model.param.p.Q_init),
            ]
        )
        # A check-up's rates rest on the rating, so the rating is found in two rounds.
        self.rated_ah = published["Nominal cell capacity [A.h]"]
        for _ in range(2):
            self.rated_ah = self.check_up(np.zeros(4))["capacity_ah"]

    def _export(self, model: pybamm.BaseModel) -> None:
        points = {"x_n": 4, "x_s": 2, "x_p": 4}
        simulation = pybamm.Simulation(
            model,
            parameter_values=aged_parameters(self.type),
            var_pts=model.default_var_pts | points,
        )
        simulation.build(inputs=dict.fromkeys(INPUTS, 1.0))
        built = simulation.built_model
        y = casadi.MX.sym("y", built.concatenated_rhs.size)
        p = casadi.MX.sym("p", len(INPUTS))
        inputs = dict(zip(INPUTS, casadi.vertsplit(p), strict=True))

        def function(symbol: pybamm.Symbol) -> casadi.Function:
            return casadi.Function("f", [y, p], [symbol.to_casadi(0, y, inputs=inputs)])

        rate = function(built.concatenated_rhs).expand()
        voltage = function(built.get_processed_variable("Voltage [V]"))
        self._x = function(built.get_processed_variable("Average negative particle stoichiometry"))
        self._y = function(built.get_processed_variable("Average positive particle stoichiometry"))
        self._initial = built.concatenated_initial_conditions.evaluate(
            inputs=dict.fromkeys(INPUTS, 1.0)
        ).ravel()
        places = {state.name: slices[0] for state, slices in built.y_slices.items()}
        self._anode = places["X-averaged negative particle concentration [mol.m-3]"]
        self._cathode = places["X-averaged positive particle concentration [mol.m-3]"]

        half_step = rosenbrock(rate, STEP_S / 2)
        after = half_step(half_step(y, p), p)
        step = casadi.Function("step", [y, p], [after, voltage(after, p)])
        with suppress(RuntimeError):  # scalar code is faster, but cannot hold a tabulated curve
            step = step.expand()

        # Bound buffers spare the conversion of arguments, which costs more than the step.
        self.state, self.inputs = self._initial.copy(), np.ones(len(INPUTS))
        self._after, self._voltage = self.state.copy(), np.zeros(1)
        self._buffer, self._evaluate = step.buffer()
        self._buffer.set_arg(0, memoryview(self.state))
        self._buffer.set_arg(1, memoryview(self.inputs))
        self._buffer.set_res(0, memoryview(self._after))
        self._buffer.set_res(1, memoryview(self._voltage))

    def stoichiometries(self) -> tuple[float, float]:
        return float(self._x(self.state, self.inputs)), float(self._y(self.state, self.inputs))

    def cathode_lithium_ah(self) -> float:
        return self.stoichiometries()[1] * self.amounts_ah[2]

    def set_age(self, age: np.ndarray) -> None:
        self.amounts_ah = self.new_ah * (1 - age[:3])
        growth = age[3]
        series_ohm = (0.015 + 0.04 * growth) / self.rated_ah  # 15 mV at 1C when new
        self.inputs[2:] = 1 - age[1], 1 - age[2], 1 / (1 + growth), series_ohm
        x = (self.amounts_ah[0] - self.cathode_lithium_ah()) / self.amounts_ah[1]
        self.state[self._anode] += x - self.stoichiometries()[0]  # PyBaMM scales it to 0..1

    def renew(self, age: np.ndarray) -> None:
        """Make it a resting cell of that age, with its anode 40% lithiated."""
        self.state[:] = self._initial
        lithium, anode, cathode = self.new_ah * (1 - age[:3])
        y = (lithium - 0.4 * anode) / cathode
        self.state[self._cathode] *= y / self.stoichiometries()[1]
        self.set_age(age)

    def voltage_after(self, current_a: float) -> float:
        self.inputs[0] = current_a
        self._evaluate()
        return self._voltage.item()

    def step(self, current_a: float, temperature_c: float, v_low: float) -> tuple[float, float]:
        """Advance by a step, with as much of the current as keeps within `v_low` and v_max."""
        self.inputs[1] = temperature_c
        voltage = self.voltage_after(current_a)
        limit = self.type.v_max if current_a > 0 else v_low
        if current_a and not (limit - voltage) * current_a >= 0:  # NaN is beyond the limit too
            allowed, refused = 0.0, current_a
            for _ in range(11):
                middle = (allowed + refused) / 2
                if (limit - self.voltage_after(middle)) * current_a >= 0:
                    allowed = middle
                else:
                    refused = middle
            current_a, voltage = allowed, self.voltage_after(allowed)
        self.state[:] = self._after
        return current_a, voltage

    def fill(self) -> None:
        while self.step(self.rated_ah / 3, 25, 0)[0] > TAPER_C_RATE * self.rated_ah:
            pass

    def check_up(self, age: np.ndarray) -> dict[str, float]:
        """Measure a cell of that age. The present state is lost."""
        self.renew(age)
        self.fill()
        x_full, at_full_ah = self.stoichiometries()[0], self.cathode_lithium_ah()
        load_a, steps = -self.rated_ah / 3, 0.0
        before, voltage = self.type.v_max, self.voltage_after(load_a)
        while voltage > self.type.v_min:
            self.state[:] = self._after
            before, voltage, steps = voltage, self.voltage_after(load_a), steps + 1
        steps += (before - self.type.v_min) / (before - voltage)  # the cut-off is within a step
        capacity_ah = -load_a * steps * STEP_S / HOUR_S
        return {"capacity_ah": capacity_ah, "x_full": x_full, "at_full_ah": at_full_ah}

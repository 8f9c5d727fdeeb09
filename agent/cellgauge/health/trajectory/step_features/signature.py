"""The step features of whole charges: their values when new, and how they have moved since.

Chargers differ in their steps. So `NAMES` has the cut-off voltage U and the lumped resistance RL at
fixed points of charge. `step_means` keeps the features of each actual step.
"""

import numpy as np
from pydantic import Field

from cellgauge.features.phases import Charge
from cellgauge.health.observation import NEARLY_WHOLE_SHARE, Observation
from cellgauge.health.state import State
from cellgauge.health.trajectory.step_features.step_means import StepMeans
from cellgauge.samples import Floats

CHARGE_POINTS = np.array([0.2, 0.4, 0.6, 0.8])  # of nominal capacity
# Two stretches end short of each point, where a charger may already be changing its current.
_EDGES = (CHARGE_POINTS[:, np.newaxis] + [-0.14, -0.08, -0.02]).ravel()

CUTOFFS = ("u20", "u40", "u60", "u80")
LUMPED = ("rl20", "rl40", "rl60", "rl80")
LAST_STEP = ("floor", "vc", "vd", "t_vd", "ro", "vg", "q", "cv")
FEATURES = (*CUTOFFS, *LUMPED, *LAST_STEP)
RATES = ("rate20", "rate40", "rate60", "rate_last")  # by 80% an aged cell may be at its limit
NAMES = (*FEATURES, *RATES, "cycle")

SETTLING_FROM_CYCLE = 1.5  # the very first charge starts from storage
NEW_CYCLES = (9.5, 50.5)
LEAST_NEW_CHARGES = 8
PROTOCOL_RATE_TOLERANCE = 0.05
LATELY_POWER, NOW_POWER = 2, 10  # weights of age ** power centre on 75% and 92% of the age
LEAST_PROTOCOL_STEPS = 3  # a protocol of so many steps may stop short of full
STALE_AGE_SHARE = 0.05  # of the age, since the last charge that could be compared


class RunningMean(State):
    weight: float = 0.0
    values: list[float] = Field(default_factory=list)

    def add(self, values: list[float], weight: float) -> None:
        self.weight += weight
        share = weight / self.weight
        pairs = zip(self.values or values, values, strict=True)
        self.values = [mean + share * (value - mean) for mean, value in pairs]


class Signature(State):
    """Running means of `NAMES`. Only charges that follow the new cell's protocol count."""

    settling: RunningMean = Field(default_factory=RunningMean)
    new: RunningMean = Field(default_factory=RunningMean)
    lately: RunningMean = Field(default_factory=RunningMean)
    now: RunningMean = Field(default_factory=RunningMean)
    steps: StepMeans = Field(default_factory=StepMeans)
    last_cycle: float = 0.0

    def observe(self, observation: Observation, nominal_ah: float) -> None:
        sweep, cycle, steps = observation.sweep, observation.cycles, self.steps
        if observation.rest and (of_rest := steps.of_rest(observation.rest)) is not None:
            self._add_steps(self.last_cycle, of_rest)
        steps.charge_end_s = None
        if not (isinstance(sweep, Charge) and self.wants(cycle) and _is_whole(sweep, observation)):
            return
        if not (values := step_features(sweep, cycle, nominal_ah)):
            return
        charge = sweep.features
        counted = self.add(cycle, values, same_steps=steps.follows(charge, nominal_ah))
        if cycle <= NEW_CYCLES[1]:
            steps.vote(charge, nominal_ah)
        if counted:
            self._add_steps(cycle, steps.of_charge(charge, nominal_ah))
            steps.charge_end_s = sweep.end_s

    def add(self, cycle: float, values: list[float], *, same_steps: bool = False) -> bool:
        """Returns whether the charge counted.

        Steps that end at set voltages move past the fixed points with age, so `same_steps` also
        counts.
        """
        if cycle < NEW_CYCLES[0]:
            self.settling.add(values, 1.0)
            return False
        if self.new.values and not (same_steps or _same_rates(self.new.values, values)):
            return False
        if cycle <= NEW_CYCLES[1]:
            self.new.add(values, 1.0)
        self.lately.add(values, cycle**LATELY_POWER)
        self.now.add(values, cycle**NOW_POWER)
        self.last_cycle = cycle
        return True

    def wants(self, cycle: float) -> bool:
        if cycle > NEW_CYCLES[1]:
            return self.new.weight >= LEAST_NEW_CHARGES
        return cycle >= SETTLING_FROM_CYCLE

    def settled_v(self) -> float | None:
        """How far the floor voltage fell after the first cycles. In a used cell it only rises."""
        if not (self.settling.values and self.new.values):
            return None
        floor = NAMES.index("floor")
        return self.settling.values[floor] - self.new.values[floor]

    def read(self, cycle: float) -> Floats | None:
        """Three rows: new, lately and now. The columns are `NAMES`, and then the step means.

        The step means are NaN in the second row. None while the cell is new, and once the means are
        stale.
        """
        if self.last_cycle <= NEW_CYCLES[1] or cycle > self.last_cycle * (1 + STALE_AGE_SHARE):
            return None
        new, now = self.steps.new.read(self.new.weight), self.steps.now.read(self.now.weight)
        of_steps = [new, np.full_like(new, np.nan), now]
        return np.hstack([[self.new.values, self.lately.values, self.now.values], of_steps])

    def _add_steps(self, cycle: float, values: list[float]) -> None:
        if cycle <= NEW_CYCLES[1]:
            self.steps.new.add(values, 1.0)
        self.steps.now.add(values, cycle**NOW_POWER)


def columns(*names: str) -> list[int]:
    return [NAMES.index(name) for name in names]


def step_features(charge: Charge, cycle: float, nominal_ah: float) -> list[float] | None:
    """`NAMES` of a charge from empty. Currents are C-rates, so that a pack reads like its cell."""
    found = charge.features
    if not found.steps or charge.charge_ah < _EDGES[-1] * nominal_ah:
        return None
    voltages_v, currents_a = charge.curve.resample(_EDGES * nominal_ah)
    cutoffs_v, rates_c = voltages_v[1::3], currents_a[1::3] / nominal_ah
    last, sag_v = found.steps[-1], found.vd_v or 0.0
    floor_v = last.cutoff_v - last.lumped_ohm * last.current_a - sag_v
    before = found.steps[-2:][0]
    change_c = (before.current_a - last.current_a) / nominal_ah
    return [
        *cutoffs_v.tolist(),
        *((cutoffs_v - voltages_v[0::3]) / rates_c).tolist(),
        floor_v,
        found.vc_v or 0.0,
        sag_v,
        found.t_vd_s or 0.0,
        # RO, taken to the floor: the first sample after a change depends on the sampling interval.
        (before.cutoff_v - floor_v) / change_c if change_c else 0.0,
        last.gradient_v_per_s,
        last.charge_ah / nominal_ah,
        found.cv_s,
        *rates_c[:-1].tolist(),
        last.current_a / nominal_ah,
        cycle,
    ]


def _is_whole(charge: Charge, observation: Observation) -> bool:
    if (
        observation.whole
        or not observation.fused
        or len(charge.features.steps) < LEAST_PROTOCOL_STEPS
    ):
        return observation.whole
    return charge.charge_ah >= NEARLY_WHOLE_SHARE * observation.fused.capacity_ah


def _same_rates(new: list[float], values: list[float]) -> bool:
    rates = range(len(FEATURES), len(FEATURES) + len(RATES))
    return all(
        abs(values[rate] - new[rate]) <= PROTOCOL_RATE_TOLERANCE * new[rate] for rate in rates
    )

"""Life straight from the step features: their values when new, and how fast they drift."""

import numpy as np

from cellgauge.health.trajectory.bands.blend import LifePrediction, LifeSettings
from cellgauge.health.trajectory.step_features.signature import (
    CUTOFFS,
    FEATURES,
    RATES,
    Signature,
    columns,
)
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

DRIFT_MODEL = "trajectory-drift"
AGE_SHARE = 0.9  # the model gives log(life - 0.9 age), which stays finite at the end of life

_STEADY = columns(*CUTOFFS, "floor")
_PROTOCOL = columns(*RATES)


class StepSettings(LifeSettings, frozen=True):
    least_settled_v: float | None = None
    """A battery of unknown age counts as new only if its `settled_v` is at least this."""

    def was_new(self, signature: Signature) -> bool:
        if self.least_settled_v is None:
            return True
        settled_v = signature.settled_v()
        return settled_v is not None and settled_v >= self.least_settled_v


def drift_inputs(signature: Floats, cycle: float) -> Floats:
    """The new cell's features, their change since then, their recent change, and the age."""
    new, lately, now = signature[:, : len(FEATURES)]
    return np.concatenate([new, now - new, now - lately, [cycle]])


def range_inputs(signature: Floats) -> Floats:
    """What must lie within the training range: the rates, the first voltages and their change."""
    new, _, now = signature
    return np.concatenate([new[_PROTOCOL], new[_STEADY], (now - new)[_STEADY]])


def prediction(bundle: Bundle, signature: Floats, cycle: float) -> LifePrediction | None:
    settings = bundle.settings(DRIFT_MODEL, StepSettings)
    if not settings.covers(range_inputs(signature)):
        return None
    log_left = bundle.network(DRIFT_MODEL)([drift_inputs(signature, cycle)])[0, 0]
    return settings.prediction("step_drift", float(np.exp(log_left)) + AGE_SHARE * cycle, cycle)

"""Life straight from the step features: where they began, and how fast they drift."""

import numpy as np

from cellgauge.health.trajectory.bands.blend import LifeSettings, Opinion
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
    """A battery of unknown age that settled less was not new, and has no fingerprint."""

    def was_new(self, signature: Signature) -> bool:
        if self.least_settled_v is None:
            return True
        settled_v = signature.settled_v()
        return settled_v is not None and settled_v >= self.least_settled_v


def drift_inputs(signature: Floats, cycle: float) -> Floats:
    """The new cell's features, their change since then, their change of late, and the age."""
    new, lately, now = signature[:, : len(FEATURES)]
    return np.concatenate([new, now - new, now - lately, [cycle]])


def circumstances(signature: Floats) -> Floats:
    """What must lie within the training range: the protocol, and the voltages then and since."""
    new, _, now = signature
    return np.concatenate([new[_PROTOCOL], new[_STEADY], (now - new)[_STEADY]])


def opinion(bundle: Bundle, signature: Floats, cycle: float) -> Opinion | None:
    settings = bundle.settings(DRIFT_MODEL, StepSettings)
    if not settings.covers(circumstances(signature)):
        return None
    log_left = bundle.network(DRIFT_MODEL)([drift_inputs(signature, cycle)])[0, 0]
    return settings.opinion("step_drift", float(np.exp(log_left)) + AGE_SHARE * cycle, cycle)

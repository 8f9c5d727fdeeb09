"""What the `tail` network reads. The trainer calls the same function."""

import numpy as np

from cellgauge.features.phases import Curve
from cellgauge.samples import Floats

TAIL_BINS = 32
TAIL_SHARE = 0.22
_TAIL_EDGES = np.linspace(-TAIL_SHARE, 0.0, TAIL_BINS + 1)


def tail_input(curve: Curve, nominal_ah: float) -> Floats:
    """Voltage and rate, as two rows, over the end of a charge."""
    voltage_v, current_a = curve.resample(curve.charge_ah[-1] + nominal_ah * _TAIL_EDGES)
    return np.stack([voltage_v, current_a / nominal_ah])

"""What the capacity networks read. The trainer calls the same functions.

Charge is in shares of nominal and current in C, so that one model serves a cell and its packs.
"""

import numpy as np

from cellgauge.features.phases import Curve
from cellgauge.samples import Floats

FRAGMENT_BINS = 24
TAIL_BINS = 32
TAIL_SHARE = 0.22

_FRAGMENT_EDGES = np.linspace(0.0, 1.0, FRAGMENT_BINS + 1)
_TAIL_EDGES = np.linspace(-TAIL_SHARE, 0.0, TAIL_BINS + 1)


def fragment_inputs(curve: Curve, from_ah: Floats, to_ah: Floats, nominal_ah: float) -> Floats:
    """A row for each stretch: voltage in even bins, then rate in the same bins, then length."""
    length_ah = (to_ah - from_ah)[:, None]
    voltage_v, current_a = curve.resample(from_ah[:, None] + length_ah * _FRAGMENT_EDGES)
    return np.hstack([voltage_v, current_a / nominal_ah, length_ah / nominal_ah])


def tail_input(curve: Curve, nominal_ah: float) -> Floats:
    """Voltage and rate, as two rows, over the end of a charge."""
    voltage_v, current_a = curve.resample(curve.charge_ah[-1] + nominal_ah * _TAIL_EDGES)
    return np.stack([voltage_v, current_a / nominal_ah])

"""What the `fragment` and `segments` models read. The trainer calls the same functions.

Charge is in shares of nominal and current in C, so that one model serves a cell and its packs.
"""

import numpy as np

from cellgauge.features.phases import Charge, Curve
from cellgauge.samples import Floats

FRAGMENT_BINS = 24
# After a rest, polarisation builds up. The cut charges that models learn from lack that transient.
SETTLING_S = 180.0
SETTLING_LIMIT = 0.28  # of the charge

_FRAGMENT_EDGES = np.linspace(0.0, 1.0, FRAGMENT_BINS + 1)


def fragment_inputs(curve: Curve, from_ah: Floats, to_ah: Floats, nominal_ah: float) -> Floats:
    """A row for each stretch: voltage in even bins, then rate in the same bins, then length."""
    length_ah = (to_ah - from_ah)[:, None]
    voltage_v, current_a = curve.resample(from_ah[:, None] + length_ah * _FRAGMENT_EDGES)
    return np.hstack([voltage_v, current_a / nominal_ah, length_ah / nominal_ah])


def segment_shares(charge: Charge, nominal_ah: float) -> Floats:
    """The kernels' segments. NaN where a window was not crossed, or was entered while settling."""
    shares = np.array(charge.features.segments_ah, float) / nominal_ah
    if from_ah := settling_ah(charge):
        (settled_v,), _ = charge.curve.resample(from_ah * np.array([0.9, 1.1]))
        shares[np.less(charge.features.windows_v[:-1], settled_v)] = np.nan
    return shares


def settling_ah(charge: Charge) -> float:
    """The charge at the start that no model reads, as the polarisation is still building up."""
    if charge.before_v is None:
        return 0.0
    settled_ah = float(np.interp(SETTLING_S, charge.curve.time_s, charge.curve.charge_ah))
    return min(settled_ah, SETTLING_LIMIT * charge.charge_ah)

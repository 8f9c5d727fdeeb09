"""A charge as curves to draw."""

import numpy as np

from cellgauge.features.phases import Charge
from cellgauge.samples import Floats

VOLTAGE_POINTS = 120
SLICES = 2000
SMOOTHING_SHARE = 0.015  # of the voltage range
SETTLING_SHARE = 0.04  # of a charge: its steep start would take up most of the voltage axis
CV_WITHIN_V = 0.01  # this near its end, a charge is at constant voltage


def voltage_curve(charge: Charge) -> tuple[Floats, Floats]:
    """Charge passed, and the voltage there."""
    edges_ah = np.unique(charge.curve.charge_ah)
    return (edges_ah[1:] + edges_ah[:-1]) / 2, charge.curve.resample(edges_ah)[0]


def incremental_capacity(charge: Charge) -> tuple[Floats, Floats] | None:
    """dQ/dV, as the density of charge over voltage: it needs no derivative of a noisy signal."""
    charge_ah, voltage_v = voltage_curve(charge)
    first_ah = max(charge_ah[0], SETTLING_SHARE * charge.charge_ah)
    slices_ah, slice_ah = np.linspace(first_ah, charge_ah[-1], SLICES, retstep=True)
    voltage_v = np.interp(slices_ah, charge_ah, voltage_v)
    top_v = charge.end_v - CV_WITHIN_V if charge.features.cv_s else voltage_v.max()
    voltage_v = voltage_v[voltage_v <= top_v]
    if not len(voltage_v) or (span_v := np.ptp(voltage_v)) < 2 * CV_WITHIN_V:
        return None
    grid_v = np.linspace(voltage_v.min(), voltage_v.max(), VOLTAGE_POINTS)
    width_v = SMOOTHING_SHARE * span_v
    # Mirrored at both ends, or the smoothing would halve the curve there.
    mirrored_v = np.r_[voltage_v, 2 * grid_v[0] - voltage_v, 2 * grid_v[-1] - voltage_v]
    bells = np.exp(-0.5 * ((grid_v[:, np.newaxis] - mirrored_v) / width_v) ** 2)
    return grid_v, bells.sum(axis=1) * slice_ah / (width_v * np.sqrt(2 * np.pi))

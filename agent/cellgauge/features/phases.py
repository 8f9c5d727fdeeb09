"""What the kernels find in a stream. Volts are per series cell, amperes at the terminals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellgauge.results.charge import ChargeResult
from cellgauge.samples import Floats


@dataclass(frozen=True, slots=True)
class Curve:
    """A charge against the charge passed: running totals, so that any stretch can be averaged."""

    charge_ah: Floats
    energy_wh: Floats
    time_s: Floats

    def resample(self, edges_ah: Floats) -> tuple[Floats, Floats]:
        """Mean voltage and mean current between each pair of rising edges."""
        width_ah = edges_ah[1:] - edges_ah[:-1]
        energy_wh = np.interp(edges_ah, self.charge_ah, self.energy_wh)
        time_s = np.interp(edges_ah, self.charge_ah, self.time_s)
        duration_s = np.maximum(time_s[1:] - time_s[:-1], 1e-9)
        return (energy_wh[1:] - energy_wh[:-1]) / width_ah, 3600 * width_ah / duration_s


@dataclass(frozen=True, slots=True)
class Sweep:
    """A charge or a discharge. Its charge and currents are positive either way."""

    start_s: float
    end_s: float
    charge_ah: float
    before_v: float | None
    """Voltage at rest just before the start, if that was seen."""
    start_v: float
    end_v: float
    next_v: float
    """Where the voltage was heading: its last change, carried one sample further."""
    mean_current_a: float
    end_current_a: float
    temperature_c: float | None
    odometer_ah: float
    """The battery's net charge at the start. Comparable only within one `stretch`."""
    stretch: int
    """Rises at each gap in which charge may have flowed unseen."""
    grid_v: Floats
    """Rising voltages from `v_min` to `v_max`."""
    q_ah: Floats
    """Q(V): charge passed when each voltage was first reached. NaN where it was not crossed."""


@dataclass(frozen=True, slots=True)
class Discharge(Sweep):
    pass


@dataclass(frozen=True, slots=True)
class Charge(Sweep):
    curve: Curve
    soc_span_pct: float
    """How far the BMS's SOC rose while current flowed."""
    soc_span_ah: float
    """The charge that went with that rise."""
    features: ChargeResult

"""What the kernels find in a stream. Volts are per series cell, amperes at the terminals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellgauge.results.charge import ChargeResult, RestResult
from cellgauge.samples import Floats


@dataclass(frozen=True, slots=True)
class Curve:
    """A charge against the charge passed: running totals, so that any stretch can be averaged."""

    charge_ah: Floats
    energy_wh: Floats
    time_s: Floats

    def resample(self, edges_ah: Floats) -> tuple[Floats, Floats]:
        """Mean voltage and mean current between edges that rise along the last axis."""
        width_ah = np.diff(edges_ah)
        energy_wh = np.diff(np.interp(edges_ah, self.charge_ah, self.energy_wh))
        duration_s = np.diff(np.interp(edges_ah, self.charge_ah, self.time_s))
        return energy_wh / width_ah, 3600 * width_ah / np.maximum(duration_s, 1e-9)


@dataclass(frozen=True, slots=True)
class Exposure:
    """What ages a battery that only stands: lifetime totals, with gaps left out."""

    observed_s: float = 0.0
    full_s: float = 0.0
    temperature_s: float = 0.0
    """The time for which a temperature was known. The next two cover only that."""
    degree_s: float = 0.0
    """The temperature's integral, in °C times seconds."""
    arrhenius_s: float = 0.0
    """Time at 25 °C that would age it as much, at an activation energy of 40 kJ/mol."""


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


@dataclass(frozen=True, slots=True)
class Totals:
    """The throughput kernel's lifetime totals, by name, as of `time_s`."""

    time_s: float
    gaps: int
    values: dict[str, float]


@dataclass(frozen=True, slots=True)
class Faults:
    """What looks misconfigured as of `time_s`: for a unit, the last absurd reading."""

    time_s: float
    reversed_current: bool
    absurd_time_s: float | None
    absurd_voltage_v: float | None
    absurd_current_a: float | None


Phase = Charge | Discharge | RestResult | Totals | Faults

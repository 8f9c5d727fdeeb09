"""What the kernels find in a stream. Volts are per series cell, amperes at the terminals."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.spells import SPELL
from cellgauge.features.window import WINDOW_POINT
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
        energies_wh = np.interp(edges_ah, self.charge_ah, self.energy_wh)
        times_s = np.interp(edges_ah, self.charge_ah, self.time_s)
        totals = np.array([edges_ah, energies_wh, times_s])
        width_ah, energy_wh, duration_s = totals[..., 1:] - totals[..., :-1]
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


class Mark(NamedTuple):
    """The battery at one sample. Stored states hold these by position: add fields at the end."""

    time_s: float = 0.0
    observed_s: float = 0.0
    """A clock that stands still during gaps."""
    odometer_ah: float = 0.0
    """Net charge, with the sensor's known offset taken out."""
    removed_ah: float = 0.0
    """The charge that was subtracted for the sensor's offset."""
    moved_ah: float = 0.0
    """Charge in plus charge out."""
    link: float = 0.0
    """Rises wherever charge may have flowed unseen. Odometers compare only within one link."""
    linked_s: float = 0.0
    """The observed time at which this link began."""
    bridged: float = 0.0
    """The number of gaps so far across which the voltage only relaxed."""
    voltage_v: float = 0.0
    low_v: float = 0.0
    """The lowest cell's voltage. Without cell voltages, this and the next are the mean."""
    high_v: float = 0.0
    current_a: float = 0.0
    slow_a: float = 0.0
    """The current of the last few minutes, which polarises the cell."""
    ohm: float = 0.0
    peak_a: float = 0.0
    """The hardest load of the last half hour or so."""
    drop_v: float = 0.0
    """How far the voltage stands above its resting value."""
    temperature_c: float = nan
    way: float = 0.0
    """The direction of the last lasting current: 1 for a charge, -1 for a discharge."""
    rested_s: float = 0.0
    zero_s: float = 0.0
    """This and the next five are totals of `features/sampling.py` and `features/frozen.py`."""
    heating_s: float = 0.0
    aliased_ah2: float = 0.0
    untimed_ah2: float = 0.0
    dropped_ah: float = 0.0
    frozen_ah: float = 0.0
    interval_s: float = 0.0
    """The usual interval between samples."""

    @property
    def resting_v(self) -> float:
        return self.voltage_v - self.drop_v

    def at(self, voltage_v: float) -> Mark:
        return self._replace(voltage_v=voltage_v, low_v=voltage_v, high_v=voltage_v)

    def hours_since(self, earlier: Mark) -> float:
        return (self.observed_s - earlier.observed_s) / 3600

    @property
    def read_ah(self) -> float:
        """The net charge as the sensor read it, with its dropouts filled in."""
        return self.odometer_ah + self.removed_ah + self.dropped_ah

    def read_ah_since(self, earlier: Mark) -> float:
        return self.read_ah - earlier.read_ah


class Track(NamedTuple):
    """The latest pass in one direction, as means over each 1/64 of the capacity."""

    odometer_ah: Floats
    voltage_v: Floats
    current_a: Floats
    edge_v: Floats
    """The highest cell going up, or the lowest going down, less the mean."""
    observed_s: Floats

    def where(self, kept: NDArray[np.bool_]) -> Track:
        return Track(*(column[kept] for column in self))


NO_TRACK = Track(*np.empty((len(Track._fields), 0)))


class Spells(NamedTuple):
    """The spells that have ended since the last sweep or day. See `features/spells.py`."""

    table: NDArray[np.void] = np.zeros(0, SPELL)
    above_mean_v: Floats = np.zeros((0, 0))
    """A row for each spell and a column for each cell. NaN where a cell was not read."""
    extremes_only: bool = False


class SocSpan(NamedTuple):
    """What the BMS's SOC did during a sweep. All are positive in the sweep's direction."""

    span_pct: float = 0.0
    span_ah: float = 0.0
    stuck_ah: float = 0.0
    """What flowed with the SOC at the end of its scale."""
    forced_pct: float = 0.0
    """How far it jumped to get there."""


@dataclass(frozen=True, slots=True)
class Gauge:
    """The battery's state around a sweep."""

    before: Mark = field(default_factory=Mark)
    """The sample before the sweep. After a gap, the sweep's first sample."""
    last: Mark = field(default_factory=Mark)
    extreme: Mark | None = None
    """Where a charge was fullest, or a discharge last stood at its cut-off."""
    next_v: float = 0.0
    """The leading cell's voltage, extrapolated by one sample."""
    below_ah: float = 0.0
    """What flowed with the lowest cell under `v_min`, at the end of a discharge."""
    up: Track = NO_TRACK
    down: Track = NO_TRACK
    soc: SocSpan = field(default_factory=SocSpan)
    cells_v: Floats | None = None
    """Each cell at the end of the sweep, NaN where missing. None without a whole list."""
    exposure: Exposure = Exposure()
    window: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, WINDOW_POINT))
    """The recent past, for the cell model."""
    spells: Spells = field(default_factory=Spells)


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
    gauge: Gauge = field(default=Gauge(), kw_only=True)

    @property
    def way(self) -> int:
        return 1 if isinstance(self, Charge) else -1


@dataclass(frozen=True, slots=True)
class Discharge(Sweep):
    pass


@dataclass(frozen=True, slots=True)
class Charge(Sweep):
    curve: Curve
    features: ChargeResult


@dataclass(frozen=True, slots=True)
class Totals:
    """The throughput kernel's lifetime totals, by name, as of `time_s`."""

    time_s: float
    gaps: int
    values: dict[str, float]
    mark: Mark
    window: NDArray[np.void]
    spells: Spells = field(default_factory=Spells)


@dataclass(frozen=True, slots=True)
class Faults:
    """What looks misconfigured as of `time_s`.

    For a wrong unit, it holds the last absurd reading.
    """

    time_s: float
    reversed_current: bool
    absurd_time_s: float | None
    absurd_voltage_v: float | None
    absurd_current_a: float | None
    frozen: bool = False
    unsigned_current: bool = False


@dataclass(frozen=True, slots=True)
class Heat:
    """The battery has become too hot, or much hotter still, or has long been cool again."""

    time_s: float
    active: bool
    celsius: float
    rises_fast: bool


Phase = Charge | Discharge | RestResult | Totals | Faults | Heat

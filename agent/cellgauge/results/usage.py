from typing import Literal

from cellgauge.results.base import Result
from cellgauge.results.trajectory import Day


class UsageResult(Result):
    """Sent each UTC day and at a replacement. No compliance with a battery passport is claimed."""

    kind: Literal["usage"] = "usage"

    since_s: float
    observed_s: float
    """When it was first seen or replaced, and the time covered by samples since."""

    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    """Throughput."""

    equivalent_full_cycles: float | None
    """Mean throughput of both ways, over nominal capacity."""
    round_trip_efficiency: float | None
    """Energy out over energy in, for equal charge: without self-discharge."""
    resistance_ohm: float | None
    """From recent jumps of current, not corrected for temperature; else the next."""
    resistance_25c_ohm: float | None = None
    """The model's, at 25 °C, half full and a minute into a load. A guess if always cold."""
    resistance_growth: float | None
    """Since first seen: 0.1 is 10% higher."""
    deep_discharges: int | None
    """Falls well below `v_min`, at most one between charges."""

    time_above_temperature_s: float | None
    time_below_temperature_s: float | None
    charging_above_temperature_s: float | None
    charging_below_temperature_s: float | None
    """Outside the configured limits."""

    gaps: int
    """Pauses in the samples, which no total includes."""

    manufactured: Day | None = None
    in_service: Day | None = None
    """From the config, or a replacement's entry."""

    power_capability: float | None = None
    """The power that it can give, as a share of that when first seen."""
    self_discharge_per_month: float | None = None
    """Share lost in 30 days at rest, with any load that the sensor misses."""

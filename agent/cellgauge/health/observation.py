"""What the grade and the trajectory learn from each charge or discharge."""

from dataclasses import dataclass

from cellgauge.features.phases import Charge, Discharge, Exposure
from cellgauge.results import RestResult
from cellgauge.results.capacity import Ageing, Basis

NEARLY_WHOLE_SHARE = 0.95  # of the capacity: such a charge shows the features of a whole one


@dataclass(frozen=True, slots=True)
class CapacityReading:
    """A capacity and its standard deviation."""

    capacity_ah: float
    sd_ah: float


@dataclass(slots=True)
class Observation:
    sweep: Charge | Discharge
    cycles: float
    """Age at the end of the sweep, `cycles_at_start` included. Near n for a lab's nth cycle."""
    whole: bool
    """Whether the sweep ran all the way between empty and full."""
    measured: CapacityReading | None
    """The capacity by this sweep alone. Its error is not smoothed into that of its neighbours."""
    fused: CapacityReading | None
    """The published capacity: this sweep and the history."""
    rest: RestResult | None = None
    """The rest after the previous charge, if it ended since the last sweep."""
    exposure: Exposure | None = None
    resistance_growth: float | None = None
    """Rise over the first readings, at equal temperature: 0.1 is 10% higher."""
    basis: Basis | None = None
    """What the level of `fused` rests on. All readings share the error of that level."""
    ageing: Ageing | None = None
    """The loss so far, which is known even where the level is not."""

"""What is remembered of the current sensor."""

from typing import Literal

from pydantic import Field

from cellgauge.health.state import State

Fault = Literal["current_offset", "current_dead_band", "current_diverted", "charge_imbalance"]
CURRENT_OFFSET: Fault = "current_offset"
DEAD_BAND: Fault = "current_dead_band"
DIVERTED: Fault = "current_diverted"
CHARGE_IMBALANCE: Fault = "charge_imbalance"
SENSOR_FAULT_CODES = (CURRENT_OFFSET, DEAD_BAND, DIVERTED, CHARGE_IMBALANCE)
"""The faults, in the fit's order.

In the first three, the reading is too high by a C-rate: always, while it reads zero, and on a cold
charge. The last is the share of each charge that never comes out again.
"""
DROPOUTS = "current_dropouts"


class SensorState(State):
    errors: list[float] = Field(default_factory=lambda: [0.0] * len(SENSOR_FAULT_CODES))
    """The size of each fault in `SENSOR_FAULT_CODES`."""
    covariance: list[float] | None = None
    """The covariance of those errors, row by row. None before the first fit."""
    fault: Fault | None = None
    suspected: Fault | None = None
    suspected_for: float = 0.0
    """For how many windows the fits have found the `suspected` fault."""
    offset_a: float = 0.0
    """The offset that the kernels subtract."""
    tried: bool = False
    """Whether the sensor has read zero, or a fit has measured its offset."""
    balanced: bool = False
    """Whether a fit of charge and discharge has found no fault."""
    dropped_ah: float = 0.0
    moved_ah: float = 0.0
    """All the charge that flowed recently. `dropped_ah` is the part that flowed in dropouts."""

    def rescale(self, factor: float) -> None:
        """For a new nominal capacity: C-rates grow by that factor."""
        *c_rates, imbalance = self.errors
        self.errors = [*(each * factor for each in c_rates), imbalance]
        self.covariance = None

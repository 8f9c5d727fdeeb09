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
"""In the fit's order. The reading is too high by a C-rate: always, while it reads zero, and on a
cold charge. The last is the share of each charge that never comes out again."""
DROPOUTS = "current_dropouts"


class SensorState(State):
    errors: list[float] = Field(default_factory=lambda: [0.0] * len(SENSOR_FAULT_CODES))
    """One for each of `SENSOR_FAULT_CODES`."""
    covariance: list[float] | None = None
    """Of those, row by row. None before the first fit."""
    fault: Fault | None = None
    suspected: Fault | None = None
    suspected_for: float = 0.0
    """What the last fits found, and over how many windows."""
    offset_a: float = 0.0
    """What the kernels take out."""
    tried: bool = False
    """Whether it has read zero, or a fit has measured its offset."""
    balanced: bool = False
    """Whether a fit of charge and discharge has found no fault."""
    dropped_ah: float = 0.0
    moved_ah: float = 0.0
    """Of late: what flowed in dropouts, and in all."""

    def rescale(self, factor: float) -> None:
        """C-rates have grown by that."""
        *c_rates, imbalance = self.errors
        self.errors = [*(each * factor for each in c_rates), imbalance]
        self.covariance = None

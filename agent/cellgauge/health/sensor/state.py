"""What is remembered of the current sensor."""

from typing import Literal, NamedTuple

from pydantic import Field

from cellgauge.features.phases import Mark
from cellgauge.health.state import State

Fault = Literal["current_offset", "current_dead_band", "current_diverted", "charge_imbalance"]
OFFSET: Fault = "current_offset"
DEAD_BAND: Fault = "current_dead_band"
DIVERTED: Fault = "current_diverted"
IMBALANCE: Fault = "charge_imbalance"


class Loop(NamedTuple):
    """From one full charge to the next."""

    surplus_ah: float
    slack_ah: float
    hours: float
    zero_h: float
    sags: float
    idle_ah: float
    cold: bool

    def is_off(self, way: float) -> bool:
        return self.surplus_ah * way > self.slack_ah


class SensorState(State):
    fault: Fault | None = None
    error_a: float = 0.0
    """The offset, what hides in the dead band, or the surplus spread over all hours."""
    surplus_ah: float = 0.0
    tried: bool = False
    """Whether it has read zero, or a loop has balanced."""
    balanced: bool = False
    loops: list[Loop] = Field(default_factory=list)
    full: Mark | None = None
    short_of_full: float = 0.0
    charged_cold: bool = False
    seen: Mark = Mark()
    idle_a: float = 0.0
    """What it last read while the voltage stood still."""
    rest_a: float = 0.0
    """And what it read in the last rest before a charge."""
    idled_ah: float = 0.0
    sags: float = 0.0

    @property
    def offset_a(self) -> float:
        return self.error_a if self.fault == OFFSET else 0.0

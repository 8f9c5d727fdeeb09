"""All that the forecast remembers of a battery. Its size is bounded, whatever the age."""

from pydantic import Field

from cellgauge.health.alerts import AlertState
from cellgauge.health.state import State
from cellgauge.health.trajectory.duty import Duty
from cellgauge.health.trajectory.early import EarlyLife
from cellgauge.health.trajectory.history import History
from cellgauge.health.trajectory.signature import Signature


class Ending(State):
    """When a battery fell to its threshold. Kept, because the history grows coarser."""

    eol_ah: float
    cycle: float
    low_cycle: float
    high_cycle: float
    seen: bool = True
    """False if it was already below the threshold at the first capacity."""


class TrajectoryState(State):
    history: History = Field(default_factory=History)
    signature: Signature = Field(default_factory=Signature)
    early: EarlyLife = Field(default_factory=EarlyLife)
    duty: Duty = Field(default_factory=Duty)
    alerts: AlertState = Field(default_factory=AlertState)
    ending: Ending | None = None
    cycles_at_start: float = 0.0
    """The setting that the cycles here were counted from."""
    published_cycle: float | None = None
    interval_cycles: float = 0.0
    """How long after that the next result is due."""

    def recount(self, cycles_at_start: float, cycle: float) -> None:
        """The battery's age was corrected, and is now `cycle`. Its history moves with it."""
        self.history.shift(cycle - self.duty.last_cycle)
        self.signature, self.early, self.ending = Signature(), EarlyLife(), None
        self.cycles_at_start, self.duty.last_cycle = cycles_at_start, cycle

"""All that the forecast remembers of a battery. Its size is bounded, whatever the age."""

from typing import Any

from pydantic import Field, model_validator

from cellgauge.health.alerts import AlertState
from cellgauge.health.state import State
from cellgauge.health.trajectory.bands.level import Level
from cellgauge.health.trajectory.early_life.delta_q import EarlyLife
from cellgauge.health.trajectory.extrapolation.r_t import RtHistory
from cellgauge.health.trajectory.history.bins import FadeHistory, bin_position
from cellgauge.health.trajectory.history.clock import Age, Clock
from cellgauge.health.trajectory.history.duty import Duty
from cellgauge.health.trajectory.step_features.signature import Signature
from cellgauge.units import DAY_S

OLDER_SD_SOH = 0.005  # an older snapshot did not store its readings' errors


class Ending(State):
    """When a battery fell to its threshold. It is stored because the history grows coarser."""

    eol_ah: float
    cycle: float
    low_cycle: float
    high_cycle: float
    day: float | None = None
    """The day on the battery's own clock."""
    seen: bool = True
    """False if it was already below the threshold at the first capacity."""


class Origin(State):
    """The moment from which the capacity result's `ageing` counts."""

    since_s: float
    age: Age
    capacity_ah: float | None = None
    """The latest estimate of the capacity at that moment."""


class TrajectoryState(State):
    clock: Clock = Field(default_factory=Clock)
    history: FadeHistory = Field(default_factory=FadeHistory)
    taper: RtHistory = Field(default_factory=RtHistory)
    signature: Signature = Field(default_factory=Signature)
    early: EarlyLife = Field(default_factory=EarlyLife)
    duty: Duty = Field(default_factory=Duty)
    alerts: AlertState = Field(default_factory=AlertState)
    ending: Ending | None = None
    origin: Origin | None = None
    cycles_at_start: float = 0.0
    """The setting that the cycles here were counted from."""
    replacement: bool = False
    """Whether this battery replaced the one that the config may describe."""
    published_cycle: float | None = None
    """The cycle of the last result. None makes the next result due at once."""
    published_day: float = 0.0
    published_capacity: Age | None = None
    """The age at the last capacity that the last result rested on."""
    published_level: Level | None = None
    interval: float = 0.0
    """How far past either of those ages the next result is due, by `bin_position`."""
    before_leap: bytes = b""
    """This state before time jumped to `leap_s`. It is kept while time may still come back."""
    leap_s: float = 0.0

    def recount(self, cycles_at_start: float, cycle: float) -> None:
        """The battery's age was corrected, and is now `cycle`. Its history moves with it."""
        shift = cycle - self.clock.age.cycles
        self.history.shift(shift)
        self.taper.history.shift(shift)
        self.clock.shift(shift)
        if origin := self.origin:
            origin.age = origin.age._replace(cycles=origin.age.cycles + shift)
        self.signature, self.early, self.ending = Signature(), EarlyLife(), None
        self.cycles_at_start, self.duty.last_cycle = cycles_at_start, cycle
        self.published_cycle = None

    @model_validator(mode="before")
    @classmethod
    def _open_older_snapshot(cls, saved: Any) -> Any:
        """An older snapshot counted only cycles. They are dated by its last rate of use."""
        if not isinstance(saved, dict) or "cycles" not in dict(saved.get("history", {})):
            return saved
        try:
            return saved | _with_days(saved["history"], saved["duty"])
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"its history of capacities is incomplete: {error}") from error


def _with_days(older: dict[str, Any], duty: dict[str, Any]) -> dict[str, State]:
    cycle_days = duty["recent_s"] / DAY_S / duty["recent_cycles"] if duty["recent_cycles"] else 0.0
    now = max(duty["last_cycle"], older["last_cycle"])
    start = older["first_cycle"] if older["cycles"] else now

    def age(cycle: float) -> Age:
        days = (cycle - start) * cycle_days
        return Age(cycle, days, days)

    history = FadeHistory(width=0.0)  # so that each bin stays one
    for cycle, capacity_ah, weight in zip(
        older["cycles"], older["capacities_ah"], older["weights"], strict=True
    ):
        history.add(age(cycle), capacity_ah, weight, OLDER_SD_SOH)
    history.last = age(older["last_cycle"]) if history else Age()
    history.width = bin_position(age(start + older["width_cycles"]).since(age(start)))
    clock = Clock(age=age(now), marks=[age(start)], time_s=duty["last_s"], latest_s=duty["last_s"])
    return {"history": history, "clock": clock}

from typing import Literal

from cellgauge.results.base import Part, Result
from cellgauge.results.trajectory import Day

Action = Literal["measured", "replaced", "acknowledge", "rename", "forget", "import", "rating"]
Origin = Literal["gateway", "mqtt", "config"]


class RatingChange(Part):
    configured: float | str | None
    now: float | str | None
    """Before and after."""


class LogbookResult(Result):
    """Sent for each entry in the logbook, before the results that follow from it."""

    kind: Literal["logbook"] = "logbook"

    action: Action
    """What was done, with `rating` for a changed config."""
    origin: Origin
    """Where it came from."""
    entered_s: float
    """Unix time, by the gateway's clock."""
    message: str = ""
    """What was done, in words."""

    by: str | None = None
    note: str | None = None
    date: Day | None = None
    measured_ah: float | None = None
    accuracy_pct: float | None = None
    """As entered."""

    contradicts: bool | None = None
    """The measurement contradicts good counts, and was not used."""
    shift_ah: float | None = None
    """Add this to earlier capacities, back to the last replacement."""

    code: str | None = None
    former_id: str | None = None
    """Of the alert acknowledged; of the battery renamed."""

    ratings: dict[str, RatingChange] | None = None
    """Those that changed, by key."""

from typing import Literal

from pydantic import Field

from cellgauge.results.base import Result


class AlertResult(Result):
    """Sent when a condition begins, gets much worse, is acknowledged or clears."""

    kind: Literal["alert"] = "alert"

    code: str
    message: str
    """Which condition it is; and in words, what was seen and what to do."""

    active: bool = True
    """False once it has cleared."""
    acknowledged: bool = False
    """True once a person has seen it, until it gets worse."""
    cells: list[int] = Field(default_factory=list)
    """Those that it is about, the worst first."""

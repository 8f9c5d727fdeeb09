from typing import Literal

from cellgauge.results.base import Result


class SummaryResult(Result):
    """Sent with the first capacity or alert, and whenever its words change."""

    kind: Literal["summary"] = "summary"

    verdict: Literal["good", "check", "worn out", "unknown"]
    """The same in every command."""

    headline: str
    action: str
    """What was found, and what to do next. Show them, but do not parse them."""

    cause: str | None = None
    """The code of the alert that the headline names."""

"""Sends the verdict as a `summary`, whenever it changes."""

from collections.abc import Iterable

from pydantic import Field

from cellgauge.health.state import State
from cellgauge.health.verdict.grounds import NOTICES, Grounds
from cellgauge.health.verdict.rule import rule
from cellgauge.results import Result
from cellgauge.results.summary import SummaryResult

_UNRATED_FIELDS = {
    "nominal_ah": None,
    "eol_cycle": None,
    "age_years": None,
    "warranty_probability": None,
}


class VerdictState(State):
    grounds: Grounds = Field(default_factory=Grounds)
    said: tuple[str, str] | None = None
    """The last headline and action."""

    def start_with(self, active_alerts: Iterable[str]) -> None:
        """For a battery that was watched before there were summaries."""
        self.grounds.alerts = {code: [] for code in active_alerts if code not in NOTICES}

    def follow(self, results: list[Result], eol_soh: float, rated: bool) -> list[Result]:
        """`results` are of one moment, so a capacity is judged with the alerts that explain it.

        If the battery is not `rated`, its nominal capacity is only a guess, and health is not
        judged.
        """
        for result in results:
            self.grounds.note(vars(result) if rated else vars(result) | _UNRATED_FIELDS)
        if not self.said and not any(result.kind in ("capacity", "alert") for result in results):
            return []
        level, headline, action, cause = rule(self.grounds, eol_soh)
        if (headline, action) == self.said:
            return []
        self.said = headline, action
        time_s = max(result.time_s for result in results)
        return [
            SummaryResult(
                time_s=time_s, verdict=level.value, headline=headline, action=action, cause=cause
            )
        ]

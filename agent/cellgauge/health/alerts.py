"""Alerts go out on change: when a condition begins, when it gets much worse, and when it clears.

Much worse means twice the severity, or one more cell.

An alert that is acknowledged goes out again with that mark. It loses the mark when its severity has
grown by half, or when it comes back after it had cleared.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from pydantic import Field

from cellgauge.health.state import State
from cellgauge.results import AlertResult, Result

NOTICE_LASTS_SWEEPS = 20
WORSE = 1.5  # times the severity that was acknowledged
MUCH_WORSE = 2.0  # times the one that was last sent


class Finding(str):
    """An alert's message, with how far the battery is from sound, in a unit of the alert's own."""

    severity: float
    cells: list[int]

    def __new__(cls, message: str, severity: float = 0.0, cells: Iterable[int] = ()) -> Self:
        finding = super().__new__(cls, message)
        finding.severity, finding.cells = abs(float(severity)), list(cells)
        return finding


class Sent(NamedTuple):
    severity: float
    cells: list[int]
    ever: list[int]
    """All cells that the alert has named. Two cells that take turns then do not send it daily."""


class AlertState(State):
    active: dict[str, str] = Field(default_factory=dict)
    sweeps_left: dict[str, int] = Field(default_factory=dict)
    severities: dict[str, float] = Field(default_factory=dict)
    """The latest severity of each active alert that has one."""
    acknowledged: dict[str, float | None] = Field(default_factory=dict)
    """The acknowledged alerts, each with its severity at that time."""
    sent: dict[str, Sent] = Field(default_factory=dict)
    """What each active finding said when it last went out."""

    def cells(self, code: str) -> list[int]:
        return self.sent[code].cells if code in self.sent else []

    def set(self, code: str, message: str | None, time_s: float) -> list[Result]:
        """`message` is None while the condition does not hold."""
        due = code not in self.active
        if isinstance(message, Finding):
            self.severities[code] = message.severity
            sent = self.sent.setdefault(code, Sent(message.severity, [], []))
            new_cells = [cell for cell in message.cells if cell not in sent.ever]
            if due := due or bool(new_cells) or self._is_worse(code):
                self.sent[code] = Sent(message.severity, message.cells, sent.ever + new_cells)
        if message is not None and due:
            self.active[code] = str(message)
            self.acknowledged.pop(code, None)
            return [self._alert(code, self.active[code], time_s)]
        if message is None and code in self.active:
            self.severities.pop(code, None)
            self.acknowledged.pop(code, None)
            cleared = self._alert(code, f"Cleared: {self.active.pop(code)}", time_s, active=False)
            self.sent.pop(code, None)
            return [cleared]
        return []

    def acknowledge(self, code: str, time_s: float) -> list[Result]:
        """Marks an active alert as acknowledged. Any other code gives no result."""
        if (message := self.active.get(code)) is None:
            return []
        self.acknowledged[code] = self.severities.get(code)
        return [self._alert(code, message, time_s, acknowledged=True)]

    def notice(self, code: str, message: str, time_s: float) -> list[Result]:
        """Raises an alert for an event. It clears by itself after a few cycles."""
        self.active.pop(code, None)
        self.sweeps_left[code] = NOTICE_LASTS_SWEEPS
        return self.set(code, message, time_s)

    def withdraw(self, code: str, time_s: float) -> list[Result]:
        """Clears a notice before its time."""
        return self.set(code, None, time_s) if self.sweeps_left.pop(code, None) else []

    def pass_a_sweep(self, time_s: float) -> list[Result]:
        if not self.sweeps_left:
            return []
        over = [code for code, left in self.sweeps_left.items() if left <= 1]
        self.sweeps_left = {code: left - 1 for code, left in self.sweeps_left.items() if left > 1}
        return [alert for code in over for alert in self.set(code, None, time_s)]

    def follow(self, results: list[Result]) -> list[Result]:
        """Take note of the alerts that a tracker raised or cleared by itself."""
        for result in results:
            if isinstance(result, AlertResult):
                self.set(result.code, result.message if result.active else None, result.time_s)
        return results

    def clear(self, time_s: float) -> list[Result]:
        return [alert for code in list(self.active) for alert in self.set(code, None, time_s)]

    def _alert(self, code: str, message: str, time_s: float, **flags: Any) -> AlertResult:
        cells = self.cells(code)
        return AlertResult(time_s=time_s, code=code, message=message, cells=cells, **flags)

    def _is_worse(self, code: str) -> bool:
        if code not in self.acknowledged:
            return self.severities[code] > MUCH_WORSE * self.sent[code].severity
        severity = self.severities[code]
        if (accepted := self.acknowledged[code]) is None:  # acknowledged before it had a severity
            self.acknowledged[code] = accepted = severity
        return severity > WORSE * accepted

"""Alerts go out on change: once when a condition begins, and once when it clears."""

from cellgauge.health.state import State
from cellgauge.results import AlertResult, Result


class AlertState(State):
    active: dict[str, str] = {}  # noqa: RUF012  (pydantic copies defaults)

    def set(self, code: str, message: str | None, time_s: float) -> list[Result]:
        """`message` is None while the condition does not hold."""
        if message is not None and code not in self.active:
            self.active[code] = message
            return [AlertResult(time_s=time_s, code=code, message=message)]
        if message is None and code in self.active:
            cleared = f"Cleared: {self.active.pop(code)}"
            return [AlertResult(time_s=time_s, code=code, message=cleared, active=False)]
        return []

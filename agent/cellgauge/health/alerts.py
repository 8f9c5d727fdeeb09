"""Alerts go out on change: once when a condition begins, and once when it clears."""

from pydantic import Field

from cellgauge.health.state import State
from cellgauge.results import AlertResult, Result

NOTICE_LASTS_SWEEPS = 20


class AlertState(State):
    active: dict[str, str] = Field(default_factory=dict)
    sweeps_left: dict[str, int] = Field(default_factory=dict)

    def set(self, code: str, message: str | None, time_s: float) -> list[Result]:
        """`message` is None while the condition does not hold."""
        if message is not None and code not in self.active:
            self.active[code] = message
            return [AlertResult(time_s=time_s, code=code, message=message)]
        if message is None and code in self.active:
            cleared = f"Cleared: {self.active.pop(code)}"
            return [AlertResult(time_s=time_s, code=code, message=cleared, active=False)]
        return []

    def notice(self, code: str, message: str, time_s: float) -> list[Result]:
        """An event, which has no end of its own: it clears after a few cycles."""
        self.active.pop(code, None)
        self.sweeps_left[code] = NOTICE_LASTS_SWEEPS
        return self.set(code, message, time_s)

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

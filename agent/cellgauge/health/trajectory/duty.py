"""How hard and how fast a battery is used: which models fit it, and what date a cycle falls on."""

from datetime import UTC, date, datetime

from pydantic import BaseModel

from cellgauge.features.phases import Charge
from cellgauge.health.observation import Observation
from cellgauge.health.state import State

MEMORY_CYCLES = 50.0
RATE_TOLERANCE = 2.0  # a factor, either way
TEMPERATURE_TOLERANCE_C = 10.0

DAY_S = 86_400.0
LONGEST_PAUSE_S = 366 * DAY_S  # a longer one is a clock being set
UNIX_TIMES_S = (946_684_800.0, 4_102_444_800.0)  # 2000 to 2100: other times count from any start
LAST_DATE_S = 253_402_214_400.0  # the end of year 9999


class Duty(State):
    """Means that forget over about `MEMORY_CYCLES`."""

    charge_rate_c: float | None = None
    """Of a charge's fastest step."""
    temperature_c: float | None = None
    recent_cycles: float = 0.0
    recent_s: float = 0.0
    last_cycle: float = 0.0
    last_s: float | None = None

    def add(self, observation: Observation, nominal_ah: float | None) -> None:
        sweep = observation.sweep
        if not isinstance(sweep, Charge):
            return
        cycles = max(observation.cycles - self.last_cycle, 0.0)
        if self.last_s is not None and 0 < sweep.end_s - self.last_s <= LONGEST_PAUSE_S:
            kept = MEMORY_CYCLES / (MEMORY_CYCLES + cycles)
            self.recent_cycles = kept * self.recent_cycles + cycles
            self.recent_s = kept * self.recent_s + sweep.end_s - self.last_s
        self.last_cycle, self.last_s = observation.cycles, sweep.end_s

        share = cycles / self.recent_cycles if self.recent_cycles > cycles else 1.0
        self.temperature_c = _follow(self.temperature_c, sweep.temperature_c, share)
        if nominal_ah and sweep.features.steps:
            rate_c = max(step.current_a for step in sweep.features.steps) / nominal_ah
            self.charge_rate_c = _follow(self.charge_rate_c, rate_c, share)

    def seconds_for(self, cycles: float) -> float | None:
        """At the present rate of use."""
        return cycles * self.recent_s / self.recent_cycles if self.recent_cycles >= 1 else None


class DutyRange(BaseModel, frozen=True):
    """What a model's training cells went through. What is not known rules nothing out."""

    charge_rate_c: tuple[float, float] | None = None
    temperature_c: tuple[float, float] | None = None

    def covers(self, duty: Duty) -> bool:
        if self.charge_rate_c and duty.charge_rate_c is not None:
            low, high = self.charge_rate_c
            if not low / RATE_TOLERANCE <= duty.charge_rate_c <= high * RATE_TOLERANCE:
                return False
        if self.temperature_c and duty.temperature_c is not None:
            low, high = self.temperature_c
            margin = TEMPERATURE_TOLERANCE_C
            return low - margin <= duty.temperature_c <= high + margin
        return True


def date_after(time_s: float, ahead_s: float | None) -> date | None:
    """The UTC date, where `time_s` is Unix time."""
    if ahead_s is None or not UNIX_TIMES_S[0] <= time_s <= UNIX_TIMES_S[1]:
        return None
    return datetime.fromtimestamp(min(time_s + ahead_s, LAST_DATE_S), UTC).date()


def _follow(mean: float | None, value: float | None, share: float) -> float | None:
    if mean is None or value is None:
        return value if mean is None else mean
    return mean + share * (value - mean)

"""How hard a battery is charged, and so which models fit it."""

from pydantic import BaseModel

from cellgauge.features.phases import Charge
from cellgauge.health.observation import Observation
from cellgauge.health.state import State

MEMORY_CYCLES = 50.0
RATE_TOLERANCE = 2.0  # a factor, either way
TEMPERATURE_TOLERANCE_K = 10.0


class Duty(State):
    """Means that forget over about `MEMORY_CYCLES`."""

    charge_rate_c: float | None = None
    """The C-rate of a charge's fastest step."""
    temperature_c: float | None = None
    recent_cycles: float = 0.0
    last_cycle: float | None = None

    def add(self, observation: Observation, nominal_ah: float | None) -> None:
        sweep = observation.sweep
        if not isinstance(sweep, Charge):
            return
        cycles = 0.0 if self.last_cycle is None else max(observation.cycles - self.last_cycle, 0.0)
        self.recent_cycles = self.recent_cycles * MEMORY_CYCLES / (MEMORY_CYCLES + cycles) + cycles
        self.last_cycle = observation.cycles

        share = cycles / self.recent_cycles if self.recent_cycles > cycles else 1.0
        self.temperature_c = _running_mean(self.temperature_c, sweep.temperature_c, share)
        if nominal_ah and sweep.features.steps:
            rate_c = max(step.current_a for step in sweep.features.steps) / nominal_ah
            self.charge_rate_c = _running_mean(self.charge_rate_c, rate_c, share)


class DutyRange(BaseModel, frozen=True):
    """The duty of a model's training cells. A value that is unknown counts as covered."""

    charge_rate_c: tuple[float, float] | None = None
    temperature_c: tuple[float, float] | None = None

    def covers(self, duty: Duty) -> bool:
        if self.charge_rate_c and duty.charge_rate_c is not None:
            low, high = self.charge_rate_c
            if not low / RATE_TOLERANCE <= duty.charge_rate_c <= high * RATE_TOLERANCE:
                return False
        if self.temperature_c and duty.temperature_c is not None:
            low, high = self.temperature_c
            margin = TEMPERATURE_TOLERANCE_K
            return low - margin <= duty.temperature_c <= high + margin
        return True


def _running_mean(mean: float | None, value: float | None, share: float) -> float | None:
    if mean is None or value is None:
        return value if mean is None else mean
    return mean + share * (value - mean)

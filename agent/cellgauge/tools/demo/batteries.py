"""The demo's batteries: what each one truly is, and what the agent has said of it."""

import math
import time
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from cellgauge.config.battery import BatteryConfig
from cellgauge.results.grade import Grade
from cellgauge.samples import Samples
from cellgauge.simulator import LFP, NMC, Pack, Scenario, Sensors, SimulatedLife, Solar, Standby
from cellgauge.units import DAY_S

CYCLER_DAYS, SOLAR_DAYS, BACKUP_DAYS = 20, 270, 60  # that a whole demo covers
INTERVAL_S = 30.0
LAST_SHARE_OF_LIFE = 1.1
FORMATION_CYCLES = 6
DEMO_CYCLES = 180


@dataclass
class DemoBattery:
    name: str
    life: SimulatedLife
    full_cycles: float = math.inf
    """After so many, it is never again full or empty, and only a model can tell its capacity."""
    latest: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The newest result of each kind."""

    def __post_init__(self) -> None:
        self._run = self.life.run(
            full_cycles=self.full_cycles, start_s=_days_ago(CYCLER_DAYS), interval_s=INTERVAL_S
        )
        self._cycles = 0.0
        self._ends_s: list[float] = []
        self._capacities_ah: list[float] = []
        self._last_start_s = -math.inf

    def age_to(self, cycles: float) -> Samples:
        """The telemetry up to that age. A battery is retired soon after its end of life."""
        parts = []
        while self._cycles < min(cycles, LAST_SHARE_OF_LIFE * self.life.life_cycles):
            cycle = next(self._run)
            parts.append(cycle.samples)
            self._cycles = cycle.cycles
            self._last_start_s = cycle.samples.time_s[0]
            self._ends_s.append(cycle.samples.time_s[-1])
            self._capacities_ah.append(cycle.capacity_ah)
        return Samples.join(parts)

    @property
    def is_answered(self) -> bool:
        """Whether the agent has caught up with the last cycle that was sent."""
        return self.latest.get("capacity", {}).get("time_s", -math.inf) > self._last_start_s

    @property
    def config(self) -> BatteryConfig:
        return BatteryConfig(match=self.name, profile="demo")

    @property
    def true_end(self) -> str:
        return f"{self.life.life_cycles:.0f}"

    def true_capacity_ah(self, time_s: float) -> float:
        return self._capacities_ah[bisect_left(self._ends_s, time_s)]

    @property
    def true_grade(self) -> Grade | None:
        """By the limits that came with the agent's grade."""
        result, life_cycles = self.latest.get("grade", {}), self.life.life_cycles
        if result.get("low_below_cycles") is None:
            return None
        if life_cycles < result["low_below_cycles"]:
            return "low"
        return "high" if life_cycles > result["high_above_cycles"] else "normal"


@dataclass
class SolarBank:
    """What most people have: a pack in service, with ratings and no profile."""

    name: str
    scenario: Scenario
    days: int = SOLAR_DAYS
    is_measured: bool = False
    """When it was installed. That fixes the level of one that never reaches empty."""
    latest: dict[str, dict[str, Any]] = field(default_factory=dict)
    true_grade: Grade | None = None

    def __post_init__(self) -> None:
        self._days = self.scenario.days()
        self._capacities_ah: list[float] = []

    def age_to(self, cycles: float) -> Samples:
        count = round(self.days * cycles / DEMO_CYCLES) - len(self._capacities_ah)
        days = list(islice(self._days, count))
        self._capacities_ah += [day.truth.capacity_ah for day in days]
        return Samples.join([day.samples for day in days])

    @property
    def is_answered(self) -> bool:
        """A day's usage comes with the first sample after it."""
        yesterday_s = self.scenario.start_s + DAY_S * (len(self._capacities_ah) - 1)
        return self.latest.get("usage", {}).get("time_s", -math.inf) >= yesterday_s

    @property
    def config(self) -> BatteryConfig:
        ratings = self.scenario.ratings.model_dump(exclude_unset=True)
        if self.is_measured:
            ratings["measured_ah"] = round(self.scenario.run(1).truth.capacity_ah, 1)
        return BatteryConfig(match=self.name, **ratings)

    @property
    def true_end(self) -> str:
        """The year, as it fades evenly by the day."""
        first_ah, last_ah = self._capacities_ah[0], self._capacities_ah[-1]
        to_lose_ah = first_ah - self.config.eol_soh * self.scenario.pack.nominal_ah
        if last_ah >= first_ah:
            return ""
        days = (len(self._capacities_ah) - 1) * to_lose_ah / (first_ah - last_ah)
        return f"{datetime.fromtimestamp(self.scenario.start_s + days * DAY_S, UTC):%Y}"

    def true_capacity_ah(self, time_s: float) -> float:
        day = int((time_s - self.scenario.start_s) / DAY_S)
        return self._capacities_ah[min(day, len(self._capacities_ah) - 1)]


Member = DemoBattery | SolarBank


def demo_fleet() -> list[Member]:
    bank = Pack(LFP, nominal_ah=100, series=16, health=0.97, fade_per_day=2.5e-4)
    sensors = Sensors(interval_s=120.0, cells="none", soc="none")
    solar = Scenario(bank, Solar(), sensors, seed=1, start_s=_days_ago(SOLAR_DAYS))
    sunny = Solar(sun_c=0.3, load_c=0.026, dull_share=0.0)
    house = replace(solar, pack=replace(bank, health=1.0, fade_per_day=1e-4), duty=sunny, seed=2)
    leaky = Pack(NMC, 60, series=4, fade_per_day=1e-4, leaking_cell=3, leak_per_day=0.002)
    backup = Scenario(leaky, Standby(14), Sensors(interval_s=120.0), start_s=_days_ago(BACKUP_DAYS))
    return [
        SolarBank("solar-1", solar),
        SolarBank("house-1", house, is_measured=True),
        SolarBank("backup-1", backup, BACKUP_DAYS),
        DemoBattery("cycler-1", SimulatedLife(1, 160)),
        DemoBattery("cycler-2", SimulatedLife(2, 250)),
        DemoBattery("cycler-3", SimulatedLife(3, 370)),
        DemoBattery("cart-1", SimulatedLife(4, 220), FORMATION_CYCLES),
        DemoBattery("cart-2", SimulatedLife(5, 280), FORMATION_CYCLES),
    ]


def _days_ago(days: int) -> float:
    """A midnight. Each life runs up to about today, or the fleet's page would call it overdue."""
    return (time.time() // DAY_S - days) * DAY_S

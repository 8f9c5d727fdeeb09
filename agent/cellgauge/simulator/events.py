"""What befalls a battery in service. Days count from 0, and each event begins at midnight."""

from dataclasses import dataclass

from cellgauge.simulator.pack import Pack


@dataclass(frozen=True)
class Spell:
    day: int
    days: int = 1

    def covers(self, day: int) -> bool:
        return self.day <= day < self.day + self.days


@dataclass(frozen=True, kw_only=True)
class ColdSpell(Spell):
    ambient_c: float = -10.0


@dataclass(frozen=True, kw_only=True)
class ParallelOff(Spell):
    """One of several packs in parallel is switched off, and the rest carry the load."""

    share_left: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Swap(Spell):
    """Another battery's readings arrive under this one's name."""

    other: Pack


@dataclass(frozen=True)
class Replacement:
    day: int
    new: Pack


@dataclass(frozen=True)
class Frozen:
    """The last reading is sent again and again, with new times. This one begins at `hour`."""

    day: int
    hour: float = 12.0
    hours: float = 3.0


Event = ColdSpell | ParallelOff | Swap | Replacement | Frozen

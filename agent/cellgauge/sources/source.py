"""What the router asks of each kind of source. None does I/O, and none has a clock."""

from __future__ import annotations

import json
import math
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from cellgauge.config.source import SourceConfig
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.memory import Memory
from cellgauge.sources.stopwatch import Stopwatch
from cellgauge.sources.vehicles import Vehicles

MAX_DEVICES = 10_000  # of one source, at one time

Handler = Callable[[bytes, bool, float], list[Delivery]]  # payload, retained, now_s


class Notice(NamedTuple):
    """What a source has made of some equipment, for the status and for `doctor`."""

    level: Literal["ok", "note", "problem"]
    """A note is about something that may be no battery, so the status leaves it out."""
    code: str
    message: str
    keys: dict[str, object] | None = None
    """The keys of a `[[source]]` table that would settle it."""
    choices: tuple[str, ...] = ()
    """What the last of those keys may be set to."""


@dataclass(frozen=True)
class Context:
    """What the service lends its sources. A tool that only listens needs none of it."""

    memory: Memory = field(default_factory=Memory)
    vehicles: Vehicles | None = None
    silence_s: float = math.inf
    visits: dict[str, bool] = field(default_factory=dict)
    """Sources note here each battery that may never come back: True if it is one charge alone."""
    stopwatch: Stopwatch = field(default_factory=Stopwatch)


class Source(ABC):
    def __init__(
        self,
        config: SourceConfig,
        counters: Counter[str],
        earlier: Sequence[Source],
        context: Context,
    ) -> None:
        self.config, self._counters, self._earlier = config, counters, earlier
        self._context = context
        self.held_s = -math.inf
        """When it last took a sample that it may not have given yet."""
        self.filters: list[str] = []
        """What to subscribe to. Only `tick` changes it, by binding a new list."""

    @abstractmethod
    def handler(self, topic: str) -> Handler | None:
        """What to do with a topic's messages until `filters` changes. None if not this source's."""

    @abstractmethod
    def tick(self, now_s: float) -> list[Delivery]:
        """Samples that time has completed."""

    @abstractmethod
    def start_over(self) -> None:
        """Forgets what is held, as changes and last wills may have been missed."""

    @abstractmethod
    def knows(self, battery: str) -> bool:
        """The first source that knows a battery is its only one."""

    def maps(self, quantity: str, topic: str) -> bool:
        """Whether the config itself says that this source takes a quantity from a topic."""
        return False

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish now."""
        return []

    def notices(self) -> Iterable[Notice]:
        return ()

    @property
    def _name(self) -> str:
        """For keys of the memory. It outlasts a change to how values are read."""
        config = self.config
        chosen = config.topic, config.where, config.match, config.device
        text = json.dumps([config.transactions, config.identify, *chosen], sort_keys=True)
        return f"{zlib.crc32(text.encode()):08x}"

    def _is_taken(self, battery: str) -> bool:
        return any(source.knows(battery) for source in self._earlier)

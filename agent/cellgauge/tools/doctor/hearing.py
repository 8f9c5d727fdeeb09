"""Listens to a broker for a while, and sorts what arrives as the service would."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from cellgauge.config.broker import BrokerConfig
from cellgauge.config.source import SourceConfig
from cellgauge.mqtt.tap import Arrival, Tap
from cellgauge.samples import Samples
from cellgauge.sources.router import Delivery, PayloadError, Router
from cellgauge.tools.doctor.readings import measured

PROGRESS_EVERY_S = 0.25
FINISH_S = 4.0  # so much later, no source holds a sample back
MOST_SAMPLES = 2000  # judged, of each battery
MOST_UNREAD, LONGEST_UNREAD = 10_000, 8192


@dataclass
class Heard:
    parts: list[Samples] = field(default_factory=list)
    samples: int = 0
    lead_s: float = 0.0
    latest: Samples = field(default_factory=lambda: Samples.join([]))
    """The last sample, or the last that had cell voltages."""
    source: SourceConfig | None = None
    topic: str = ""


class Hearing:
    """Sorts the messages that it is given. It does no I/O."""

    def __init__(self, sources: Iterable[SourceConfig]) -> None:
        self.router = Router(sources)
        self.batteries: dict[str, Heard] = defaultdict(Heard)
        self.rejected: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        """Of a rejection, by cause."""
        self._unread: dict[str, Arrival] = {}

    @property
    def subscriptions(self) -> list[str]:
        return self.router.subscriptions

    def hear(self, arrival: Arrival) -> bool:
        """Returns whether a source took it."""
        topic, payload, retained, now_s = arrival
        strays = self.router.counters["other_topic"]
        try:
            self._keep(
                self.router.route(topic, payload, retained=retained, now_s=now_s), now_s, topic
            )
        except PayloadError as error:
            self.rejected[error.cause] += 1
            self.examples.setdefault(error.cause, f"on {topic[:200]}, {error}")
        is_stray = self.router.counters["other_topic"] > strays
        if is_stray and len(payload) <= LONGEST_UNREAD and len(self._unread) < MOST_UNREAD:
            self._unread[topic] = arrival
        return not is_stray

    def tick(self, now_s: float) -> None:
        """What came just before its announcement was understood is heard again."""
        before = self.subscriptions
        self._keep(self.router.tick(now_s), now_s)
        if self.subscriptions is not before:
            topics = [topic for topic in self._unread if self.router.reads(topic)]
            for arrival in sorted(map(self._unread.pop, topics), key=lambda each: each.time_s):
                self.hear(arrival)

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        return self.router.keepalives(now_s)

    def finish(self, now_s: float) -> None:
        self.tick(now_s + FINISH_S / 2)
        self.tick(now_s + FINISH_S)

    def _keep(self, deliveries: list[Delivery], now_s: float, topic: str = "") -> None:
        for delivery in deliveries:
            if len(samples := delivery.samples):
                heard = self.batteries[delivery.battery]
                if heard.samples < MOST_SAMPLES:
                    heard.parts.append(Samples(samples.rows[:MOST_SAMPLES].copy()))
                heard.samples += len(samples)
                heard.lead_s = float(samples.time_s[-1]) - now_s
                heard.source = heard.source or self.router.source_of(delivery.battery)
                heard.topic = topic or heard.topic
                has_cells = samples.cell_voltages_v is not None
                if len(last := measured(samples)) and (
                    has_cells or heard.latest.cell_voltages_v is None
                ):
                    heard.latest = Samples.join([last[-1:]])


class Listener(Protocol):
    @property
    def subscriptions(self) -> list[str]: ...
    def hear(self, arrival: Arrival) -> object: ...
    def tick(self, now_s: float) -> None: ...
    def requests(self, now_s: float) -> list[tuple[str, bytes]]: ...


def record(
    listener: Listener,
    broker: BrokerConfig,
    duration_s: float,
    show_progress: Callable[[float], None],
    *,
    everything: bool,
) -> list[str]:
    """Returns the filters that were refused. Some brokers refuse by hanging up."""
    filters = ["#"] if everything else listener.subscriptions
    with Tap(broker, filters) as tap:
        started = time.monotonic()
        while (passed_s := time.monotonic() - started) < duration_s:
            for topic, payload in listener.requests(time.time()):
                tap.publish(topic, payload)
            for arrival in tap.take(min(PROGRESS_EVERY_S, duration_s - passed_s)):
                listener.hear(arrival)
            listener.tick(time.time())
            if not everything and filters is not listener.subscriptions:
                tap.subscribe(filters := listener.subscriptions)
            show_progress(passed_s / duration_s)
            if tap.refused == filters or not tap.connected:
                return filters
        return tap.refused

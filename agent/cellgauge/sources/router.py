"""MQTT messages in, samples by battery out. No I/O and no clock: the caller brings both."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import partial

from cellgauge.config.source import SourceConfig
from cellgauge.sources.delivery import Delivery, gather
from cellgauge.sources.mapped import Handler, MappedSource
from cellgauge.sources.native import TOPIC_PREFIX, NativeReader
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.subscriptions import without_overlap
from cellgauge.sources.values import IdReader

__all__ = ["Delivery", "PayloadError", "Router"]

MAX_TOPIC_CHARACTERS = 1024
_REMEMBERED_TOPICS = 20_000
_OWN_TOPICS = ("cellgauge/v1/", "cellgauge/models/")  # a wide source must not read these


class Router:
    """The native payload is tried first, then every mapping that fits the topic."""

    def __init__(self, sources: Iterable[SourceConfig] = ()) -> None:
        sources = [*sources, SourceConfig.model_validate({"preset": "native"})]
        self.counters: Counter[str] = Counter()
        """What was ignored or dropped, by cause. A raised PayloadError is the caller's to count."""
        self._native = [(s, s.pattern()) for s in sources if s.format == "native"]
        self._mapped: list[MappedSource] = []
        for source in sources:
            if source.format == "mapped":
                self._mapped.append(MappedSource(source, self.counters, tuple(self._mapped)))
        self._handlers: dict[str, Handler] = {}
        patterns = [pattern for _, pattern in self._native]
        patterns += [pattern for source in self._mapped for pattern in source.patterns]
        self.subscriptions = without_overlap(pattern.filter for pattern in patterns)

    def route(self, topic: str, payload: bytes, *, retained: bool, now_s: float) -> list[Delivery]:
        """The samples that a message completes. Raises PayloadError if it cannot be used."""
        handler = self._handlers.get(topic)
        if handler is None:
            if len(self._handlers) >= _REMEMBERED_TOPICS:
                self._handlers.clear()
            handler = self._handlers[topic] = self._handler(topic)
        return handler(payload, retained, now_s)

    def tick(self, now_s: float) -> list[Delivery]:
        """Joined and held samples that are due. Call it about once a second while connected."""
        return [delivery for source in self._mapped for delivery in source.tick(now_s)]

    def keepalives(self, now_s: float) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish now, not retained."""
        return [request for source in self._mapped for request in source.keepalives.due(now_s)]

    def reconnected(self) -> None:
        """Call after each subscribe."""
        for source in self._mapped:
            source.start_over()

    def _handler(self, topic: str) -> Handler:
        if len(topic) > MAX_TOPIC_CHARACTERS:
            raise PayloadError(
                "topic_too_long",
                f"the topic has {len(topic):,} characters, and the limit is {MAX_TOPIC_CHARACTERS}",
            )
        if topic.startswith(_OWN_TOPICS):
            return lambda *_: []  # counting our own status would prompt the next
        if topic == TOPIC_PREFIX:
            return NativeReader("", 1, self.counters)  # refuses the empty id
        for source, pattern in self._native:
            if (blanks := pattern.match(topic)) is not None:
                battery = IdReader(source.battery)(blanks)
                if fnmatchcase(battery, source.match):
                    return NativeReader(battery, source.sign, self.counters)
        handlers = [found for source in self._mapped if (found := source.handler(topic))]
        if len(handlers) > 1:
            return self._all_of(handlers)
        return handlers[0] if handlers else self._ignore

    def _ignore(self, payload: bytes, retained: bool, now_s: float) -> list[Delivery]:
        self.counters["other_topic"] += 1
        return []

    def _all_of(self, handlers: list[Handler]) -> Handler:
        """One message may serve several sources, such as two packs behind one controller."""

        def handle(payload: bytes, retained: bool, now_s: float) -> list[Delivery]:
            attempts = (partial(handler, payload, retained, now_s) for handler in handlers)
            return gather(attempts, self.counters)

        return handle

"""Which preset would read a message that no source reads yet."""

from __future__ import annotations

import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from cellgauge.config.field_path import FieldPath, word
from cellgauge.config.source import ANNOUNCED, SourceConfig, preset_names
from cellgauge.config.topic_pattern import TopicPattern
from cellgauge.config.writing import table
from cellgauge.sources.discovery.announcement import sensors_of
from cellgauge.sources.join import PAIR
from cellgauge.sources.payload import PayloadError, decode
from cellgauge.sources.values import ValueReader, first_found

_DISCOVERY_PREFIX = "homeassistant"
_MAX_LEVELS = 16
_MOST_TOPICS, _MOST_TRIES = 20_000, 10
_DISCOVERY = re.compile(r"([\w-]+(?:/[\w-]+){0,3}?)/(?:sensor|device)/[^/]+(?:/[^/]+)?/config")
_SPARKPLUG = re.compile(r"spBv1\.0/[^/]+/[ND](BIRTH|DATA)/")


@dataclass(frozen=True)
class Suggestion:
    preset: str
    topic: str | None = None
    """Given where the equipment does not use the preset's own topic."""

    @property
    def keys(self) -> dict[str, object]:
        if self.topic is None:
            return {"preset": self.preset}
        moved: dict[str, object] = {"preset": self.preset, "topic": self.topic}
        return moved if self.preset in ANNOUNCED else moved | {"battery": "my-battery"}

    @property
    def config(self) -> str:
        """The table to add to the config file."""
        return table("[[source]]", self.keys)


class Suggestions:
    """What each topic suggests. A search is slow, so only a topic's first messages get one."""

    def __init__(self) -> None:
        self._found: dict[str, Suggestion | None] = {}
        self._tries: Counter[str] = Counter()
        self._announced: set[str] = set()

    @property
    def by_topic(self) -> dict[str, Suggestion | None]:
        """Discovery says what a topic holds, so a plug's is not guessed to be a battery's."""
        return {
            topic: None if found and found.topic and topic in self._announced else found
            for topic, found in self._found.items()
        }

    def hear(self, topic: str, payload: bytes) -> Suggestion | None:
        if announced := _announced(topic):
            if announced.preset == "home-assistant" and len(self._announced) < _MOST_TOPICS:
                with suppress(PayloadError):
                    sensors = sensors_of(announced.topic or _DISCOVERY_PREFIX, topic, payload)
                    self._announced.update(sensor.topic for sensor in sensors)
            return announced
        is_new = topic not in self._found and len(self._found) < _MOST_TOPICS
        if is_new or (0 < self._tries[topic] < _MOST_TRIES and not self._found[topic]):
            self._tries[topic] += 1
            self._found[topic] = suggest_preset(topic, payload)
        return self._found.get(topic)


def suggest_preset(topic: str, payload: bytes) -> Suggestion | None:
    """The preset that finds a voltage or a current in this message, if there is one."""
    if announced := _announced(topic):
        return announced
    try:
        document = decode(payload)
    except PayloadError:
        return None
    presets = [source for source in _presets() if _suits_version(source, document)]
    for source in presets:
        if _fits(source, topic, document):
            return Suggestion(str(source.preset))
    levels = topic.split("/")
    if len(levels) > _MAX_LEVELS or not topic.isprintable() or set("{}+#") & set(topic):
        return None
    # A keepalive's topic would not follow the others.
    movable = [s for s in presets if s.keepalive is None and _may_end_so(str(s.preset), topic)]
    for depth in range(1, len(levels) + 1):
        prefix = "/".join(levels[:depth])
        for source in movable:
            if prefix and _fits(source.model_copy(update={"topic": prefix}), topic, document):
                return Suggestion(str(source.preset), prefix)
    return None


def _announced(topic: str) -> Suggestion | None:
    """By the topic alone: whether it announces a battery shows only from several messages."""
    if _SPARKPLUG.match(topic):
        return Suggestion("sparkplug")
    if (found := _DISCOVERY.fullmatch(topic)) is None:
        return None
    return Suggestion("home-assistant", None if found[1] == _DISCOVERY_PREFIX else found[1])


@cache
def _presets() -> list[SourceConfig]:
    presets = (SourceConfig.model_validate({"preset": name}) for name in preset_names())
    return [source for source in presets if source.format not in ANNOUNCED]


def _may_end_so(preset: str, topic: str) -> bool:
    """A quick test that spares most topics the search for a prefix."""
    return any(ending.match(topic.rpartition("/")[2]) is not None for ending in _endings(preset))


@cache
def _endings(preset: str) -> list[TopicPattern]:
    """The last level of each topic of voltage and current."""
    readings = next(source for source in _presets() if source.preset == preset).readings
    topics = [topic for name in PAIR if name in readings for topic in readings[name].topic]
    return [TopicPattern(topic.rpartition("/")[2]) for topic in topics or ["+"]]


def _suits_version(source: SourceConfig, document: Any) -> bool:
    """Both versions of OCPP have the same paths, but only 1.6 has a connectorId."""
    if not str(source.preset).startswith("ocpp"):
        return True
    connector = first_found(map(FieldPath, ("3.connectorId", "connectorId")), document)
    return bool(word(connector)) == (source.preset == "ocpp-1.6")


def _fits(source: SourceConfig, topic: str, document: Any) -> bool:
    if source.format == "native":
        is_native = type(document) is dict and all(name in document for name in PAIR)
        return is_native and source.pattern().match(topic) is not None
    records = first_found(map(FieldPath, source.records), document)
    records = records[:_MOST_TRIES] if type(records) is list and records else [document]
    readers = [
        ValueReader(name, source.readings[name])
        for name in PAIR
        if any(p.match(topic) is not None for p in source.patterns(source.readings[name]))
    ]
    try:
        return bool(readers) and all(_finds(reader, records) for reader in readers)
    except PayloadError:
        return False


def _finds(reader: ValueReader, records: list[Any]) -> bool:
    return not all(math.isnan(reader.one(record)) for record in records)

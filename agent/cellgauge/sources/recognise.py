"""Which preset would read a message that no source reads yet."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from cellgauge.config.field_path import FieldPath, word
from cellgauge.config.source import SourceConfig, preset_names
from cellgauge.sources.join import PAIR
from cellgauge.sources.payload import PayloadError, decode
from cellgauge.sources.values import ValueReader, first_found

_MAX_LEVELS = 16


@dataclass(frozen=True)
class Suggestion:
    preset: str
    topic: str | None = None
    """Given where the equipment does not use the preset's own topic."""

    @property
    def config(self) -> str:
        """The table to add to the config file."""
        keys = {"preset": self.preset}
        if self.topic is not None:
            keys |= {"topic": self.topic, "battery": "my-battery"}
        lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
        return "\n".join(["[[source]]", *lines])


def suggest_preset(topic: str, payload: bytes) -> Suggestion | None:
    """The preset that finds a voltage or a current in this message, if there is one."""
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
    for depth in range(1, len(levels) + 1):
        prefix = "/".join(levels[:depth])
        for source in presets:
            movable = prefix and source.keepalive is None  # a keepalive's topic would not follow
            if movable and _fits(source.model_copy(update={"topic": prefix}), topic, document):
                return Suggestion(str(source.preset), prefix)
    return None


@cache
def _presets() -> list[SourceConfig]:
    return [SourceConfig.model_validate({"preset": name}) for name in preset_names()]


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
    record = records[0] if type(records) is list and records else document
    readers = [
        ValueReader(name, source.readings[name])
        for name in PAIR
        if any(p.match(topic) is not None for p in source.patterns(source.readings[name]))
    ]
    try:
        return bool(readers) and not any(math.isnan(reader.one(record)) for reader in readers)
    except PayloadError:
        return False

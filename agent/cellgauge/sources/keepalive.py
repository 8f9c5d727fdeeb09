"""When to ask equipment to go on publishing."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import TopicPattern
from cellgauge.sources.values import fill

MAX_TARGETS = 1000


@dataclass(slots=True)
class _Target:
    sent_s: float = -math.inf
    heard_s: float = -math.inf
    needs_everything: bool = True


class Keepalives:
    def __init__(self, source: SourceConfig) -> None:
        self._config, self._silence_s = source.keepalive, source.max_age_s
        self._names = TopicPattern(self._config.topic).names if self._config else frozenset()
        self._targets: dict[str, _Target] = {}
        self.know({name: str(value) for name, value in source.where.items()})

    def know(self, blanks: Mapping[str, str]) -> _Target | None:
        """Learn of a device from the blanks of a topic."""
        if self._config is None or not self._names <= blanks.keys():
            return None
        topic = fill(self._config.topic, blanks)
        if topic not in self._targets and len(self._targets) >= MAX_TARGETS:
            del self._targets[min(self._targets, key=lambda t: self._targets[t].heard_s)]
        return self._targets.setdefault(topic, _Target())

    def heard(self, blanks: Mapping[str, str], now_s: float) -> None:
        if (target := self.know(blanks)) is None:
            return
        if abs(now_s - target.heard_s) > self._silence_s:  # the last request may have been lost
            target.sent_s, target.needs_everything = -math.inf, True
        target.heard_s = now_s

    def start_over(self) -> None:
        self._targets = {topic: _Target() for topic in self._targets}

    def due(self, now_s: float) -> list[tuple[str, bytes]]:
        if (config := self._config) is None:
            return []
        requests = []
        for topic, target in self._targets.items():
            if abs(now_s - target.sent_s) >= config.every_s:
                target.needs_everything |= abs(now_s - target.heard_s) > self._silence_s
                payload = config.first_payload if target.needs_everything else config.payload
                requests.append((topic, payload.encode()))
                target.sent_s, target.needs_everything = now_s, False
        return requests

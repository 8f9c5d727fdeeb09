"""Stored results go to the broker in order, a window at a time, until it has confirmed each."""

import json
import logging
import time
from collections import deque
from functools import partial

import msgpack

from cellgauge.config import Config
from cellgauge.mqtt.link import Link
from cellgauge.mqtt.topics import result_topic
from cellgauge.store.writer import Outgoing, Store

log = logging.getLogger(__name__)

RETRY_REFUSED_S = 10.0


class Outbox:
    def __init__(self, config: Config, store: Store, link: Link) -> None:
        self.refusal: str | None = None
        self._config, self._store, self._link = config, store, link
        self._sent = store.confirmed
        self._in_flight: deque[int] = deque()
        self._answered: set[int] = set()
        self._restored: int | None = None
        self._paused_until = 0.0

    @property
    def is_empty(self) -> bool:
        return self._store.confirmed >= self._store.results_head

    def connected(self, *, session_present: bool) -> None:
        """A broker that forgot our session has forgotten the retained results too."""
        self._rewind()
        self._paused_until = 0.0
        if not session_present or self._restored is not None:
            self._restored = 0

    def send(self, now: float) -> None:
        room = self._link.room
        if self.refusal:  # one at a time, or a later one could overtake when the refusal ends
            room = min(room, 1 - len(self._in_flight))
        if room <= 0 or now < self._paused_until:
            return
        if self._restored is not None:
            for result in (latest := self._store.confirmed_latest_after(self._restored, room)):
                self._link.publish(self._topic(result), self._payload(result), retain=True)
                self._restored = result.position
            if latest:
                return
            self._restored = None
        if self._sent < self._store.results_head:
            for result in self._store.results_after(self._sent, room):
                self._in_flight.append(result.position)
                self._sent = result.position
                topic, confirm = self._topic(result), partial(self._confirm, result)
                self._link.publish(topic, self._payload(result), retain=True, confirm=confirm)

    def _confirm(self, result: Outgoing, refusal: str | None) -> None:
        if result.position not in self._in_flight:
            return
        if refusal:
            if self.refusal is None:
                log.error("the broker refuses %s: %s", self._topic(result), refusal)
            self.refusal = f"{self._topic(result)} ({refusal})"
            self._paused_until = time.monotonic() + RETRY_REFUSED_S
            self._rewind()
            return
        self._answered.add(result.position)
        while self._in_flight and self._in_flight[0] in self._answered:
            self._store.confirmed = self._in_flight.popleft()
            self._answered.remove(self._store.confirmed)
            self.refusal = None

    def _rewind(self) -> None:
        self._sent = self._store.confirmed
        self._in_flight.clear()
        self._answered.clear()

    def _topic(self, result: Outgoing) -> str:
        return result_topic(self._config.gateway, result.battery, result.kind)

    def _payload(self, result: Outgoing) -> bytes:
        if self._config.service.format == "msgpack":
            return msgpack.packb(json.loads(result.json))
        return result.json.encode()

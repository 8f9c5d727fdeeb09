"""The messages that leave on one connection: in order, a window at a time, within the terms."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cellgauge.mqtt.connection import Connection
from cellgauge.mqtt.handshake import SEND_WINDOW
from cellgauge.mqtt.hang_ups import HangUps, Refusal
from cellgauge.mqtt.terms import packet_bytes

QUIET_S = 0.05  # around a suspect: Mosquitto confirms a denied message, and then hangs up
RECENT_S = 1.0

Confirm = Callable[[Refusal | None], None]
"""Called with None when the broker took a message. Never called from within `add`."""


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    confirm: Confirm | None

    @property
    def size_bytes(self) -> int:
        return packet_bytes(self.topic, self.payload)


class SendQueue:
    def __init__(self, connection: Connection, hang_ups: HangUps, wake: Callable[[], None]) -> None:
        self._connection, self._hang_ups, self._wake = connection, hang_ups, wake
        self._waiting: deque[Publication] = deque()
        self.in_flight: list[Publication] = []
        self._sent_alone: Publication | None = None
        self._recent: deque[tuple[str, float]] = deque(maxlen=SEND_WINDOW)
        """Topics that are no longer in flight, and since when."""

    @property
    def room(self) -> int:
        return self._connection.send_window - len(self.in_flight) - len(self._waiting)

    @property
    def is_flushed(self) -> bool:
        return not (self.in_flight or self._waiting or self._connection.client.want_write())

    @property
    def is_pausing(self) -> bool:
        """Only the passing of time will move it on."""
        return bool(self._waiting or self._sent_alone) and not self.in_flight

    def refusal(self, topic: str, size_bytes: int) -> Refusal | None:
        """Why such a message would not even be sent."""
        if size_bytes > (limit_bytes := self._connection.terms.max_packet_bytes or math.inf):
            return Refusal(f"its limit is {limit_bytes:,} bytes", too_large=True)
        return self._hang_ups.refusal(topic, size_bytes, time.monotonic())

    def add(self, message: Publication) -> None:
        self._waiting.append(message)

    def send(self) -> None:
        if self._sent_alone and self._is_quiet():
            self._hang_ups.clear_suspect(self._sent_alone.topic)
            self._sent_alone = None
        window = self._connection.send_window
        while self._waiting and not self._sent_alone and len(self.in_flight) < window:
            message = self._waiting[0]
            if refusal := self.refusal(message.topic, message.size_bytes):
                self._refuse(self._waiting.popleft(), refusal)
            elif not self._hang_ups.is_suspect(message.topic):
                self._publish(self._waiting.popleft())
            elif self._is_quiet():
                self._sent_alone = self._padded(self._waiting.popleft())
                self._publish(self._sent_alone)
            else:
                return

    def hung_up(self, now: float) -> bool:
        """True if it is now clear why."""
        if alone := self._sent_alone:
            return self._hang_ups.hung_up_on(alone.topic, alone.size_bytes, now)
        self._hang_ups.hung_up_after(message.topic for message in self.in_flight)
        self._hang_ups.hung_up_after(topic for topic, at in self._recent if now - at < RECENT_S)
        return False

    def _publish(self, message: Publication) -> None:
        topic, payload, qos, retain, _ = message
        try:
            if qos or message is self._sent_alone:
                then = partial(self._confirm, message)
                self._connection.publish(topic, payload, qos=qos, retain=retain, then=then)
                self.in_flight.append(message)
            else:
                self._connection.publish(topic, payload, qos=0)
                self._recent.append((topic, time.monotonic()))
        except ValueError as error:  # an add-on's topic that MQTT does not allow
            self._refuse(message, Refusal(str(error)))

    def _confirm(self, message: Publication, refusal: str | None) -> None:
        self.in_flight.remove(message)
        self._recent.append((message.topic, time.monotonic()))
        self._hang_ups.answered(message.topic, message.size_bytes)
        if message.confirm:
            message.confirm(Refusal(refusal) if refusal else None)

    def _refuse(self, message: Publication, refusal: Refusal) -> None:
        if message.confirm:
            message.confirm(refusal)
        self._wake()  # no answer will come to prompt the next

    def _padded(self, message: Publication) -> Publication:
        missing = self._hang_ups.padding_bytes(message.topic) - message.size_bytes
        if missing <= 0:
            return message
        # The packet's length field may grow by a byte or two with it.
        longer = message._replace(payload=message.payload + b" " * missing)
        excess = longer.size_bytes - message.size_bytes - missing
        return message._replace(payload=message.payload + b" " * (missing - excess))

    def _is_quiet(self) -> bool:
        last_at = self._recent[-1][1] if self._recent else -math.inf
        return not self.in_flight and time.monotonic() >= last_at + QUIET_S

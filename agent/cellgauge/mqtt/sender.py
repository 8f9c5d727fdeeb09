"""A command's messages to a broker, each confirmed, and never more than a window ahead."""

import math
import time
from typing import Any

from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.client import open_connection
from cellgauge.mqtt.handshake import BrokerError
from cellgauge.mqtt.terms import packet_bytes

CONFIRM_TIMEOUT_S = 120.0
POLL_S = 0.25


class TooLarge(BrokerError):
    """The message was not delivered, and a smaller one may be."""


class _Lost(BrokerError):
    """The connection ended."""


class Sender:
    def __init__(self, broker: BrokerConfig) -> None:
        self.confirmed = 0
        self._broker = broker
        self._largest_taken_bytes = 0
        self._connect()
        self.limit_bytes = self.terms.max_packet_bytes or math.inf
        """Of a packet. It falls when the broker hangs up on one."""

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """A message larger than any before goes alone, since a broker may just hang up on it."""
        size_bytes = packet_bytes(topic, payload)
        if size_bytes > self.limit_bytes:
            raise TooLarge(
                f"the broker at {self._broker.address} takes at most {self.limit_bytes:,} bytes, "
                f"and a message on {topic} has {size_bytes:,}: raise its limit"
            )
        is_largest = size_bytes > self._largest_taken_bytes
        self._wait_for(0 if is_largest else self._connection.send_window - 1)
        self._in_flight[self._connection.publish(topic, payload, retain=retain)] = topic
        if not is_largest:
            return
        try:
            self.flush()
        except _Lost as error:
            self._connect()
            self.limit_bytes = max(size_bytes // 2, self._largest_taken_bytes)
            needs = "QoS 1 and retained messages" if retain else "QoS 1"
            raise TooLarge(
                f"the broker at {self._broker.address} hangs up on a message of {size_bytes:,} "
                f"bytes: check its ACL for {topic}, its limit on size, and that it allows {needs}"
            ) from error
        self._largest_taken_bytes = size_bytes

    def wait_until(self, moment: float) -> None:
        while (left_s := moment - time.monotonic()) > 0:
            self._loop(left_s)

    def flush(self) -> None:
        self._wait_for(0)

    def close(self) -> None:
        self._connection.client.disconnect()

    def _connect(self) -> None:
        self._connection = connection = open_connection(self._broker)
        self.terms = connection.terms
        self._in_flight: dict[int | None, str] = {}
        connection.client.on_publish = self._on_publish
        connection.client.on_unsubscribe = self._on_unsubscribe

    def _wait_for(self, in_flight: int) -> None:
        deadline = time.monotonic() + CONFIRM_TIMEOUT_S
        while len(self._in_flight) > in_flight:
            if time.monotonic() > deadline:
                raise BrokerError(self._after("stopped answering"))
            self._loop(POLL_S)

    def _loop(self, timeout_s: float) -> None:
        if self._connection.client.loop(min(timeout_s, POLL_S)):
            raise _Lost(self._after("closed the connection"))

    def _on_publish(self, _c: Any, _d: Any, mid: int, code: ReasonCode, _p: Any) -> None:
        if code.is_failure:
            refused = self._after(f"refused {self._in_flight[mid]} ({code})")
            raise BrokerError(f"{refused}: check its ACL and its limits")
        self._confirm(mid)

    def _on_unsubscribe(self, _c: Any, _d: Any, mid: int, *_: Any) -> None:
        self._confirm(mid)

    def _confirm(self, mid: int) -> None:
        if self._in_flight.pop(mid, None):
            self.confirmed += 1

    def _after(self, what: str) -> str:
        return f"the broker at {self._broker.address} {what} after {self.confirmed} messages"

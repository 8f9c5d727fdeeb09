"""A command's messages to a broker, each confirmed, and never more than a window ahead."""

import math
import time
from functools import partial

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.client import open_connection
from cellgauge.mqtt.handshake import BrokerError
from cellgauge.mqtt.terms import packet_bytes

CONFIRM_TIMEOUT_S = 120.0
SENDER_POLL_S = 0.25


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
        self._connection.publish(topic, payload, retain=retain, then=partial(self._confirm, topic))
        self._in_flight += 1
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
            self._pump(left_s)

    def flush(self) -> None:
        self._wait_for(0)

    def close(self) -> None:
        self._connection.disconnect()

    def _connect(self) -> None:
        self._connection, self._in_flight = open_connection(self._broker), 0
        self.terms = self._connection.terms

    def _wait_for(self, in_flight: int) -> None:
        deadline = time.monotonic() + CONFIRM_TIMEOUT_S
        while self._in_flight > in_flight:
            if time.monotonic() > deadline:
                raise BrokerError(self._describe("stopped answering"))
            self._pump(SENDER_POLL_S)

    def _pump(self, timeout_s: float) -> None:
        if not self._connection.is_open:
            raise _Lost(self._describe("closed the connection"))
        self._connection.pump(min(timeout_s, SENDER_POLL_S))

    def _confirm(self, topic: str, refusal: str | None) -> None:
        if refusal:
            refused = self._describe(f"refused {topic} ({refusal})")
            raise BrokerError(f"{refused}: check its ACL and its limits")
        self._in_flight -= 1
        self.confirmed += 1

    def _describe(self, what: str) -> str:
        return f"the broker at {self._broker.address} {what} after {self.confirmed} messages"

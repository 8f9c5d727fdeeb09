"""The service's connection to one broker, kept up for good.

paho's own thread is not used: the service's loop calls `read` and `write`, so every callback runs
in that one thread. Only connecting, which can block for long, happens in another. Each connection
gets a new client, so that nothing queued for the old one goes out of order on it.
"""

import logging
import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, cast

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.client import Connection, Session, open_connection
from cellgauge.mqtt.paho_internals import FastClient, Message

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 30.0
STABLE_S = 5.0  # a connection that lasts this long resets the backoff
READ_SLICE_S = 0.02  # a flood must not keep the loop from its other work

Confirm = Callable[[str | None], None]
"""Called with None when the broker took a message, else with its reason."""


class Link:
    def __init__(self, broker: BrokerConfig, session: Session, wake: Callable[[], None]) -> None:
        self.broker = broker
        self.subscriptions: list[str] = []
        self.stale_subscriptions: list[str] = []
        self.on_connect: Callable[[Connection], None] = lambda _: None
        self.on_ready: Callable[[], None] = lambda: None
        self.on_message: Callable[[Message], None] = lambda _: None
        self.ready = False
        """Connected, and the broker has answered the subscriptions."""
        self.failure: str | None = None
        self.attempts = 0
        self.refused_subscriptions: list[str] = []
        self._session, self._wake = session, wake
        self._client: FastClient | None = None
        self._attempt: Future[Connection] | None = None
        self._retry_s, self._retry_at, self._connected_at = FIRST_RETRY_S, 0.0, 0.0
        self._window = self._packets = 0
        self._in_flight: dict[int, Confirm | None] = {}
        self._waiting: deque[tuple[str, bytes, bool, Confirm | None]] = deque()

    @property
    def socket(self) -> Any:
        return self._client.socket() if self._client else None

    @property
    def wants_write(self) -> bool:
        return self._client is not None and self._client.want_write()

    @property
    def has_buffered_input(self) -> bool:
        return self._client is not None and self._client.has_buffered_input

    @property
    def room(self) -> int:
        """How many more QoS 1 messages would leave at once."""
        return self._window - len(self._in_flight) - len(self._waiting) if self.ready else 0

    @property
    def is_flushed(self) -> bool:
        return self.socket is None or not (self._in_flight or self._waiting or self.wants_write)

    def maintain(self, now: float) -> None:
        """Keep the connection alive, or get it back."""
        if self._client:
            self._client.loop_misc()
            if self._client.socket() is None:
                self._client, self.ready = None, False
                failure = f"lost the connection to {self.broker.address}"
                if now - self._connected_at > STABLE_S:
                    self._retry_s = FIRST_RETRY_S
                elif self._retry_s > 1:
                    failure += f" again: does another use the client_id {self._session.client_id}?"
                self._back_off(now, failure)
        elif self._attempt is None:
            if now >= self._retry_at:
                self._attempt = Future()
                self.attempts += 1
                threading.Thread(target=self._connect, args=[self._attempt], daemon=True).start()
        elif self._attempt.done():
            attempt, self._attempt = self._attempt, None
            try:
                connection = attempt.result()
            except InputError as error:
                self._back_off(now, str(error))
            else:
                self._adopt(connection, now)

    def read(self) -> bool:
        """Handle what has arrived. True if that was all of it."""
        if (client := self._client) is None:
            return True
        until = time.monotonic() + READ_SLICE_S
        while time.monotonic() < until:
            before = self._packets
            client.loop_read()
            if self._packets == before and not (client.socket() and client.has_buffered_input):
                # A broker with Nagle's algorithm holds its next message until TCP confirms this.
                self._set_option("TCP_QUICKACK", True)
                return True
        return False

    def write(self) -> None:
        if self._client and self._client.want_write():
            self._set_option("TCP_CORK", True)  # many small packets, one segment
            self._client.loop_write()
            self._set_option("TCP_CORK", False)

    def publish(
        self, topic: str, payload: bytes, *, retain: bool, confirm: Confirm | None = None
    ) -> None:
        """At QoS 1 and in order, on this connection only: the caller repeats it on the next."""
        if self.ready:
            self._waiting.append((topic, payload, retain, confirm))
            self._send_waiting()

    def publish_once(self, topic: str, payload: bytes | str) -> None:
        """At QoS 0."""
        if self._client and self.ready:
            self._client.publish(topic, payload)

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        if self._client:
            self._client.acknowledge(packet_ids)

    def say_goodbye(self) -> None:
        """`maintain` connects again, and the broker repeats what we did not acknowledge."""
        if self._client:
            self._client.disconnect()
            self._client.loop_write()

    def close(self) -> None:
        """The broker publishes the will, unless `say_goodbye` came first."""
        if (link := self.socket) is not None:
            link.close()
        self._client, self.ready = None, False

    def _connect(self, attempt: Future[Connection]) -> None:
        try:
            attempt.set_result(open_connection(self.broker, self._session))
        except InputError as error:
            attempt.set_exception(error)
        except Exception as error:  # such as an answer that paho cannot parse
            attempt.set_exception(InputError(f"cannot connect to {self.broker.address}: {error!r}"))
        self._wake()

    def _back_off(self, now: float, failure: str) -> None:
        if failure != self.failure:
            log.warning("%s (will keep trying)", failure)
        self.failure = failure
        # Jitter, or a fleet would come back at the same instant.
        self._retry_at = now + self._retry_s * random.uniform(0.5, 1)
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)

    def _adopt(self, connection: Connection, now: float) -> None:
        self._client = client = cast(FastClient, connection.client)
        self._connected_at, self._window = now, connection.send_window
        self._in_flight.clear()
        self._waiting.clear()
        client.deliver = self._handle_message
        client.on_publish = self._handle_confirmation
        client.on_subscribe = self._handle_subscribed
        client.on_socket_register_write = lambda *_: None  # makes paho leave writing to `write`
        self.on_connect(connection)
        if self.stale_subscriptions and connection.session_present:
            client.unsubscribe(self.stale_subscriptions)
        if self.subscriptions:
            client.subscribe([(topic, 1) for topic in self.subscriptions])
        else:
            self._become_ready()

    def _become_ready(self) -> None:
        self.ready, self.failure = True, None
        log.info("connected to %s", self.broker.address)
        self.on_ready()

    def _handle_subscribed(self, _c: Client, _d: Any, _id: int, codes: list[Any], _p: Any) -> None:
        answers = zip(self.subscriptions, codes, strict=False)
        self.refused_subscriptions = [topic for topic, code in answers if code.is_failure]
        self._become_ready()

    def _handle_message(self, message: Message) -> None:
        self._packets += 1
        self.on_message(message)

    def _handle_confirmation(
        self, _c: Client, _d: Any, mid: int, code: ReasonCode, _p: Any
    ) -> None:
        self._packets += 1
        if confirm := self._in_flight.pop(mid, None):
            confirm(str(code) if code.is_failure else None)
        self._send_waiting()

    def _send_waiting(self) -> None:
        while self._client and self._waiting and len(self._in_flight) < self._window:
            topic, payload, retain, confirm = self._waiting.popleft()
            self._in_flight[self._client.publish(topic, payload, 1, retain).mid] = confirm

    def _set_option(self, name: str, value: bool) -> None:
        if hasattr(socket, name) and (link := self.socket) is not None:  # Linux only
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

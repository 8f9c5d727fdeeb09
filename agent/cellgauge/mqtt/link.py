"""The service's connection to one broker, kept up for good.

paho's own thread is not used: the service's loop calls `read` and `write`, so every callback runs
in that one thread. Only connecting, which can block for long, happens in another. Each connection
gets a new client, so that nothing queued for the old one goes out of order on it.
"""

import logging
import math
import random
import socket
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, cast

from paho.mqtt.client import Client, DisconnectFlags
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.client import Connection, Session, open_connection
from cellgauge.mqtt.hang_ups import HangUps
from cellgauge.mqtt.paho_internals import FastClient, Message
from cellgauge.mqtt.send_queue import Confirm, Publication, SendQueue
from cellgauge.mqtt.subscriptions import Subscriptions
from cellgauge.mqtt.terms import packet_bytes
from cellgauge.results.status import BrokerTerms

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 30.0
STABLE_S = 5.0  # a connection that lasts this long resets the backoff
READ_SLICE_S = 0.02  # a flood must not keep the loop from its other work
POLL_S = 0.05
BLAMELESS = ("Keep alive timeout", "Session taken over", "Server shutting down")
"""Ends of a connection that none of our messages can have caused."""


class Link:
    def __init__(self, broker: BrokerConfig, session: Session, wake: Callable[[], None]) -> None:
        self.broker = broker
        self.subscriptions = Subscriptions()
        self.terms: BrokerTerms | None = None
        """Of the latest connection."""
        self.on_connect: Callable[[Connection], None] = lambda _: None
        self.on_ready: Callable[[], None] = lambda: None
        self.on_message: Callable[[Message], None] = lambda _: None
        self.ready = False
        """Connected, and the broker has answered the subscriptions."""
        self.failure: str | None = None
        self.attempts = 0
        self._session, self._wake = session, wake
        self._client: FastClient | None = None
        self._attempt: Future[Connection] | None = None
        self._retry_s, self._retry_at, self._connected_at = FIRST_RETRY_S, 0.0, 0.0
        self._packets = 0
        self._hang_ups = HangUps(session.will_topic)
        self._queue: SendQueue | None = None
        self._broker_says = ""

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
        return self._queue.room if self._queue and self.ready else 0

    @property
    def is_flushed(self) -> bool:
        if self._queue is None or self.socket is None:
            return True
        return self._queue.is_empty and not self.wants_write

    @property
    def patience_s(self) -> float:
        """How long it can go without `maintain` and `write`, if nothing arrives."""
        if not (self.ready and self.terms and self._queue) or self._queue.is_pausing:
            return POLL_S
        return self.terms.keepalive_s / 4 or math.inf

    def maintain(self, now: float) -> None:
        """Keep the connection alive, or get it back."""
        if self._client:
            self._client.loop_misc()
            if self._client.socket() is None:
                self._handle_loss(now)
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
        if self._queue and self.socket is not None:
            self._queue.send()
        if self._client and self._client.want_write():
            self._set_option("TCP_CORK", True)  # many small packets, one segment
            self._client.loop_write()
            self._set_option("TCP_CORK", False)

    def publish(
        self, topic: str, payload: bytes, *, retain: bool, confirm: Confirm | None = None
    ) -> None:
        """At QoS 1 and in order, on this connection only: the caller repeats it on the next."""
        if self._queue and self.ready:
            self._queue.add(Publication(topic, payload, 1, retain, confirm))

    def publish_once(self, topic: str, payload: bytes, confirm: Confirm | None = None) -> None:
        """At QoS 0, so `confirm` hears of it only if it has made the broker hang up."""
        if self._queue and self.ready:
            self._queue.add(Publication(topic, payload, 0, False, confirm))

    def is_too_large(self, topic: str, payload: bytes) -> bool:
        refusal = self._queue and self._queue.refusal(topic, packet_bytes(topic, payload))
        return bool(refusal and refusal.too_large)

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        if self._client:
            self._client.acknowledge(packet_ids)

    def say_goodbye(self) -> None:
        """`maintain` connects again, and the broker repeats what we did not acknowledge."""
        if self._client:
            self._queue = None
            self._client.disconnect()
            self._client.loop_write()

    def close(self) -> None:
        """The broker publishes the will, unless `say_goodbye` came first."""
        if (link := self.socket) is not None:
            link.close()
        self._client, self._queue, self.ready = None, None, False

    def _connect(self, attempt: Future[Connection]) -> None:
        try:
            attempt.set_result(open_connection(self.broker, self._session))
        except InputError as error:
            attempt.set_exception(error)
        except Exception as error:  # such as an answer that paho cannot parse
            attempt.set_exception(InputError(f"cannot connect to {self.broker.address}: {error!r}"))
        self._wake()

    def _handle_loss(self, now: float) -> None:
        is_explained = self._queue is not None and self._queue.hung_up(now)
        self.close()
        failure = f"lost the connection to {self.broker.address}{self._broker_says}"
        if is_explained or now - self._connected_at > STABLE_S:
            self._retry_s = FIRST_RETRY_S
        elif self._retry_s > 1:
            failure += (
                f" again: does another use the client_id {self._session.client_id} or this login? "
                "If not, the broker's log should say why"
            )
        self._back_off(now, failure)

    def _back_off(self, now: float, failure: str) -> None:
        if failure != self.failure:
            log.warning("%s (will keep trying)", failure)
        self.failure = failure
        # Jitter, or a fleet would come back at the same instant.
        self._retry_at = now + self._retry_s * random.uniform(0.5, 1)
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)

    def _adopt(self, connection: Connection, now: float) -> None:
        self._client = client = cast(FastClient, connection.client)
        self._connected_at, self._broker_says, self.terms = now, "", connection.terms
        self._queue = SendQueue(connection, self._hang_ups, self._wake)
        client.deliver = self._handle_message
        client.on_publish = self._handle_confirmation
        client.on_subscribe = self._handle_subscribed
        client.on_unsubscribe = self._handle_unsubscribed
        client.on_disconnect = self._handle_disconnect
        client.on_socket_register_write = lambda *_: None  # makes paho leave writing to `write`
        self.on_connect(connection)
        self.subscriptions.connected(client, session_present=connection.session_present)
        self._become_ready_once_subscribed()

    def _become_ready_once_subscribed(self) -> None:
        if self.subscriptions.are_answered and not self.ready:
            self.ready, self.failure = True, None
            log.info("connected to %s", self.broker.address)
            self.on_ready()

    def _handle_subscribed(self, _c: Client, _d: Any, mid: int, codes: list[Any], _p: Any) -> None:
        self.subscriptions.on_subscribe(mid, codes)
        self._become_ready_once_subscribed()

    def _handle_unsubscribed(self, _c: Client, _d: Any, mid: int, *_: Any) -> None:
        self.subscriptions.on_unsubscribe(mid)
        if self._queue:
            self._queue.answered(mid)

    def _handle_message(self, message: Message) -> None:
        self._packets += 1
        self.on_message(message)

    def _handle_confirmation(
        self, _c: Client, _d: Any, mid: int, code: ReasonCode, _p: Any
    ) -> None:
        self._packets += 1
        if self._queue:
            self._queue.answered(mid, code)

    def _handle_disconnect(
        self, _c: Client, _d: Any, flags: DisconnectFlags, reason: ReasonCode, _p: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._broker_says = f" ({reason})"
        if str(reason) in BLAMELESS:
            self._queue = None

    def _set_option(self, name: str, value: bool) -> None:
        if hasattr(socket, name) and (link := self.socket) is not None:  # Linux only
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

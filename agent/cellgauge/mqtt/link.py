"""A connection to one broker with its subscriptions, kept up for good.

The owner's loop calls `read`, `maintain` and `write`, so every callback runs in that one thread.
Only connecting, which can block for long, happens in another. Each connection gets a new client,
so that nothing queued for the old one goes out of order on it.
"""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.backoff import Backoff
from cellgauge.mqtt.client import Session, SessionInUse, open_connection
from cellgauge.mqtt.connection import Connection, Message
from cellgauge.mqtt.hang_ups import HangUps
from cellgauge.mqtt.send_queue import Confirm, Publication, SendQueue
from cellgauge.mqtt.subscriptions import Subscriptions
from cellgauge.mqtt.terms import packet_bytes
from cellgauge.results.status import BrokerTerms

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 30.0
STABLE_S = 5.0  # a connection that lasts this long resets the backoff
POLL_S = 0.05
TAKEN_OVER = "Session taken over"
NOT_OUR_DOING = ("Keep alive timeout", TAKEN_OVER, "Server shutting down")
"""Ends of a connection that none of our messages can have caused."""


class Link:
    """With no session it is a command's, and gives way to the owner of its login."""

    def __init__(
        self,
        broker: BrokerConfig,
        session: Session | None,
        wake: Callable[[], None],
        backoff: Backoff | None = None,
    ) -> None:
        self.broker = broker
        self.connection: Connection | None = None
        self.subscriptions = Subscriptions(self._become_ready)
        self.terms: BrokerTerms | None = None
        """Of the latest connection."""
        self.on_connect: Callable[[Connection], None] = lambda _: None
        self.on_ready: Callable[[], None] = lambda: None
        self.on_message: Callable[[Message], None] = lambda _: None
        self.ready = False
        """Connected, and the broker has answered the subscriptions."""
        self.fatal: SessionInUse | None = None
        """Why it has given up. The service's never does."""
        self.attempts = 0
        self._session, self._wake = session, wake
        warn = partial(log.warning, "%s (will keep trying)")
        self._backoff = backoff or Backoff(FIRST_RETRY_S, LAST_RETRY_S, warn)
        self._attempt: Future[Connection] | None = None
        self._retry_at = self._connected_at = 0.0
        self._avoids_mqtt_5 = False
        self._hang_ups = HangUps(session.will_topic if session else None)
        self._queue: SendQueue | None = None

    @property
    def failure(self) -> str | None:
        return self._backoff.failure

    @property
    def is_open(self) -> bool:
        return self.connection is not None and self.connection.is_open

    @property
    def room(self) -> int:
        """How many more QoS 1 messages would leave at once."""
        return self._queue.room if self._queue and self.ready else 0

    @property
    def is_flushed(self) -> bool:
        return not (self.is_open and self._queue) or self._queue.is_flushed

    @property
    def longest_wait_s(self) -> float:
        """How long it can go without `maintain` and `write`, if nothing arrives."""
        queue = self._queue
        if not (self.is_open and self.ready and self.terms and queue) or queue.is_pausing:
            return POLL_S
        return self.terms.keepalive_s / 4 or math.inf

    def adopt(self, connection: Connection, now: float) -> None:
        """For an owner that makes the first connection itself. Otherwise `maintain` does."""
        self.connection, self.terms, self._connected_at = connection, connection.terms, now
        self._queue = SendQueue(connection, self._hang_ups, self._wake)
        connection.defer_writes()
        connection.on_message = lambda message: self.on_message(message)  # the owner may change it
        self.on_connect(connection)
        self.subscriptions.connected(connection)

    def maintain(self, now: float) -> None:
        """Keep the connection alive, or get it back."""
        if self.connection:
            self.connection.client.loop_misc()
            if not self.connection.is_open:
                self._handle_loss(self.connection, now)
        elif self._attempt is None:
            if now >= self._retry_at and not self.fatal:
                self._attempt = Future()
                self.attempts += 1
                threading.Thread(target=self._connect, args=[self._attempt], daemon=True).start()
        elif self._attempt.done():
            attempt, self._attempt, self._avoids_mqtt_5 = self._attempt, None, False
            try:
                connection = attempt.result()
            except SessionInUse as error:
                self.fatal = error
            except InputError as error:
                self._retry_at = now + self._backoff.after(str(error))
            else:
                self.adopt(connection, now)

    def read(self, is_enough: Callable[[], bool] = lambda: False) -> bool:
        """Handle what has arrived. True if that was all of it."""
        return self.connection is None or self.connection.read(is_enough)

    def write(self) -> None:
        if self._queue and self.is_open:
            self._queue.send()
        if self.connection:
            self.connection.write()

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
        if self.connection:
            self.connection.acknowledge(packet_ids)

    def say_goodbye(self) -> None:
        """`maintain` connects again, and the broker repeats what we did not acknowledge."""
        if self.connection:
            self._queue = None
            self.connection.disconnect()

    def close(self) -> None:
        """The broker publishes the will, unless `say_goodbye` came first."""
        if self.connection:
            self.connection.close()
        self.connection, self._queue, self.ready = None, None, False

    def _connect(self, attempt: Future[Connection]) -> None:
        broker = self.broker
        if self._avoids_mqtt_5:
            broker = broker.model_copy(update={"protocol": "3.1.1"})
        try:
            attempt.set_result(open_connection(broker, self._session))
        except InputError as error:
            attempt.set_exception(error)
        except Exception as error:  # such as an answer that paho cannot parse
            attempt.set_exception(InputError(f"cannot connect to {broker.address}: {error!r}"))
        self._wake()

    def _become_ready(self) -> None:
        if not self.ready:
            self.ready, self._backoff.failure = True, None
            log.info("connected to %s", self.broker.address)
            self.on_ready()

    def _handle_loss(self, lost: Connection, now: float) -> None:
        if lost.end_reason == TAKEN_OVER and not self._session:
            self.fatal = SessionInUse(self.broker)
        # paho refuses some properties that brokers pass on, such as text with a byte order mark.
        # The broker would repeat that message for ever, but MQTT 3.1.1 delivers it without them.
        # With a message of ours in flight, the packet may have been the answer to that instead.
        awaits_answer = self._queue is not None and bool(self._queue.in_flight)
        self._avoids_mqtt_5 = lost.got_unreadable_packet and not awaits_answer
        if self._avoids_mqtt_5 or lost.end_reason in NOT_OUR_DOING:
            self._queue = None
        is_explained = self._queue is not None and self._queue.hung_up(now)
        self.close()
        failure = f"lost the connection to {self.broker.address}"
        if lost.ended_by_broker:
            failure += f" ({lost.end_reason})"
        elif self._avoids_mqtt_5:
            failure += " over an unreadable message, and will ask for MQTT 3.1.1 instead"
        if is_explained or now - self._connected_at > STABLE_S:
            self._backoff.reset()
        elif self._session and self._backoff.delay_s > 1:
            failure += (
                f" again: does another use the client_id {self._session.client_id} or this login? "
                "If not, the broker's log should say why"
            )
        self._retry_at = now + self._backoff.after(failure)

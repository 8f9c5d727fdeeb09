"""A subscription that a command reads at its own pace: a link with a thread of its own."""

import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from queue import Empty, SimpleQueue
from typing import NamedTuple, Self

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.backoff import Backoff
from cellgauge.mqtt.client import open_connection
from cellgauge.mqtt.connection import Message
from cellgauge.mqtt.link import POLL_S, Link
from cellgauge.mqtt.waker import Waker

MOST_WAITING = 10_000
TAP_FIRST_RETRY_S, TAP_LAST_RETRY_S = 1.0, 10.0


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    time_s: float


class Tap:
    """Connects at once, or raises an InputError that says why not."""

    def __init__(self, broker: BrokerConfig, filters: Sequence[str]) -> None:
        connection = open_connection(broker)
        self.refusal: str | None = None
        """Why the broker turned down a message of ours. Only MQTT 5 can say."""
        self._arrivals: SimpleQueue[Arrival] = SimpleQueue()
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._waker = Waker()
        self._link = Link(
            broker, None, self._waker.wake, Backoff(TAP_FIRST_RETRY_S, TAP_LAST_RETRY_S)
        )
        self._link.on_message = self._note_arrival
        self._link.subscriptions.change_to(filters)
        self._link.adopt(connection, time.monotonic())
        self._link.write()
        self._thread = threading.Thread(target=self._run, name="tap", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._waker.wake()
        self._thread.join()
        self._waker.close()

    @property
    def connected(self) -> bool:
        with self._lock:
            return self._link.is_open

    @property
    def refused(self) -> list[str]:
        """The filters that the broker turned down."""
        with self._lock:
            return self._link.subscriptions.refused

    def subscribe(self, filters: Iterable[str]) -> None:
        """Listen to these too, from now on. One that is already there changes nothing."""
        with self._lock:
            self._link.subscriptions.change_to([*self._link.subscriptions.wanted, *filters])
        self._waker.wake()

    def publish(self, topic: str, payload: bytes, qos: int = 0) -> None:
        with self._lock:
            if connection := self._link.connection:
                then = self._note_refusal if qos else None
                connection.publish(topic, payload, qos=qos, then=then)
        self._waker.wake()

    def take(self, duration_s: float) -> Iterator[Arrival]:
        """What arrives from now until so much later.

        Raises an InputError once another client has claimed the session.
        """
        deadline = time.monotonic() + duration_s
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                yield self._arrivals.get(timeout=min(left_s, POLL_S))
            except Empty:
                if self._link.fatal:
                    raise self._link.fatal from None

    def _run(self) -> None:
        link = self._link
        while not (self._closing.is_set() or link.fatal):
            self._waker.wait([link], link.longest_wait_s)
            with self._lock:
                link.read()
                link.maintain(time.monotonic())
                link.write()
            # A slow reader holds the broker back, so that memory stays bounded.
            while self._arrivals.qsize() >= MOST_WAITING and not self._closing.is_set():
                self._closing.wait(POLL_S)
        with self._lock:
            link.say_goodbye()
            link.close()

    def _note_arrival(self, message: Message) -> None:
        self._arrivals.put(Arrival(message.topic, message.payload, message.retained, time.time()))

    def _note_refusal(self, refusal: str | None) -> None:
        self.refusal = refusal or self.refusal

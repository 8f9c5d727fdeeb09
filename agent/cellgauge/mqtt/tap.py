"""A subscription that a command reads at its own pace, and that outlives a broker's restart."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any, NamedTuple, Self

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.client import connect

MOST_WAITING = 10_000


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    time_s: float


class Tap:
    """Connects at once, or raises an InputError that says why not."""

    def __init__(self, broker: BrokerConfig, filters: Sequence[str]) -> None:
        self.refused: list[str] = []
        """The filters that the broker turned down."""
        self._filters, self._closing = list(filters), False
        self._arrivals: Queue[Arrival] = Queue(MOST_WAITING)
        self._client = client = connect(broker)
        client.on_connect, client.on_subscribe = self._subscribe, self._on_subscribe
        client.on_message = self._on_message
        client.reconnect_delay_set(1, 10)
        self._subscribe()
        client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def take(self, duration_s: float) -> Iterator[Arrival]:
        """What arrives from now until so much later."""
        deadline = time.monotonic() + duration_s
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                yield self._arrivals.get(timeout=left_s)
            except Empty:
                return

    def _subscribe(self, *_: Any) -> None:
        self._client.subscribe([(topic_filter, 1) for topic_filter in self._filters])

    def _on_subscribe(self, _c: Any, _d: Any, _id: int, answers: list[ReasonCode], _p: Any) -> None:
        pairs = zip(self._filters, answers, strict=False)
        self.refused = [topic_filter for topic_filter, answer in pairs if answer.is_failure]

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        """A slow reader holds the broker back, so that memory stays bounded."""
        try:
            arrival = Arrival(message.topic, bytes(message.payload), message.retain, time.time())
        except UnicodeDecodeError:
            return
        while not self._closing:
            with suppress(Full):
                self._arrivals.put(arrival, timeout=0.1)
                return

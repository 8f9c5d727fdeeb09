"""A log, published as telemetry."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.client import BrokerError, open_connection
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.samples import Samples
from cellgauge.sources.native import encode
from cellgauge.store.journal import FIELDS

VALUES_PER_MESSAGE = 25_000  # keeps a pack's batch under the payload limit, even in JSON
CONFIRM_TIMEOUT_S = 60.0


class Publisher:
    """One battery's messages at QoS 1, never more than a window ahead of the broker."""

    def __init__(self, broker: BrokerConfig, battery: str, *, binary: bool) -> None:
        self.samples = self.messages = 0
        self._address, self._topic, self._binary = broker.address, telemetry_topic(battery), binary
        connection = open_connection(broker)
        self._client, self._window = connection.client, connection.send_window
        self._confirmed = 0
        self._client.on_publish = self._on_confirmation

    def send(self, samples: Samples, *, end: bool = False) -> None:
        self._client.publish(self._topic, encode(samples, binary=self._binary, end=end), qos=1)
        self.samples += len(samples)
        self.messages += 1
        self._confirm(self.messages - self._window + 1)

    def wait_until(self, moment: float) -> None:
        while (left_s := moment - time.monotonic()) > 0:
            self._loop(left_s)

    def flush(self) -> None:
        self._confirm(self.messages)

    def close(self) -> None:
        self._client.disconnect()

    def _confirm(self, count: int) -> None:
        deadline = time.monotonic() + CONFIRM_TIMEOUT_S
        while self._confirmed < count:
            if time.monotonic() > deadline:
                raise self._failure("stopped answering")
            self._loop(1.0)

    def _loop(self, timeout_s: float) -> None:
        if self._client.loop(min(timeout_s, 1.0)):
            raise self._failure("closed the connection")

    def _on_confirmation(self, _c: Any, _d: Any, _mid: int, code: ReasonCode, _p: Any) -> None:
        if code.is_failure:
            raise self._failure(f"refused {self._topic} ({code})")
        self._confirmed += 1

    def _failure(self, what: str) -> BrokerError:
        return BrokerError(f"the broker at {self._address} {what} after {self._confirmed} messages")


def batches(chunks: Iterable[Samples], size: int, span_s: float = np.inf) -> Iterator[Samples]:
    """Pieces of at most `size` samples, each covering less than `span_s`."""
    for chunk in chunks:
        cells = 0 if chunk.cell_voltages_v is None else chunk.cell_voltages_v.shape[1]
        most = min(size, VALUES_PER_MESSAGE // (FIELDS + cells))
        first = 0
        while first < len(chunk):
            batch = chunk[first : first + most]
            beyond = np.flatnonzero(batch.time_s - batch.time_s[0] >= span_s)
            yield (batch := batch[: beyond[0]] if len(beyond) else batch)
            first += len(batch)


def replay(
    chunks: Iterable[Samples],
    publisher: Publisher,
    *,
    batch_size: int,
    speed: float | None = None,
    end: bool = True,
    on_batch: Callable[[], None] = lambda: None,
) -> None:
    """As fast as the broker takes it, or at `speed` times the pace of the log."""
    due, previous_s = time.monotonic(), np.inf
    for batch in batches(chunks, batch_size, span_s=speed or np.inf):
        if speed and np.isfinite(time_s := float(batch.time_s[-1])):
            due, previous_s = due + max(time_s - previous_s, 0) / speed, time_s
            publisher.wait_until(due)
        publisher.send(batch)
        on_batch()
    if end:
        publisher.send(Samples.join([]), end=True)
    publisher.flush()

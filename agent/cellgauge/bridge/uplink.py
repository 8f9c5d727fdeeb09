"""Samples on their way to the broker. While it is away they wait in memory, up to a bound.

A sample leaves the queue only when the broker has confirmed it. So it may arrive twice, and the
service drops the repeat.
"""

import logging
import threading
import time
from collections import defaultdict, deque
from contextlib import closing
from functools import partial

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.backoff import Backoff
from cellgauge.mqtt.client import SessionInUse, check_credentials
from cellgauge.mqtt.sender import Sender
from cellgauge.mqtt.telemetry import send_telemetry
from cellgauge.samples import Samples

log = logging.getLogger(__name__)

QUEUE_BYTES = 32 * 2**20
KEPT_SAMPLE_BYTES, KEPT_CELL_BYTES = 500, 8  # what it costs to keep them
BATCH_SAMPLES = 500  # with the most cells, this stays under the service's limit on a payload
IDLE_S = 0.05
UPLINK_FIRST_RETRY_S, UPLINK_LAST_RETRY_S = 0.1, 10.0
SUBSCRIBE_S = 1.0  # the embedded broker opens a moment before its service has subscribed


class Uplink:
    def __init__(self, broker: BrokerConfig, queue_bytes: int = QUEUE_BYTES) -> None:
        check_credentials(broker)
        self.fatal: InputError | None = None
        """Why it has given up."""
        self._broker, self._room_bytes = broker, queue_bytes
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._waiting: deque[tuple[str, Samples]] = deque()
        self._unconfirmed: list[tuple[str, Samples]] = []
        self._dropped = 0
        warn = partial(log.warning, "%s (samples wait, and it will keep trying)")
        self._backoff = Backoff(UPLINK_FIRST_RETRY_S, UPLINK_LAST_RETRY_S, warn)

    @property
    def unsent(self) -> int:
        return len(self._waiting) + len(self._unconfirmed)

    def add(self, battery: str, sample: Samples) -> None:
        """From any thread. A full queue loses its oldest."""
        with self._lock:
            self._waiting.append((battery, sample))
            self._room_bytes -= _cost_bytes(sample)
            while self._room_bytes < 0:
                self._pop()
                self._dropped += 1
                if self._dropped == 1:
                    log.warning("the queue for the broker is full, so the oldest samples are lost")

    def run(self) -> None:
        """Until `stop`, after which it sends what it still can."""
        is_last_try = False
        while not (is_last_try or self.fatal):
            is_last_try = self._stop.is_set()
            try:
                with closing(Sender(self._broker)) as sender:
                    self._send(sender)
                return
            except SessionInUse as error:  # each further try would throw the service off
                self.fatal = error
            except InputError as error:
                self._stop.wait(self._backoff.after(str(error)))
            except Exception as error:  # such as an answer that paho cannot parse
                failure = f"cannot publish to {self._broker.address}: {error!r}"
                self._stop.wait(self._backoff.after(failure))

    def stop(self) -> None:
        self._stop.set()

    def _send(self, sender: Sender) -> None:
        if not (self._backoff.failure and self.unsent):  # else only a confirmation shows it works
            self._recovered()
        if self._broker.embedded:
            sender.wait_until(time.monotonic() + SUBSCRIBE_S)
        while not self._stop.is_set() or self.unsent:
            if batches := self._batches():
                for battery, samples in batches.items():
                    send_telemetry(sender, battery, Samples.join(samples), binary=False)
                sender.flush()
                self._unconfirmed = []
                self._backoff.reset()
                if self._backoff.failure:
                    self._recovered()
            else:
                sender.wait_until(time.monotonic() + IDLE_S)

    def _batches(self) -> dict[str, list[Samples]]:
        with self._lock:
            while self._waiting and len(self._unconfirmed) < BATCH_SAMPLES:
                self._unconfirmed.append(self._pop())
        batches = defaultdict(list)
        for battery, sample in self._unconfirmed:
            batches[battery].append(sample)
        return batches

    def _pop(self) -> tuple[str, Samples]:
        battery, sample = self._waiting.popleft()
        self._room_bytes += _cost_bytes(sample)
        return battery, sample

    def _recovered(self) -> None:
        lost = f", having lost {self._dropped:,} samples" if self._dropped else ""
        log.info("connected to %s%s", self._broker.address, lost)
        self._backoff.failure, self._dropped = None, 0


def _cost_bytes(sample: Samples) -> int:
    cells_v = sample.cell_voltages_v
    return KEPT_SAMPLE_BYTES + (0 if cells_v is None else KEPT_CELL_BYTES * cells_v.size)

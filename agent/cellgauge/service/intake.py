"""Telemetry from the broker to the fleet. A message is acknowledged only after its commit."""

import math
import time

from cellgauge.config import Config
from cellgauge.gaps import USUAL_FACTOR
from cellgauge.mqtt.connection import Connection, Message
from cellgauge.mqtt.link import Link
from cellgauge.results.status import Gap
from cellgauge.samples import ROW
from cellgauge.service.battery import first_time_s
from cellgauge.service.best_effort import BestEffort
from cellgauge.service.fleet import Fleet
from cellgauge.service.pacing import Pacer
from cellgauge.service.receipts import Receipts
from cellgauge.service.statistics import Statistics
from cellgauge.sources.router import Delivery, PayloadError, Router
from cellgauge.sources.source import Context

# What we hold unacknowledged counts against the broker's queue if we die: 1,000 in Mosquitto.
MAX_HELD_MESSAGES = 250
MAX_HELD_BYTES = 32_000  # FlashMQ drops what comes while 64 kB are unacknowledged
WIDE_WINDOW = 50  # messages
COMMIT_BYTES = 2 * 2**20
MAX_BACKLOG_BYTES = 16 * 2**20  # reached only while commits fail
CATCH_UP_S = 60.0  # a full broker drops the newest, so the gap shows after its backlog
SHORTEST_LOSS_S = 1.0  # one quick pair of samples must not make the usual spacing look like a gap


class Intake:
    def __init__(
        self,
        config: Config,
        link: Link,
        fleet: Fleet,
        statistics: Statistics,
        receipts: Receipts,
        best_effort: BestEffort,
        context: Context,
    ) -> None:
        self.router = Router(config.source, context)
        self._memory, self._held_s = context.memory, self.router.held_s
        self.receipts = receipts
        self.sample_at = -math.inf
        """When the latest sample came, on the monotonic clock."""
        self.listening_since = math.inf
        self._config, self._link, self._fleet, self._statistics = config, link, fleet, statistics
        self._counters, self._best_effort = statistics.counters, best_effort
        self._pacer = Pacer()
        self._held: list[int] = []
        self._held_bytes = self._paced = 0
        self._pending_since = math.inf
        self._deferring = False
        self._may_have_gap: set[str] = set()
        """Batteries that may have lost samples while we were away."""

    @property
    def has_wide_window(self) -> bool:
        return self._pacer.mark >= WIDE_WINDOW

    def commit_due_at(self, *, drained: bool) -> float:
        holds_enough = len(self._held) >= MAX_HELD_MESSAGES or self._held_bytes >= MAX_HELD_BYTES
        if holds_enough or self._fleet.backlog_bytes >= COMMIT_BYTES:
            return -math.inf
        by_interval = self._pending_since + self._config.storage.commit_interval_s
        return min(by_interval, self._pacer.due_at()) if drained else by_interval

    def connected(self, connection: Connection) -> None:
        self._held, self._held_bytes, self._paced, self._deferring = [], 0, 0, False
        self._pacer = Pacer(connection.round_trip_s, self._config.storage.commit_interval_s)
        self.listening_since = time.monotonic()
        self._may_have_gap = {
            name for name, known in self._fleet.batteries.items() if not known.ended
        }
        if not connection.session_present:
            self.receipts = Receipts()

    def receive(self, message: Message) -> None:
        topic, payload, packet_id, dup, retained = message
        counters = self._counters
        if self._deferring or self._fleet.backlog_bytes > MAX_BACKLOG_BYTES:
            # Left unacknowledged, a QoS 1 message stays with the broker.
            self._deferring |= packet_id > 0
            counters["messages_deferred" if packet_id else "messages_dropped"] += 1
            return
        if packet_id:
            is_new = self.receipts.is_new(packet_id, topic, payload, dup=dup)
            # Some brokers repeat what waits. A second acknowledgement could hit the id's next use.
            if is_new or packet_id not in self._held:
                self._held.append(packet_id)
                self._held_bytes += len(topic) + len(payload)
            if not is_new:
                counters["redelivered"] += 1
                return
        counters["messages"] += 1
        now_s = time.time()
        try:
            deliveries = self.router.route(topic, payload, retained=retained, now_s=now_s)
        except PayloadError as error:
            self._statistics.reject(topic, error.cause, error)
        except Exception as error:  # whatever one message does, the next is served
            self._statistics.reject(topic, "unreadable", error)
        else:
            for delivery in deliveries:
                self._deliver(topic, delivery, now_s)

    def hold(self, message: Message) -> None:
        """Acknowledge another's message along with ours: MQTT wants them in order."""
        if message.packet_id and not self._deferring:
            self._held.append(message.packet_id)
            self._held_bytes += len(message.topic) + len(message.payload)

    def after_reading(self, now: float) -> None:
        if len(self._held) > self._paced:
            self._pacer.received(len(self._held) - self._paced, now)
            self._paced = len(self._held)
        if self._held or self._fleet.backlog_bytes or self._memory.changes:
            self._pending_since = min(self._pending_since, now)
        self._fleet.feed()

    def tick(self, now: float) -> None:
        """Time counts as silence only while we could have heard something."""
        if not self._link.ready or self._fleet.backlog_bytes > MAX_BACKLOG_BYTES:
            self.listening_since = now
            return
        now_s = time.time()
        for delivery in self.router.tick(now_s, now):
            self._deliver(delivery.battery, delivery, now_s)
        if (held_s := self.router.held_s) != self._held_s:
            self._statistics.last_sample_s = self._held_s = held_s
            self.sample_at = now
        for topic, payload in self.router.keepalives(now_s):
            self._best_effort.publish_once(self._link, topic, payload)
        self.after_reading(now)
        if now - self.listening_since > CATCH_UP_S:
            self._may_have_gap &= self._not_heard_since_backlog()
        if (heard_before := now - self._config.service.silence_s) > self.listening_since:
            self._fleet.end_silent(heard_before)

    def committed(self) -> None:
        self._link.acknowledge(self._held)
        self._link.write()
        self._pacer.acknowledged(time.monotonic())
        self._held, self._held_bytes, self._paced, self._pending_since = [], 0, 0, math.inf
        self.receipts.pending.clear()
        self._memory.changes.clear()
        if self._deferring:
            self._link.say_goodbye()

    def _deliver(self, topic: str, delivery: Delivery, now_s: float) -> None:
        if self._may_have_gap and delivery.rows:
            self._look_for_gap(self._fleet.present_id(delivery.battery), delivery)
        try:
            self._fleet.take(delivery, now_s)
        except PayloadError as error:
            self._statistics.reject(topic, error.cause, error)
        else:
            if delivery.rows:
                self._counters["samples"] += len(delivery.rows) // ROW.itemsize
                self._statistics.last_sample_s, self.sample_at = now_s, time.monotonic()

    def _look_for_gap(self, name: str, delivery: Delivery) -> None:
        if name not in self._may_have_gap or (battery := self._fleet.batteries.get(name)) is None:
            return
        from_s, step_s, to_s = battery.time_s, battery.step_s, first_time_s(delivery)
        if (
            from_s is not None
            and step_s
            and to_s - from_s > max(USUAL_FACTOR * step_s, SHORTEST_LOSS_S)
        ):
            self._statistics.gap(Gap(battery=battery.name, from_s=from_s, to_s=to_s))
            self._may_have_gap.remove(battery.name)

    def _not_heard_since_backlog(self) -> set[str]:
        caught_up_at = self.listening_since + CATCH_UP_S / 2
        known = filter(None, map(self._fleet.batteries.get, self._may_have_gap))
        return {battery.name for battery in known if battery.last_sample_at < caught_up_at}

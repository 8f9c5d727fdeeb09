"""The service's loop: read, feed, commit, acknowledge, publish."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Literal

from cellgauge.config import Config
from cellgauge.models.bundle import Bundle
from cellgauge.mqtt.connection import Connection, Message
from cellgauge.mqtt.link import POLL_S, Link
from cellgauge.mqtt.waker import Waker
from cellgauge.service import systemd
from cellgauge.service.best_effort import BestEffort
from cellgauge.service.fleet import Fleet
from cellgauge.service.hooks import Addon, Addons
from cellgauge.service.intake import Intake
from cellgauge.service.lesson_publisher import LessonPublisher
from cellgauge.service.links import Links
from cellgauge.service.local_commands import serve_inbox
from cellgauge.service.logbook import Logbook
from cellgauge.service.outbox import Outbox
from cellgauge.service.profiles import Profiles
from cellgauge.service.receipts import Receipts
from cellgauge.service.remote_commands import RemoteCommands
from cellgauge.service.results_broker import ResultsBroker
from cellgauge.service.retained_cleanup import RetainedCleanup
from cellgauge.service.source_context import context_for
from cellgauge.service.statistics import Statistics
from cellgauge.service.status import StatusBuilder
from cellgauge.service.subscription_keeper import SubscriptionKeeper
from cellgauge.service.vehicle_expiry import VehicleExpiry
from cellgauge.store import journal
from cellgauge.store.database import is_damage
from cellgauge.store.writer import Store

log = logging.getLogger(__name__)

TICK_S = 1.0
GATHER_S = 0.01  # waking for each message of a busy stream would cost more than handling it
RETRY_COMMIT_S = 2.0
FLUSH_S = 5.0
NEWS_WAIT_S = 5.0  # until a status with news is stored; a routine one waits for the samples
RECEIPT_JOURNAL_BYTES = 2**20  # reaches back well past what a broker can have in flight


class Service:
    """Made and run by `Agent`. To add-ons it is the `Host`."""

    def __init__(
        self,
        config: Config,
        store: Store,
        profiles: Profiles,
        waker: Waker,
        addons: Sequence[Addon],
    ) -> None:
        self.config = config
        self._store = store
        self._statistics = statistics = Statistics(store.meta("status"))
        self._profiles = profiles
        self._addons = Addons(addons, statistics.counters)
        self._fleet = fleet = Fleet(config, store, self._profiles, statistics.counters)
        self._links = links = Links(config, waker)
        self._source, self._sink = links.source, links.sink
        receipts = Receipts(journal.receipts_of(store.last_entries(RECEIPT_JOURNAL_BYTES)))
        self._best_effort = best_effort = BestEffort(config.gateway, statistics.counters)
        context = context_for(config, store, fleet.visits)
        self._memory = memory = context.memory
        self._intake = Intake(
            config, self._source, fleet, statistics, receipts, best_effort, context
        )
        self._cleanup = cleanup = RetainedCleanup(store, memory)
        self._vehicle_expiry = VehicleExpiry(config, store, fleet, memory, cleanup)
        self._lesson_publisher = LessonPublisher(fleet.monitors, memory)
        self._outbox = Outbox(config, store, self._sink, statistics.counters)
        self._broker = ResultsBroker(
            config.gateway, self._sink, best_effort, self._outbox, self._addons
        )
        self._logbook = logbook = Logbook(config, store, fleet, cleanup)
        self._commands = RemoteCommands(config, logbook, self._broker, memory, statistics.counters)
        memory.drop_unclaimed()
        self._waiting: list[tuple[Link, Message]] = []
        """A command, and what was read after it."""
        self._status = StatusBuilder(
            config,
            store,
            statistics,
            fleet,
            self._intake,
            self._outbox,
            best_effort,
            links.by_table,
        )
        self._subscription_keeper = SubscriptionKeeper(
            store,
            self._source,
            self._sink,
            self._intake.router,
            self._addons,
            self._commands.subscriptions,
        )
        self._meta: dict[str, str | int] = {}
        """For the next commit."""
        self._meta_due_at = self._retry_at = -math.inf
        self._tick_at, self._news_due_at = 0.0, math.inf
        self._status_wanted = False

    @property
    def bundles(self) -> Mapping[str, Bundle]:
        return self._profiles.bundles

    def use_bundle(self, profile: str, bundle: Bundle) -> None:
        self._profiles.use(profile, bundle)
        self._fleet.switch_bundle(profile)
        self.refresh_status()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._best_effort.publish(self._sink, topic, payload, retain=retain)

    def refresh_status(self) -> None:
        self._status_wanted = True

    def run(self, stop: threading.Event, online: threading.Event) -> None:
        with ExitStack() as stack:
            stack.callback(self._addons.stop)
            self._addons.start(self)
            self._fleet.recover()
            # Last of all, since what it gets before we have subscribed is lost.
            if (broker := self.config.broker).embedded:
                from cellgauge.mqtt.embedded import embedded_broker

                stack.enter_context(embedded_broker(broker.port, broker.host))
                log.info("embedded broker listening on %s", broker.address)
            stack.callback(self._links.close)
            self._wire_links(online)
            if change := self._status.set_aside_alert():
                self._fleet.results.append(change[0])
                self._meta |= change[1]
            systemd.notify("READY=1")
            while not stop.is_set():
                self._turn()
            systemd.notify("STOPPING=1")
            self._shut_down()

    def _turn(self) -> None:
        drained = self._links.read(self._fleet.has_enough_to_feed)
        if self._waiting:
            self._handle_waiting()
        now = time.monotonic()
        self._intake.after_reading(now)
        self._links.maintain(now)
        if (now >= self._tick_at and drained) or now >= self._tick_at + TICK_S:
            self._tick(now)
        if self._status_wanted:
            self._report(now, "online")
            self._news_due_at = min(self._news_due_at, now + NEWS_WAIT_S)
        if now >= self._commit_due_at(drained):
            self._commit()
        self._subscription_keeper.follow()
        self._outbox.send(now)
        if self._sink.room > 0:
            if self._outbox.is_idle and not self._fleet.must_commit:
                self._cleanup.send(self._broker)
            self._addons.on_room()
        self._links.write()
        if drained:
            if self._intake.has_wide_window and self._outbox.is_empty:
                time.sleep(GATHER_S)
            self._links.wait(min(self._tick_at, self._commit_due_at(drained)) - time.monotonic())

    def _tick(self, now: float) -> None:
        self._tick_at = now + TICK_S
        systemd.pet_watchdog()
        self._intake.tick(now)
        self._fleet.restate_rerated()
        serve_inbox(self.config.state_dir, self._logbook, self._commit)
        self._vehicle_expiry.tick(now, all_is_sent=self._outbox.is_idle and self._sink.ready)
        if self._sink.ready:
            self._lesson_publisher.send(self._broker)
        self._meta |= self._subscription_keeper.tick(now)
        self._status_wanted |= self._status.has_news(now)
        if self._status.is_due(now) and not self._status_wanted:
            self._report(now, "online")

    def _receive(self, link: Link, message: Message) -> None:
        """A command needs commits of its own, which cannot be made while the link reads."""
        if self._waiting or self._is_command(link, message):
            self._waiting.append((link, message))
        else:
            self._route(link, message)

    def _handle_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        for link, message in waiting:
            if not self._is_command(link, message):
                self._route(link, message)
                continue
            self._commands.handle(message, self._commit)
            if link is self._source:
                self._intake.hold(message)
            # One that is not acknowledged comes again, and is then known by its id.
            if (not self._logbook.has_uncommitted or self._commit()) and link is not self._source:
                _acknowledge(link, message)

    def _is_command(self, link: Link, message: Message) -> bool:
        return link is self._sink and self._commands.is_command(message.topic)

    def _route(self, link: Link, message: Message) -> None:
        taken = link is self._sink and self._addons.offer(message)
        if link is not self._source:
            _acknowledge(link, message)
        elif taken:
            self._intake.hold(message)
        else:
            self._intake.receive(message)

    def _commit_due_at(self, drained: bool) -> float:
        if self._fleet.must_commit:
            return self._retry_at
        due_at = self._intake.commit_due_at(drained=drained)
        if self._meta and due_at == math.inf:  # otherwise it rides along with the samples
            due_at = self._meta_due_at
        return max(min(due_at, self._news_due_at), self._retry_at)

    def _commit(self) -> bool:
        """False if the disk cannot take it."""
        commit = self._fleet.prepare(bytes(self._intake.receipts.pending))
        self._vehicle_expiry.note_visits()
        commit.meta |= self._meta
        commit.memory = self._memory.changes
        try:
            self._store.commit(commit)
        except sqlite3.OperationalError as error:
            if is_damage(error):
                raise
            self._statistics.counters["failed_commits"] += 1
            self._status.set_storage_failure(str(error))
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                self._store.make_room()
            self._retry_at = time.monotonic() + RETRY_COMMIT_S
            return False
        self._meta, self._news_due_at = {}, math.inf
        self._status.set_storage_failure(None)
        self._meta_due_at = time.monotonic() + TICK_S
        self._statistics.counters["results"] += len(commit.results)
        self._fleet.committed()
        for result in commit.results:
            self._addons.on_result(result)
        self._commands.committed()
        self._outbox.send(time.monotonic())
        self._intake.committed()
        return True

    def _report(self, now: float, state: Literal["online", "offline"]) -> None:
        self._status_wanted = False
        status = self._status.build(now)
        status.state, status.addons = state, self._addons.status()
        status.models = {profile: bundle.label for profile, bundle in self.bundles.items()}
        self._addons.on_status(status)
        self._meta["status"] = status.model_dump_json()
        # With two brokers, `online` waits until the source has answered, or has failed to.
        if self._source.ready or self._source.failure or state == "offline":
            for link in self._links:
                self._best_effort.publish_status(link, status)

    def _shut_down(self) -> None:
        """Messages that arrive from here on are not acknowledged, so the broker keeps them."""
        self._source.on_message = self._sink.on_message = lambda _: None
        self._fleet.save_everything()
        self._lesson_publisher.send(self._broker)
        self._commit()
        self._flush(lambda: self._outbox.is_empty or self._outbox.refusal or not self._sink.is_open)
        self._flush(lambda: self._sink.is_flushed)
        self._report(time.monotonic(), "offline")
        self._meta |= self._subscription_keeper.tick(time.monotonic())
        self._commit()
        self._flush(lambda: self._links.are_flushed)
        self._links.say_goodbye()

    def _flush(self, is_done: Callable[[], object]) -> None:
        until = time.monotonic() + FLUSH_S
        while not is_done() and (now := time.monotonic()) < until:
            self._outbox.send(now)
            self._links.write()
            self._links.wait(POLL_S)
            self._links.read()

    def _wire_links(self, online: threading.Event) -> None:
        source, sink, intake = self._source, self._sink, self._intake

        def connected(link: Link, connection: Connection) -> None:
            if link is source:
                intake.connected(connection)
            if link is sink:
                self._outbox.connected(session_present=connection.session_present)

        def ready(link: Link) -> None:
            if link is source:
                intake.router.reconnected()
                online.set()
            self._report(time.monotonic(), "online")
            if link is sink:
                self._addons.on_connect()
                self._cleanup.connected()
                self._commands.connected()
                self._lesson_publisher.connected()

        source.on_message = intake.receive
        if self._addons.subscriptions or self._commands.subscriptions or sink is not source:
            for link in self._links:
                link.on_message = partial(self._receive, link)
        for link in self._links:
            link.on_connect, link.on_ready = partial(connected, link), partial(ready, link)
        self._subscription_keeper.start()


def _acknowledge(link: Link, message: Message) -> None:
    link.acknowledge([message.packet_id] if message.packet_id else [])

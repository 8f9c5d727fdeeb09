"""All batteries: their monitors, and what the next commit must hold for them.

Samples are only journalled. A battery's state is saved when it made a result or ended its stream,
and otherwise now and then. So feeding the journal again after a crash repeats no result.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from itertools import islice

from cellgauge.config import Config
from cellgauge.monitor import Monitor
from cellgauge.results import Result
from cellgauge.results.logbook import LogbookResult
from cellgauge.service.battery import Battery, refuse_reserved
from cellgauge.service.monitors import Monitors
from cellgauge.service.profiles import Profiles
from cellgauge.service.ratings import BatteryRatings, entry_for
from cellgauge.sources.router import Delivery, PayloadError
from cellgauge.store import journal
from cellgauge.store.former_ids import Departure
from cellgauge.store.journal import Run
from cellgauge.store.logbook import LogbookChanges, Restatement
from cellgauge.store.writer import Commit, Store

log = logging.getLogger(__name__)

SNAPSHOT_EVERY_S = 1800.0
MAX_REPLAY_BYTES = 64_000_000  # of journal: bounds the start after a crash
# A large fleet's housekeeping goes in portions, so that no result waits behind it.
SNAPSHOTS_PER_COMMIT = 25
SUMMARIES_PER_STATUS = 1000
ENDINGS_PER_TICK = RERATINGS_PER_TICK = 100
BATTERIES_PER_FEED = 25  # all may end a charge at once, and their results then wait in memory
FORGOTTEN_SEQ = "forgotten_seq"


class Fleet:
    def __init__(
        self, config: Config, store: Store, profiles: Profiles, counters: Counter[str]
    ) -> None:
        self._config, self._store, self._profiles = config, store, profiles
        self._former_ids = store.former_ids()
        self.ratings = BatteryRatings(config, self._former_ids, store.entries())
        self._counters, self.monitors = counters, Monitors(store, profiles, self.ratings)
        self._rerated = self.monitors.changed_ratings()
        self.logbook = LogbookChanges()
        stored = (Battery.stored(*row) for row in store.summaries())
        self.batteries = {battery.name: battery for battery in stored}
        self.readings: Counter[str] = Counter()
        """The monitors' counters, summed."""
        for battery in self.batteries.values():
            self.readings.update(battery.counters)
        self.results: list[Result] = []
        self.backlog_bytes = 0
        self.visits: dict[str, bool] = {}
        """The sources' `Context.visits`, since the last commit."""
        self._forgotten: list[str] = []
        self._forgotten_seq: int = store.meta(FORGOTTEN_SEQ, 0)
        self._runs: list[Run] = []
        # Dictionaries serve as ordered sets.
        self._unfed: dict[Battery, None] = {}
        self._must_save: dict[Battery, None] = {}
        self._stale_summaries: dict[Battery, None] = {}
        self._fresh_summaries: dict[Battery, None] = {}
        self._unsaved: dict[Battery, tuple[int, float]] = {}
        """The journal position and the time since which a battery is ahead of its snapshot."""
        self._replay_bytes = min(MAX_REPLAY_BYTES, config.storage.samples_mb * 1e6 / 2)

    @property
    def must_commit(self) -> bool:
        return bool(self._must_save or self.results or self._forgotten or self.logbook)

    def recover(self) -> None:
        """Bring each monitor to where it was at the last commit."""
        saved: dict[str, int] = {}
        for position, entry in self._store.entries_to_replay():
            for run in journal.unpack(entry):
                if run.battery not in saved:
                    given_up = self._former_ids.last(run.battery).position
                    saved[run.battery] = max(self._store.snapshot_position(run.battery), given_up)
                if position > saved[run.battery]:
                    battery = self.batteries.get(run.battery) or self._add(run.battery)
                    self._unsaved.setdefault(battery, (position - 1, time.monotonic()))
                    self._buffer(battery, run.rows, run.cells, run.cell_count)
            if self.backlog_bytes > MAX_REPLAY_BYTES / 8:
                self.feed()
                self._forget_runs()
        self.feed()
        self._forget_runs()

    def present_id(self, name: str) -> str:
        return self._former_ids.aliases.get(name, name)

    def take(self, delivery: Delivery, now_s: float) -> None:
        """Raises PayloadError for a battery that cannot be added."""
        if (battery := self.batteries.get(name := self.present_id(delivery.battery))) is None:
            if not delivery.rows:
                return
            battery = self.admit(name)
        if delivery.rows:
            battery.last_seen_s = now_s
            if (cells := delivery.cell_voltages_v) is None:
                self._buffer(battery, delivery.rows, b"", 0)
            else:
                self._buffer(battery, delivery.rows, cells.astype("<f8").tobytes(), cells.shape[1])
        if delivery.end:
            if delivery.rows and delivery.battery in self.visits:  # its charger may have been away
                self.monitor(battery).forget_times()
            self._end(battery)

    def has_enough_to_feed(self) -> bool:
        return len(self._unfed) >= BATTERIES_PER_FEED

    def feed(self) -> None:
        """Hand each monitor all its new samples in one call."""
        now = time.monotonic()
        for battery in self._unfed:
            battery.last_sample_at = now
            self._feed(battery)
            if battery not in self._unsaved:
                self._unsaved[battery] = self._store.journal_head, now
            self._stale_summaries[battery] = None
        self._unfed.clear()

    def end_silent(self, heard_before: float) -> None:
        silent = (
            b for b in self.batteries.values() if not b.ended and b.last_sample_at < heard_before
        )
        for battery in islice(silent, ENDINGS_PER_TICK):
            self._end(battery)

    def restate_rerated(self) -> None:
        """Loading a monitor does it, so a battery that is heard meanwhile does not wait."""
        for name in list(islice(self._rerated, RERATINGS_PER_TICK)):
            if battery := self.batteries.get(name):
                self.monitor(battery)
            self._rerated.pop(name, None)

    def monitor(self, battery: Battery) -> Monitor:
        if battery.monitor:
            return battery.monitor
        monitor, fault = self.monitors.load(battery, anew=battery.name in self._forgotten)
        if fault:
            self._run_monitor(battery, lambda monitor: monitor.alert("state_set_aside", fault))
        if changes := self._rerated.pop(battery.name, None):
            self.adopt(battery, monitor, [entry_for(changes, battery.time_s or 0.0)])
            self.restate(battery)
        return monitor

    def restate(self, battery: Battery) -> None:
        self._run_monitor(battery, Monitor.restate)

    def adopt(
        self,
        battery: Battery,
        monitor: Monitor,
        results: list[Result],
        history: Restatement | None = None,
    ) -> None:
        """Go on with this monitor. The history, and then the results, follow the last `seq`."""
        name, seq = battery.name, self._seq(battery)
        if history:
            self.logbook.restatement = history
            for earlier in history.results:
                earlier.update(battery=name, seq=(seq := seq + 1))
        for result in results:
            result.gateway, result.battery, result.seq = (
                self._config.gateway,
                name,
                (seq := seq + 1),
            )
            if isinstance(result, LogbookResult):
                self.ratings.note(result)
        battery.seq = seq
        self.monitors.put(battery, monitor)
        self.monitors.collect_lesson(monitor, results)
        self.results += results
        self._must_save[battery] = None

    def rename(self, battery: Battery, name: str) -> None:
        """Follow it with `adopt`, as the monitor still bears the old id."""
        self._depart(battery.name, self._seq(battery), name)
        self.monitors.sisters.rename(battery.name, name)
        del self.batteries[battery.name]
        battery.seq_offset += max(self._former_ids.last(name).seq - self._seq(battery), 0)
        battery.name, self.batteries[name] = name, battery

    def enter_and_forget(self, entry: LogbookResult) -> None:
        """A battery, or an id that it once had. Should that come back, its `seq` goes on."""
        battery = self.batteries.get(entry.battery)
        entry.seq = self._seq(battery) if battery else self._former_ids.last(entry.battery).seq
        self.forget(entry.battery)
        self._depart(entry.battery, entry.seq, None)
        self.logbook.unpublished.append(entry)

    def can_forget(self, name: str) -> bool:
        """Its stream has ended, and a crash would not bring it back."""
        if (battery := self.batteries.get(name)) is None:
            return True
        is_saved = battery.ended and battery not in self._must_save
        return is_saved and not self._store.would_replay(name)

    def forget(self, name: str) -> None:
        """With the next commit. Should it come back, its `seq` starts above all that are gone."""
        if battery := self.batteries.pop(name, None):
            self._forgotten_seq = max(self._forgotten_seq, battery.seq)
            self._forgotten.append(name)
            self.readings.subtract(battery.counters)
            self.monitors.release(battery)
            self.monitors.sisters.withdraw(name)
            self._rerated.pop(name, None)
            for waiting in (self._unsaved, self._stale_summaries, self._fresh_summaries):
                waiting.pop(battery, None)

    def switch_bundle(self, profile: str) -> None:
        self.feed()
        for battery in self.batteries.values():
            if battery.monitor and self.ratings.configured(battery.name).profile == profile:
                self.monitors.switch_bundle(battery.monitor, self._profiles.bundles[profile])

    def refresh_summaries(self) -> None:
        for battery in list(islice(self._stale_summaries, SUMMARIES_PER_STATUS)):
            self._refresh_summary(battery)

    def save_everything(self) -> None:
        """With the next commit, so that the next start has no journal to feed."""
        self.feed()
        self._must_save.update(dict.fromkeys(self._unsaved))

    def prepare(self, receipts: bytes) -> Commit:
        """Everything not yet durable. It stays pending until `committed`."""
        self.feed()
        commit = Commit(results=self.results, damaged_snapshots=self.monitors.damaged)
        commit.logbook, commit.lessons = self.logbook, self.monitors.sisters.changes
        if self._forgotten:
            commit.forgotten, commit.meta = self._forgotten, {FORGOTTEN_SEQ: self._forgotten_seq}
        if self._runs or receipts:
            commit.entry = journal.pack(self._runs, receipts)
        due_at = time.monotonic() - SNAPSHOT_EVERY_S
        due_position = self._store.journal_head - self._replay_bytes
        for battery, (position, since) in islice(self._unsaved.items(), SNAPSHOTS_PER_COMMIT):
            if since < due_at or position < due_position:
                self._must_save[battery] = None
        for battery in self._must_save:
            commit.snapshots[battery.name] = self.monitor(battery).snapshot
            self._refresh_summary(battery)
        behind = (
            at for battery, (at, _) in self._unsaved.items() if battery not in self._must_save
        )
        commit.replay_after = next(behind, None)
        commit.summaries = [battery.summary() for battery in self._fresh_summaries]
        commit.settings = list(self.monitors.settings.values())
        return commit

    def committed(self) -> None:
        for battery in self._must_save:
            self._unsaved.pop(battery, None)
            if battery.ended:
                self.monitors.release(battery)
        self._must_save, self._fresh_summaries, self._forgotten = {}, {}, []
        self.results, self.logbook = [], LogbookChanges()
        self.monitors.committed()
        self._forget_runs()

    def admit(self, name: str) -> Battery:
        refuse_reserved(name)
        if len(self.batteries) >= (limit := self._config.service.max_batteries):
            raise PayloadError(
                "too_many_batteries",
                f"battery {name!r} is over the limit of {limit:,}: raise service.max_batteries",
            )
        return self._add(name)

    def _add(self, name: str) -> Battery:
        seq = max(self._store.meta("seq_floor", 0), self._former_ids.last(name).seq)
        if name in self.visits:
            seq = max(seq, self._forgotten_seq)
        self.batteries[name] = battery = Battery(name, seq=seq)
        self._fresh_summaries[battery] = None
        return battery

    def _depart(self, name: str, seq: int, renamed_to: str | None) -> None:
        departure = Departure(name, self._store.journal_head, seq, renamed_to)
        self._former_ids.add(departure)
        self.logbook.departures.append(departure)
        self.ratings.move(name, renamed_to)
        self.monitors.settings.pop(name, None)

    def _seq(self, battery: Battery) -> int:
        """A monitor that is not loaded has made no result since the battery was stored."""
        return battery.monitor.seq + battery.seq_offset if battery.monitor else battery.seq

    def _buffer(
        self, battery: Battery, rows: bytes | bytearray, cells: bytes | bytearray, cell_count: int
    ) -> None:
        run = battery.run
        if run is None or run.cell_count != cell_count:
            self._feed(battery)
            battery.run, battery.fed = (run := Run(battery.name, cell_count)), 0
            self._runs.append(run)
        run.rows += rows
        run.cells += cells
        battery.advance(rows)
        self.backlog_bytes += len(rows) + len(cells)
        self._unfed[battery] = None

    def _forget_runs(self) -> None:
        for run in self._runs:
            self.batteries[run.battery].run = None
        self._runs, self.backlog_bytes = [], 0

    def _feed(self, battery: Battery) -> None:
        if (run := battery.run) is not None and battery.fed < (count := len(run)):
            samples, battery.fed = run.samples(battery.fed), count
            self._run_monitor(battery, lambda monitor: monitor.feed(samples))

    def _end(self, battery: Battery) -> None:
        self._feed(battery)
        if not battery.ended:
            self._run_monitor(battery, Monitor.finish)
            battery.ended, self._must_save[battery] = True, None

    def _run_monitor(self, battery: Battery, action: Callable[[Monitor], list[Result]]) -> None:
        monitor = battery.monitor or self.monitor(battery)
        results: list[Result] = []
        try:
            if monitor.ratings.type:
                self.monitors.give_lesson(battery, monitor)
            results = action(monitor)
            if results:
                self.monitors.collect_lesson(monitor, results)
        except Exception:  # one battery must not stop the others, at every start anew
            self._counters["monitor_errors"] += 1
            if self._counters["monitor_errors"].bit_count() == 1:  # ever more rarely
                log.exception("battery %s: a fault in cellgauge; please report it", battery.name)
        if monitor not in self.monitors.unpacked and not monitor.is_packed:
            self.monitors.note_unpacked(monitor)
        for result in results:
            result.seq += battery.seq_offset
            self.results.append(result)
            self._must_save[battery] = None

    def _refresh_summary(self, battery: Battery) -> None:
        monitor = self.monitor(battery)
        self.readings.subtract(battery.counters)
        battery.seq = monitor.seq + battery.seq_offset
        battery.counters = {cause: count for cause, count in monitor.counters.items() if count}
        self.readings.update(battery.counters)
        self._stale_summaries.pop(battery, None)
        self._fresh_summaries[battery] = None

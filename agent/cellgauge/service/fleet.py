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
from cellgauge.mqtt.topics import GATEWAY_ITSELF
from cellgauge.results import Result
from cellgauge.service.battery import Battery
from cellgauge.service.monitors import Monitors
from cellgauge.service.profiles import Profiles
from cellgauge.sources.router import Delivery, PayloadError
from cellgauge.store import journal
from cellgauge.store.journal import Run
from cellgauge.store.writer import Commit, Store

log = logging.getLogger(__name__)

SNAPSHOT_EVERY_S = 1800.0
MAX_REPLAY_BYTES = 64_000_000  # of journal: bounds the start after a crash
# A large fleet's housekeeping goes in portions, so that no result waits behind it.
SNAPSHOTS_PER_COMMIT = 25
SUMMARIES_PER_STATUS = 1000
ENDINGS_PER_TICK = 100
FORGOTTEN_SEQ = "forgotten_seq"


class Fleet:
    def __init__(
        self, config: Config, store: Store, profiles: Profiles, counters: Counter[str]
    ) -> None:
        self._config, self._store, self._profiles = config, store, profiles
        self._counters, self._monitors = counters, Monitors(store, profiles)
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
        return bool(self._must_save or self.results or self._forgotten)

    def recover(self) -> None:
        """Bring each monitor to where it was at the last commit."""
        saved: dict[str, int] = {}
        for position, entry in self._store.entries_to_replay():
            for run in journal.unpack(entry):
                if run.battery not in saved:
                    saved[run.battery] = self._store.snapshot_position(run.battery)
                if position > saved[run.battery]:
                    battery = self.batteries.get(run.battery) or self._add(run.battery)
                    self._unsaved.setdefault(battery, (position - 1, time.monotonic()))
                    self._buffer(battery, run.rows, run.cells, run.cell_count)
            if self.backlog_bytes > MAX_REPLAY_BYTES / 8:
                self.feed()
                self._forget_runs()
        self.feed()
        self._forget_runs()

    def take(self, delivery: Delivery, now_s: float) -> None:
        """Raises PayloadError for a battery that cannot be added."""
        if (battery := self.batteries.get(delivery.battery)) is None:
            if not delivery.rows:
                return
            battery = self._admit(delivery.battery)
        if delivery.rows:
            battery.last_seen_s = now_s
            if (cells := delivery.cell_voltages_v) is None:
                self._buffer(battery, delivery.rows, b"", 0)
            else:
                self._buffer(battery, delivery.rows, cells.astype("<f8").tobytes(), cells.shape[1])
        if delivery.end:
            if delivery.rows and battery.name in self.visits:  # its charger may have been offline
                self._monitor(battery).forget_times()
            self._end(battery)

    def feed(self) -> None:
        """Hand each monitor all its new samples in one call."""
        now = time.monotonic()
        for battery in self._unfed:
            battery.heard_at = now
            self._feed(battery)
            if battery not in self._unsaved:
                self._unsaved[battery] = self._store.journal_head, now
            self._stale_summaries[battery] = None
        self._unfed.clear()

    def end_silent(self, heard_before: float) -> None:
        silent = (b for b in self.batteries.values() if not b.ended and b.heard_at < heard_before)
        for battery in islice(silent, ENDINGS_PER_TICK):
            self._end(battery)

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

    def switch_bundle(self, profile: str) -> None:
        self.feed()
        for battery in self.batteries.values():
            if battery.monitor and self._config.battery_config(battery.name).profile == profile:
                self._monitors.switch_bundle(battery.monitor, self._profiles.bundles[profile])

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
        commit = Commit(results=self.results, damaged_snapshots=self._monitors.damaged)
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
            commit.snapshots[battery.name] = self._monitor(battery).snapshot()
            self._refresh_summary(battery)
        behind = (
            at for battery, (at, _) in self._unsaved.items() if battery not in self._must_save
        )
        commit.replay_after = next(behind, None)
        commit.summaries = [battery.summary() for battery in self._fresh_summaries]
        commit.settings = list(self._monitors.settings.values())
        return commit

    def committed(self) -> None:
        for battery in self._must_save:
            self._unsaved.pop(battery, None)
            if battery.ended:
                self._monitors.release(battery)
        self._must_save, self._fresh_summaries, self._forgotten = {}, {}, []
        self.results = []
        self._monitors.committed()
        self._forget_runs()

    def _admit(self, name: str) -> Battery:
        if name == GATEWAY_ITSELF:
            raise PayloadError("bad_battery_id", f"the battery id {name} is reserved")
        if len(self.batteries) >= (limit := self._config.service.max_batteries):
            raise PayloadError(
                "too_many_batteries",
                f"battery {name!r} is over the limit of {limit:,}: raise service.max_batteries",
            )
        return self._add(name)

    def _add(self, name: str) -> Battery:
        seq = self._store.meta("seq_floor", 0)
        if name in self.visits:
            seq = max(seq, self._forgotten_seq)
        self.batteries[name] = battery = Battery(name, seq=seq)
        self._fresh_summaries[battery] = None
        return battery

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
            self._ask(battery, lambda monitor: monitor.feed(samples))

    def _end(self, battery: Battery) -> None:
        self._feed(battery)
        if not battery.ended:
            self._ask(battery, Monitor.finish)
            battery.ended, self._must_save[battery] = True, None

    def _ask(self, battery: Battery, action: Callable[[Monitor], list[Result]]) -> None:
        monitor = battery.monitor or self._monitor(battery)
        try:
            results = action(monitor)
        except Exception:  # one battery must not stop the others, at every start anew
            self._counters["monitor_errors"] += 1
            if self._counters["monitor_errors"].bit_count() == 1:  # ever more rarely
                log.exception("battery %s: a fault in cellgauge; please report it", battery.name)
            results = []
        if monitor not in self._monitors.unpacked and not monitor.is_packed:
            self._monitors.note_unpacked(monitor)
        for result in results:
            result.seq += battery.seq_offset
            self.results.append(result)
            self._must_save[battery] = None

    def _monitor(self, battery: Battery) -> Monitor:
        if battery.monitor:
            return battery.monitor
        monitor, fault = self._monitors.load(battery)
        if fault:
            self._ask(battery, lambda monitor: monitor.alert("state_set_aside", fault))
        return monitor

    def _refresh_summary(self, battery: Battery) -> None:
        monitor = self._monitor(battery)
        self.readings.subtract(battery.counters)
        battery.seq = monitor.seq + battery.seq_offset
        battery.counters = {cause: count for cause, count in monitor.counters.items() if count}
        self.readings.update(battery.counters)
        self._stale_summaries.pop(battery, None)
        self._fresh_summaries[battery] = None

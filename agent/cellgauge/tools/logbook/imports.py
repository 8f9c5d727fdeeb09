"""The long part of an import, which needs no lock: the logs go through a new monitor.

A log's sample counts only where the store has none, and only before the store's last. So an overlap
counts once, and so does a log that is imported twice.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from cellgauge.analysis.stored import interleaved, stored_samples, unbroken
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.gaps import LONGEST_USUAL_S
from cellgauge.monitor import Monitor
from cellgauge.results import Result
from cellgauge.results.logbook import LogbookResult
from cellgauge.samples import Samples
from cellgauge.service import logbook_effects
from cellgauge.service.battery import check_id
from cellgauge.service.importing import Import
from cellgauge.service.profiles import Profiles
from cellgauge.service.ratings import BatteryRatings
from cellgauge.service.sisters import Sisters
from cellgauge.sources.logs import AnyLog, LogOptions, open_log
from cellgauge.store import journal
from cellgauge.store.folder import DATABASE
from cellgauge.store.former_ids import FormerIds
from cellgauge.store.reader import Message, StateReader
from cellgauge.store.writer import IMPORTED_SHARE
from cellgauge.units import is_unix

Progress = Callable[[float], None]
HISTORY_SHARE = 0.25  # of results_mb: with more, other batteries' results would be pushed out
LOGS_SHARE = 0.8  # of the progress bar; the rest is for the stored samples


@dataclass
class Stored:
    """What the store holds that an import depends on."""

    head: int = 0
    entries: list[Message] = field(default_factory=list)
    lessons: list[tuple[str, str, bytes]] = field(default_factory=list)
    count: int = 0
    spans: list[list[float]] = field(default_factory=list)
    """The times that are taken, from and to."""
    is_whole: bool = True
    """Whether no sample has been pruned."""


class Importer:
    def __init__(self, config: Config, battery: str, show: Progress = lambda share: None) -> None:
        check_id(battery)
        self.left_out = 0
        """Samples of the logs whose times were taken, or later than the store's."""
        self.notes: list[str] = []
        self.warning: str | None = None
        self._config, self._battery, self._show = config, battery, show

    def prepare(self, paths: Sequence[Path], options: LogOptions) -> Import | None:
        """None if the logs hold nothing new."""
        folder, battery = self._config.state_dir, self._battery
        with StateReader(folder) if (folder / DATABASE).exists() else nullcontext() as reader:
            former_ids = reader.former_ids() if reader else FormerIds()
            if present := former_ids.aliases.get(battery):
                raise InputError(f"{battery} was renamed to {present}: give that id")
            stored = _survey(reader, battery) if reader else Stored()
            if warning := self._config.why_unmatched(battery, former_ids.of(battery)):
                # A second import would find these times taken, and so read nothing anew.
                again = f". Then run `cellgauge battery forget {battery}`, and import again"
                self.warning = warning if stored.spans else warning + again
            replay = Replay(self._config, battery, former_ids, stored)
            logs = [open_log(path, options, replay.monitor.ratings) for path in paths]
            old = stored_samples(reader, battery, stored.head) if reader and stored.is_whole else ()
            for samples, is_new in interleaved(old, self._new_samples(logs, stored)):
                replay.feed(samples, is_new=is_new)
                if not is_new and replay.sample_count:
                    self._show(LOGS_SHARE + (1 - LOGS_SHARE) * replay.old_count / stored.count)
        return replay.outcome()

    def _new_samples(self, logs: list[AnyLog], stored: Stored) -> Iterator[Samples]:
        taken = np.array(_merged(stored.spans) or [[math.inf, math.inf]])
        latest_s = -math.inf
        for done, log in enumerate(sorted(logs, key=lambda log: _first_s(log, stored))):
            after_s = latest_s
            for samples in log.in_time_order():
                following = taken[:, 1].searchsorted(samples.time_s)
                is_free = samples.time_s < np.append(taken[:, 0], -math.inf)[following]
                new = samples[is_free & (samples.time_s > after_s)]
                self.left_out += len(samples) - len(new)
                latest_s = max(latest_s, new.time_s.max(initial=-math.inf))
                yield new
                self._show(LOGS_SHARE * (done + log.progress) / len(logs))
            self.notes += [f"{log.path.name}: {note}" for note in log.notes]


class Replay:
    """A new monitor, fed with samples, and told each entry of the logbook when its time comes."""

    def __init__(self, config: Config, battery: str, former_ids: FormerIds, stored: Stored) -> None:
        self.sample_count = self.old_count = 0
        self._battery, self._stored, self._storage = battery, stored, config.storage
        self._profiles, self._ratings = Profiles(config), BatteryRatings(config, former_ids)
        self._lesson = Sisters(stored.lessons).pooled(self._ratings.of(battery).type, battery)
        self.monitor = self._new_monitor(None)
        told = (each for each in stored.entries if stored.is_whole and each["action"] != "forget")
        self._entries = [LogbookResult.model_validate(each) for each in told]
        self._history: list[str] = []
        self._samples: list[tuple[float, bytes]] = []
        self._history_bytes = self._sample_bytes = 0
        self._first_s = self._last_s = 0.0

    def feed(self, samples: Samples, *, is_new: bool) -> None:
        if is_new:
            self._keep(samples)
        else:
            self.old_count += len(samples)
        while self._entries and (later := samples.time_s > self._entries[0].time_s).any():
            cut = int(later.argmax())
            self._add(self.monitor.feed(samples[:cut]))
            self._apply_entry(self._entries.pop(0))
            samples = samples[cut:]
        self._add(self.monitor.feed(samples))

    def outcome(self) -> Import | None:
        stored = self._stored
        if not self.sample_count:
            return None
        if stored.is_whole and self.old_count != stored.count:
            raise InputError("the store pruned its oldest samples during the import: run it again")
        while self._entries:
            self._apply_entry(self._entries.pop(0))
        if not stored.is_whole:
            self._add(self.monitor.finish())
        return Import(
            sample_count=self.sample_count,
            first_s=self._first_s,
            last_s=self._last_s,
            history=self._history,
            snapshot=self.monitor.snapshot() if stored.is_whole else None,
            samples=self._samples,
            journal_head=stored.head,
            entry_count=len(stored.entries),
        )

    def _keep(self, samples: Samples) -> None:
        """For a later import, as far as there is room."""
        if not self.sample_count:
            self._first_s = float(samples.time_s[0])
        self.sample_count += len(samples)
        self._last_s = float(samples.time_s[-1])
        room_bytes = IMPORTED_SHARE * self._storage.samples_mb * 1e6
        for piece in unbroken([samples]) if self._stored.is_whole else ():
            if self._sample_bytes <= room_bytes:
                entry = journal.pack([journal.Run.of("", piece)], b"")
                self._sample_bytes += len(entry)
                self._samples.append((float(piece.time_s[0]), entry))
        if self._sample_bytes > room_bytes:
            self._samples.clear()

    def _apply_entry(self, entry: LogbookResult) -> None:
        self._ratings.note(entry)
        self.monitor, results = logbook_effects.apply(
            entry, self.monitor, lambda old: self._new_monitor(old.snapshot())
        )
        self._add([entry, *results])

    def _new_monitor(self, snapshot: bytes | None) -> Monitor:
        monitor = self._profiles.new_monitor(
            self._battery, self._ratings.of(self._battery), snapshot
        )
        monitor.learn_from(self._lesson)
        return monitor

    def _add(self, results: Iterable[Result]) -> None:
        for result in results:
            self._history.append(result.model_dump_json())
            self._history_bytes += len(self._history[-1])
        if self._history_bytes > HISTORY_SHARE * self._storage.results_mb * 1e6:
            raise InputError(
                f"this history takes over {HISTORY_SHARE:.0%} of storage.results_mb "
                f"({self._storage.results_mb:g} MB): raise that, or import less"
            )


def _survey(reader: StateReader, battery: str) -> Stored:
    known = next((each for each in reader.batteries() if each.battery == battery), None)
    stored = Stored(reader.journal_head, reader.logbook(battery), reader.lessons())
    if known is None:
        return stored
    for piece in unbroken(stored_samples(reader, battery, stored.head)):
        stored.count += len(piece)
        stored.spans.append([piece.time_s.min(), piece.time_s.max()])
    stored.is_whole = stored.count >= known.counters.get("samples", 0)
    if not stored.is_whole:
        times_s = [*_known_times_s(reader, battery), *(first_s for first_s, _ in stored.spans)]
        stored.spans = [[min(times_s, default=known.time_s or 0.0), known.time_s or 0.0]]
    return stored


def _known_times_s(reader: StateReader, battery: str) -> Iterator[float]:
    """Times at which the battery was already known, from its results and its logbook."""
    for result in (*reader.latest(battery).get(battery, {}).values(), *reader.results(battery)):
        yield result.get("since_s", result.get("start_s", result["time_s"]))
    for entry in reader.logbook(battery):
        if entry["action"] == "import" and entry["date"]:
            yield datetime.fromisoformat(f"{entry['date']}T23:59:59Z").timestamp()


def _merged(spans: list[list[float]]) -> list[list[float]]:
    """The spans in order, and joined where no gap lies between them."""
    merged: list[list[float]] = []
    for first_s, last_s in sorted(spans):
        if merged and first_s - merged[-1][1] <= LONGEST_USUAL_S:
            merged[-1][1] = max(merged[-1][1], last_s)
        else:
            merged.append([first_s, last_s])
    return merged


def _first_s(log: AnyLog, stored: Stored) -> float:
    first_s = next((float(each.time_s[0]) for each in log.in_time_order() if len(each)), None)
    if first_s is None:
        raise InputError(f"{log.path} holds no sample")
    if stored.spans and is_unix(first_s) != is_unix(stored.spans[-1][1]):
        dated = "the log" if is_unix(first_s) else "the battery's telemetry"
        raise InputError(
            f"{log.path} has no place in this history, as only {dated} has dates: see how "
            "`cellgauge inspect` reads its time"
        )
    return first_s

"""The one writer of the state database. A commit is all or nothing, and one sync.

It goes to the spool if that can hold it, and is otherwise one transaction.
"""

import json
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, product
from pathlib import Path
from typing import Any, NamedTuple

from cellgauge.config.service import StorageConfig
from cellgauge.results import AlertResult, Result
from cellgauge.results.logbook import LogbookResult
from cellgauge.store import logbook, spool
from cellgauge.store.database import (
    BY_BATTERY,
    PAGE_BYTES,
    DamagedDatabase,
    Summary,
    open_for_writing,
)
from cellgauge.store.former_ids import Departure, FormerIds
from cellgauge.store.logbook import Answer, LogbookChanges, Restatement
from cellgauge.store.spool import Spool

ROW_OVERHEAD_BYTES = 64
PRUNE_TO = 0.95  # of the limit: deleting in steps writes less than deleting at each commit
FREE_WHEN_FULL_BYTES = 2**20
IMPORTED_SHARE = 0.25  # of the journal's limit, and beside it
NOT_RESTATED = "NOT EXISTS (SELECT 1 FROM restated WHERE position > after AND position <= last)"
MEMORY = "memory/"  # such keys of `meta` are read once, and their owners hold them from then on


class Settings(NamedTuple):
    """A row of `settings`."""

    battery: str
    profile: str | None
    model: str | None
    ratings: str


class Outgoing(NamedTuple):
    position: int
    battery: str
    kind: str
    json: str


@dataclass
class Commit:
    """What becomes durable together."""

    entry: bytes | None = None
    results: list[Result] = field(default_factory=list)
    snapshots: dict[str, Callable[[], bytes]] = field(default_factory=dict)
    """Each is taken as it is written, or a large fleet's would all be in memory at once."""
    damaged_snapshots: dict[str, bytes] = field(default_factory=dict)
    summaries: list[Summary] = field(default_factory=list)
    settings: list[Settings] = field(default_factory=list)
    replay_after: int | None = None
    """The journal beyond this position is needed after a crash. None if no entry is."""
    meta: dict[str, str | int] = field(default_factory=dict)
    memory: dict[str, bytes | None] = field(default_factory=dict)
    """Changes to what the sources remember. None deletes a key."""
    forgotten: list[str] = field(default_factory=list)
    """Batteries to delete, before anything is written."""
    logbook: LogbookChanges = field(default_factory=LogbookChanges)
    lessons: dict[str, tuple[str, bytes] | None] = field(default_factory=dict)
    """What each battery can now teach, with its type."""

    @property
    def suits_the_spool(self) -> bool:
        """It holds no more than samples, summaries and `meta`."""
        return self == Commit(
            self.entry, summaries=self.summaries, replay_after=self.replay_after, meta=self.meta
        )


class Store:
    def __init__(self, folder: Path, config: StorageConfig) -> None:
        self._folder, self._db = folder, open_for_writing(folder)
        spool.create(folder)
        self._spool = Spool.read(folder, self._db)
        self._may_spool = False
        """Only after a transaction that succeeded is it certain what the disk holds."""
        self._journal_limit = int(config.samples_mb * 1e6)
        self._results_limit = int(config.results_mb * 1e6)
        query = "SELECT key, value FROM meta WHERE key NOT GLOB ?"
        self._meta: dict[str, Any] = dict(self._db.execute(query, (f"{MEMORY}*",)))
        self._meta |= self._spool.meta
        self.journal_head = self._spool.journal_head
        self.confirmed: int = self._meta.get("confirmed", 0)
        """Position of the last result that the broker confirmed. Saved with the next commit."""
        # The last results may have gone with a battery that was forgotten.
        self.results_head = max(self._one("SELECT max(position) FROM results") or 0, self.confirmed)

    def close(self) -> None:
        """Leaves everything in the database, if the disk can take it."""
        if not self._spool.is_empty:
            with suppress(sqlite3.Error), self._db:
                self._drain_spool()
        self._db.close()

    def meta(self, key: str, default: Any = None) -> Any:
        return self._meta.get(key, default)

    def memory(self) -> list[tuple[str, bytes]]:
        rows = self._db.execute("SELECT key, value FROM meta WHERE key GLOB ?", (f"{MEMORY}*",))
        return [(key.removeprefix(MEMORY), value) for key, value in rows]

    def commit(self, commit: Commit) -> None:
        """All or nothing. Raises sqlite3.Error when the disk cannot take it."""
        meta = commit.meta | {"confirmed": self.confirmed}
        journal_head = self.journal_head + (_size(commit.entry) if commit.entry else 0)
        meta["replay_after"] = journal_head if commit.replay_after is None else commit.replay_after
        changed = {key: value for key, value in meta.items() if self.meta(key) != value}
        entries = {journal_head: commit.entry} if commit.entry else {}
        if self._may_spool and commit.suits_the_spool:
            is_empty = not (entries or commit.summaries or changed)
            if is_empty or self._spool.append(entries, commit.summaries, changed):
                self._meta |= changed
                self.journal_head = journal_head
                return
        self._transact(commit, journal_head, changed)

    def _transact(self, commit: Commit, journal_head: int, meta: dict[str, Any]) -> None:
        self._may_spool = False
        with self._db as db:
            token = self._drain_spool()
            self._forget(commit.forgotten)
            logbook.write(db, commit.logbook, int(self._journal_limit * IMPORTED_SHARE))
            self._change_memory(commit.memory)
            self._change_lessons(commit.lessons)
            self._prune_journal(journal_head, meta.get("replay_after", self._replay_after))
            if commit.entry:
                db.execute("INSERT INTO journal VALUES (?, ?)", (journal_head, commit.entry))
            db.executemany(
                "REPLACE INTO snapshots VALUES (?, ?, ?)",
                ((battery, journal_head, take()) for battery, take in commit.snapshots.items()),
            )
            db.executemany(
                "INSERT INTO damaged_snapshots VALUES (?, ?)", commit.damaged_snapshots.items()
            )
            db.executemany("REPLACE INTO batteries VALUES (?, ?, ?, ?, ?, ?, ?)", commit.summaries)
            db.executemany("REPLACE INTO settings VALUES (?, ?, ?, ?)", commit.settings)
            results_head = self._add_results(commit.results, commit.logbook.restatement)
            if commit.results and (dropped := self._prune_results(results_head)):
                meta["results_dropped"] = self.meta("results_dropped", 0) + dropped
            db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())
        self._meta |= meta
        self.journal_head, self.results_head = journal_head, results_head
        self._spool, self._may_spool = Spool(self._folder, token, journal_head), True

    def _drain_spool(self) -> int:
        """Returns the transaction's token."""
        db, spooled, token = self._db, self._spool, secrets.randbits(32)
        db.executemany("INSERT INTO journal VALUES (?, ?)", spooled.entries.items())
        db.executemany(
            "REPLACE INTO batteries VALUES (?, ?, ?, ?, ?, ?, ?)", spooled.summaries.values()
        )
        meta = spooled.meta | {spool.TOKEN: token}
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())
        return token

    @property
    def _replay_after(self) -> int:
        return self.meta("replay_after", 0)

    def make_room(self) -> None:
        """On a full disk, reuse the log's space and give up the oldest raw samples."""
        with suppress(sqlite3.OperationalError):
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        with suppress(sqlite3.OperationalError), self._db:
            oldest = self._one("SELECT min(position) FROM journal") or 0
            self._delete_journal(oldest + FREE_WHEN_FULL_BYTES, self._replay_after)

    def summaries(self) -> Iterator[tuple[Summary, dict[str, int]]]:
        """Each with its counters parsed."""
        for stored in map(Summary._make, self._db.execute("SELECT * FROM batteries")):
            summary = self._spool.summaries.get(stored.battery, stored)
            try:
                yield summary, json.loads(summary.counters)
            except ValueError as error:
                raise DamagedDatabase(f"the row of {summary.battery} is garbled") from error

    def snapshot(self, battery: str) -> bytes | None:
        return self._one("SELECT state FROM snapshots WHERE battery = ?", battery)

    def snapshot_position(self, battery: str) -> int:
        """The last journal entry that the battery's snapshot has taken in."""
        return self._one("SELECT position FROM snapshots WHERE battery = ?", battery) or 0

    def ratings(self) -> Iterator[tuple[str, str]]:
        """Each battery with those that its results rest on, as JSON."""
        return self._db.execute("SELECT battery, ratings FROM settings")

    def latest(self, battery: str) -> dict[str, Outgoing]:
        """By kind, oldest first."""
        query = "SELECT * FROM latest WHERE battery = ? ORDER BY position"
        return {row.kind: row for row in map(Outgoing._make, self._db.execute(query, (battery,)))}

    def alerts(self, battery: str) -> dict[str, AlertResult]:
        """Those that have not cleared, by code."""
        rows = self._db.execute("SELECT code, json FROM alerts WHERE battery = ?", (battery,))
        return {code: AlertResult.model_validate_json(text) for code, text in rows}

    def former_ids(self) -> FormerIds:
        rows = self._db.execute("SELECT * FROM departures ORDER BY rowid")
        return FormerIds(map(Departure._make, rows))

    def entries(self) -> Iterator[dict[str, Any]]:
        """The whole logbook, oldest first."""
        rows = self._db.execute("SELECT json FROM logbook ORDER BY rowid")
        return (json.loads(text) for (text,) in rows)

    def answer(self, battery: str, command_id: str) -> Answer | None:
        query = "SELECT * FROM answers WHERE battery = ? AND id = ?"
        row = self._db.execute(query, (battery, command_id)).fetchone()
        return row and Answer(*row)

    def lessons(self) -> Iterator[tuple[str, str, bytes]]:
        """Battery, type and lesson."""
        return self._db.execute("SELECT * FROM lessons")

    def would_replay(self, battery: str) -> bool:
        """Whether a start after a crash would still come across its samples."""
        return self.snapshot_position(battery) > self._replay_after

    def entries_to_replay(self) -> Iterator[tuple[int, bytes]]:
        return self._entries_after(self._replay_after)

    def last_entries(self, size_bytes: int) -> list[bytes]:
        """At least one, if there is any."""
        return [entry for _, entry in self._entries_after(self.journal_head - size_bytes)]

    def results_after(self, position: int, most: int) -> list[Outgoing]:
        return self._outgoing("results", position, self.results_head, most)

    def confirmed_latest_after(self, position: int, most: int) -> list[Outgoing]:
        """What the broker should be retaining."""
        return self._outgoing("latest", position, self.confirmed, most)

    def count_unconfirmed(self) -> int:
        return self._count_to_publish(self.results_head)

    def _entries_after(self, position: int) -> Iterator[tuple[int, bytes]]:
        query = "SELECT position, entry FROM journal WHERE position > ? ORDER BY position"
        return chain(self._db.execute(query, (position,)), self._spool.entries_after(position))

    def _count_to_publish(self, last: int) -> int:
        query = (
            f"SELECT count(*) FROM results WHERE position > ? AND position <= ? AND {NOT_RESTATED}"
        )
        return self._one(query, self.confirmed, last)

    def _outgoing(self, table: str, after: int, last: int, most: int) -> list[Outgoing]:
        query = (
            f"SELECT position, battery, kind, json FROM {table} "
            f"WHERE position > ? AND position <= ? AND {NOT_RESTATED} ORDER BY position LIMIT ?"
        )
        return [Outgoing(*row) for row in self._db.execute(query, (after, last, most))]

    def _forget(self, batteries: list[str]) -> None:
        for battery, table in product(batteries, BY_BATTERY):
            self._db.execute(f"DELETE FROM {table} WHERE battery = ?", (battery,))

    def _change_memory(self, changes: dict[str, bytes | None]) -> None:
        for key, value in changes.items():
            if value is None:
                self._db.execute("DELETE FROM meta WHERE key = ?", (MEMORY + key,))
            else:
                self._db.execute("REPLACE INTO meta VALUES (?, ?)", (MEMORY + key, value))

    def _change_lessons(self, lessons: dict[str, tuple[str, bytes] | None]) -> None:
        for battery, lesson in lessons.items():
            self._db.execute("DELETE FROM lessons WHERE battery = ?", (battery,))
            if lesson:
                self._db.execute("INSERT INTO lessons VALUES (?, ?, ?)", (battery, *lesson))

    def _add_results(self, results: list[Result], restatement: Restatement | None) -> int:
        db, position = self._db, self.results_head
        if restatement:
            battery = restatement.battery
            for each in restatement.results:
                text = logbook.as_text(each)
                position = self._append(position, battery, each["kind"], each["time_s"], text)
            db.execute(
                "INSERT INTO restated VALUES (?, ?, ?)", (battery, self.results_head, position)
            )
        for result in results:
            text, key = result.model_dump_json(), (result.battery, result.kind)
            position = self._append(position, *key, result.time_s, text)
            db.execute("REPLACE INTO latest VALUES (?, ?, ?, ?)", (position, *key, text))
            if isinstance(result, LogbookResult):
                logbook.add_entry(db, result)
            if isinstance(result, AlertResult):
                alert = result.battery, result.code
                db.execute("DELETE FROM alerts WHERE battery = ? AND code = ?", alert)
                if result.active:
                    db.execute("INSERT INTO alerts VALUES (?, ?, ?)", (*alert, text))
        return position

    def _append(self, head: int, battery: str, kind: str, time_s: float, text: str) -> int:
        """Returns the result's position."""
        row = head + _size(text.encode()) + len(battery.encode()) * 2, battery, kind, time_s, text
        self._db.execute("INSERT INTO results VALUES (?, ?, ?, ?, ?)", row)
        return row[0]

    def _prune_journal(self, head: int, replay_after: int) -> None:
        if head - (self._one("SELECT min(position) FROM journal") or head) > self._journal_limit:
            self._delete_journal(head - int(self._journal_limit * PRUNE_TO), replay_after)

    def _delete_journal(self, up_to: int, replay_after: int) -> None:
        last = min(up_to, replay_after, self._spool.start - 1)  # the newest row holds the head
        self._db.execute("DELETE FROM journal WHERE position <= ?", (last,))

    def _prune_results(self, head: int) -> int:
        """Delete the oldest results, and count those that the broker never confirmed."""
        if head - self._one("SELECT min(position) FROM results") <= self._results_limit:
            return 0
        # This commit's own results stay, or a burst would be dropped before it had its turn.
        last = min(head - int(self._results_limit * PRUNE_TO), self.results_head)
        dropped = self._count_to_publish(last)
        self._db.execute("DELETE FROM results WHERE position <= ?", (last,))
        return dropped

    def _one(self, query: str, *parameters: object) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row[0] if row else None


def _size(content: bytes) -> int:
    """The most that a row takes on disk, with the unused rest of its page."""
    size = len(content) + ROW_OVERHEAD_BYTES
    return size + min(size, PAGE_BYTES + size // 100)

"""Read a state folder, whether its agent is running or not. Imports nothing heavy.

Results and the status come as the dictionaries that were published.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cellgauge.errors import InputError, StateError
from cellgauge.store.database import Summary, add_later_tables, check_format
from cellgauge.store.folder import DATABASE, FAILING, is_locked
from cellgauge.store.former_ids import Departure, FormerIds
from cellgauge.store.spool import Spool

if TYPE_CHECKING:
    from cellgauge.samples import Samples

Message = dict[str, Any]
STORAGE_FAILING = "storage_failing"
NOT_SUPERSEDED = (
    "NOT EXISTS (SELECT 1 FROM restated WHERE restated.battery = results.battery "
    "AND position <= after)"
)
PAGE_ROWS = 256  # each page is a query of its own: a long read would let the agent's log grow


@dataclass(frozen=True)
class StoredBattery:
    battery: str
    profile: str | None
    model: str | None
    ratings: dict[str, Any]
    """The fields of `Ratings`, completed from the profile."""
    seq: int
    last_seen_s: float | None
    """When its latest sample arrived, by the gateway's clock."""
    time_s: float | None
    """That sample's own time."""
    counters: dict[str, int]


class StateReader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / DATABASE
        if not self._path.is_file():
            raise InputError(
                f"no state in {folder}: give the service's --config, or start `cellgauge run` first"
            )
        try:
            self._db = self._connect()
        except sqlite3.Error as error:
            raise self._unreadable(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @property
    def running(self) -> bool:
        return is_locked(self.folder)

    def status(self) -> Message | None:
        """The last status that the agent stored. `state` is `offline` unless it runs now."""
        spooled = self._spool().meta
        meta = dict(self._rows("SELECT * FROM meta WHERE key = 'status'")) | spooled
        if "status" not in meta:
            return None
        status: Message = json.loads(meta["status"])
        problems = [each for each in status.get("problems", []) if each["code"] != STORAGE_FAILING]
        if (is_running := self.running) and (self.folder / FAILING).exists():
            text = f"cannot write to {self.folder}, as when the disk is full, so all this is old"
            problems.append({"code": STORAGE_FAILING, "message": f"{text}: free some space"})
        return status | {"state": "online" if is_running else "offline", "problems": problems}

    def batteries(self) -> list[StoredBattery]:
        spooled, batteries = self._spool().summaries, []
        for profile, model, ratings, *row in self._rows(
            "SELECT profile, model, ratings, batteries.* "
            "FROM batteries JOIN settings USING (battery) ORDER BY battery"
        ):
            name, seq, seen_s, time_s, *_, counts = spooled.get(row[0], Summary(*row))
            ratings, counters = json.loads(ratings), json.loads(counts)
            batteries.append(
                StoredBattery(name, profile, model, ratings, seq, seen_s, time_s, counters)
            )
        return batteries

    def latest(
        self, battery: str | None = None, kinds: Collection[str] = ()
    ) -> dict[str, dict[str, Message]]:
        """The latest result by battery and kind. These outlive the history's size limit."""
        where, parameters = _where(battery, kinds)
        latest: dict[str, dict[str, Message]] = {}
        query = f"SELECT battery, kind, json FROM latest WHERE {where}"
        for name, kind, text in self._rows(query, *parameters):
            latest.setdefault(name, {})[kind] = json.loads(text)
        return latest

    def alerts(self, battery: str | None = None) -> list[Message]:
        """The alerts that have begun and not cleared."""
        where, parameters = _where(battery)
        query = f"SELECT json FROM alerts WHERE {where} ORDER BY battery, code"
        return [json.loads(text) for (text,) in self._rows(query, *parameters)]

    def results(
        self,
        battery: str | None = None,
        kinds: Collection[str] = (),
        since_s: float | None = None,
    ) -> Iterator[Message]:
        """The history, oldest first."""
        where, parameters = _where(battery, kinds, since_s)
        where += f" AND {NOT_SUPERSEDED}"
        return map(json.loads, self._paged("json", "results", where, parameters))

    def logbook(self, battery: str | None = None) -> list[Message]:
        """Oldest first. The entries outlive the history's size limit."""
        where, parameters = _where(battery)
        rows = self._rows(f"SELECT json FROM logbook WHERE {where} ORDER BY rowid", *parameters)
        return [json.loads(text) for (text,) in rows]

    def former_ids(self) -> FormerIds:
        return FormerIds(
            map(Departure._make, self._rows("SELECT * FROM departures ORDER BY rowid"))
        )

    def lessons(self) -> list[tuple[str, str, bytes]]:
        """What each battery can teach its sisters: its id, its type and the lesson."""
        return self._rows("SELECT * FROM lessons")

    @property
    def journal_head(self) -> int:
        return self._spool().journal_head

    def samples(self, battery: str, after: int = 0, last: int | None = None) -> Iterator[Samples]:
        """The live samples still kept, uncleaned and in order of arrival.

        `after` and `last` are journal heads, for the samples that came between them.
        """
        from cellgauge.store.journal import unpack

        spool = self._spool()
        last = spool.journal_head if last is None else last
        for name, since, until in self.former_ids().spans(battery, last):
            first = max(since, after)
            stored = self._paged("entry", "journal", "1", [], first, min(until, spool.start))
            spooled = (entry for at, entry in spool.entries_after(first) if at <= until)
            for entry in chain(stored, spooled):
                for run in unpack(entry, name):
                    yield run.samples()

    def imported_samples(self, battery: str) -> Iterator[Samples]:
        """Those still kept, in order of time."""
        from cellgauge.store.journal import unpack

        query = "SELECT position FROM imported WHERE battery = ? ORDER BY time_s"
        for (position,) in self._rows(query, battery):
            for (entry,) in self._rows("SELECT entry FROM imported WHERE position = ?", position):
                yield from (run.samples() for run in unpack(entry))

    def snapshot(self, battery: str) -> bytes | None:
        """Its monitor's memory as last saved, which may lag the samples."""
        rows = self._rows("SELECT state FROM snapshots WHERE battery = ?", battery)
        return rows[0][0] if rows else None

    def _spool(self) -> Spool:
        try:
            return Spool.read(self.folder, self._db)
        except (sqlite3.Error, OSError) as error:
            raise self._unreadable(error) from error

    def _head(self, table: str) -> int:
        return self._rows(f"SELECT max(position) FROM {table}")[0][0] or 0

    def _paged(
        self,
        column: str,
        table: str,
        where: str,
        parameters: list[Any],
        after: int = 0,
        last: int | None = None,
    ) -> Iterator[Any]:
        query = (
            f"SELECT position, {column} FROM {table} WHERE {where} AND position > ? "
            f"AND position <= ? ORDER BY position LIMIT {PAGE_ROWS}"
        )
        position, last = after, self._head(table) if last is None else last
        while rows := self._rows(query, *parameters, position, last):
            position = rows[-1][0]
            yield from (content for _, content in rows)

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        try:
            return self._db.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._unreadable(error) from error

    def _connect(self) -> sqlite3.Connection:
        try:
            return self._connect_as("mode=ro")
        except sqlite3.OperationalError:
            if Path(f"{self._path}-wal").exists():
                raise
            # No agent has the file open, and we may not create SQLite's side files.
            return self._connect_as("immutable=1")

    def _connect_as(self, mode: str) -> sqlite3.Connection:
        db = sqlite3.connect(f"{self._path.absolute().as_uri()}?{mode}", uri=True)
        try:
            check_format(db, self._path)
            db.execute("PRAGMA temp_store = MEMORY")
            add_later_tables(db, "temp")
        except BaseException:
            db.close()
            raise
        return db

    def _unreadable(self, error: sqlite3.Error | OSError) -> StateError:
        return StateError(
            f"cannot read {self._path} ({error}): check its permissions; "
            "if it is damaged, `cellgauge run` sets it aside"
        )


def _where(
    battery: str | None, kinds: Collection[str] = (), since_s: float | None = None
) -> tuple[str, list[Any]]:
    clauses: dict[str, Collection[Any]] = {"1": ()}
    if battery is not None:
        clauses["battery = ?"] = [battery]
    if kinds:
        clauses[f"kind IN ({', '.join('?' * len(kinds))})"] = kinds
    if since_s is not None:
        clauses["time_s >= ?"] = [since_s]
    return " AND ".join(clauses), [value for values in clauses.values() for value in values]

"""The layout of the state database, and how it is made, opened and recognised as damaged.

In `journal` and `results`, a row's `position` is the bytes that the table has taken in up to and
including that row. It orders the rows, and the difference of two positions is a size.

An import restates a battery's history. A row of `restated` gives the positions of those results,
which are not published. They hide the battery's earlier ones from readers.
"""

import logging
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from cellgauge.common.output import sync
from cellgauge.errors import StateError
from cellgauge.store.folder import DATABASE, damaged_files, set_aside

log = logging.getLogger(__name__)

FORMAT = 1
PAGE_BYTES = 1024  # a commit rewrites a few whole pages, so small ones spare the SD card
WAL_BYTES = 2 * 2**20
CACHE_KIB = 256  # the kernel caches the file too
CHECK_WHOLE_BELOW_BYTES = 32 * 2**20  # in a larger file, damage is found when it is touched
MAGIC = b"SQLite format 3\0"

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE journal (position INTEGER PRIMARY KEY, entry BLOB NOT NULL);
CREATE TABLE batteries (
    battery TEXT PRIMARY KEY, seq INTEGER NOT NULL, last_seen_s REAL, time_s REAL, step_s REAL,
    ended INTEGER NOT NULL, counters TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE settings (battery TEXT PRIMARY KEY, profile TEXT, model TEXT, ratings TEXT NOT NULL);
CREATE TABLE snapshots (battery TEXT PRIMARY KEY, position INTEGER NOT NULL, state BLOB NOT NULL);
CREATE TABLE damaged_snapshots (battery TEXT NOT NULL, state BLOB NOT NULL);
CREATE TABLE results (
    position INTEGER PRIMARY KEY, battery TEXT NOT NULL, kind TEXT NOT NULL,
    time_s REAL NOT NULL, json TEXT NOT NULL
);
CREATE INDEX results_by_battery ON results (battery);
CREATE TABLE latest (
    position INTEGER PRIMARY KEY, battery TEXT NOT NULL, kind TEXT NOT NULL, json TEXT NOT NULL,
    UNIQUE (battery, kind)
);
CREATE TABLE alerts (battery TEXT, code TEXT, json TEXT NOT NULL, PRIMARY KEY (battery, code));
"""
# A database from before these gets them when it is opened. An older agent passes them over.
LATER_TABLES = (
    "logbook (battery TEXT NOT NULL, json TEXT NOT NULL)",
    "answers (battery TEXT, id TEXT, digest BLOB, reply TEXT, UNIQUE (battery, id))",
    "departures (battery TEXT NOT NULL, position INTEGER, seq INTEGER, renamed_to TEXT)",
    "imported (position INTEGER PRIMARY KEY, battery TEXT NOT NULL, time_s REAL, entry BLOB)",
    "restated (battery TEXT NOT NULL, after INTEGER NOT NULL, last INTEGER NOT NULL)",
    "lessons (battery TEXT PRIMARY KEY, type TEXT NOT NULL, lesson BLOB NOT NULL)",
)
WITH_JSON = ("results", "latest", "alerts", "logbook")
BY_BATTERY = (
    *WITH_JSON,
    "batteries",
    "settings",
    "snapshots",
    "damaged_snapshots",
    "imported",
    "restated",
    "lessons",
)
SALVAGED = {  # with no position, since the journal starts anew
    "snapshots": "SELECT battery, 0, state FROM snapshots "
    "WHERE typeof(battery) = 'text' AND typeof(state) = 'blob'",
    "logbook": "SELECT * FROM logbook WHERE json_valid(json)",
    "departures": "SELECT battery, 0, 0, renamed_to FROM departures",
}


class Summary(NamedTuple):
    """A row of `batteries`. It may lag behind the journal."""

    battery: str
    seq: int
    last_seen_s: float | None
    time_s: float | None
    step_s: float | None
    ended: bool
    counters: str


class DamagedDatabase(StateError):
    """The state database cannot be read as what it should be."""


def open_for_writing(folder: Path) -> sqlite3.Connection:
    """The folder's database. A damaged one is set aside, and a new one takes its place."""
    path = folder / DATABASE
    if path.exists():
        try:
            return _open_checked(path)
        except (DamagedDatabase, sqlite3.Error) as error:
            if not is_damage(error):
                raise
            log.error("%s is damaged (%s): set aside as %s", path, error, set_aside(folder).name)
    _create(folder)
    return _open_checked(path)


def check_format(db: sqlite3.Connection, path: Path) -> None:
    (found,) = db.execute("PRAGMA user_version").fetchone()
    if found > FORMAT:
        raise StateError(
            f"{path} has format {found}, and this agent reads up to {FORMAT}: upgrade cellgauge"
        )
    if found < 1:
        raise DamagedDatabase(f"{path} holds no cellgauge state")


def add_later_tables(db: sqlite3.Connection, schema: str = "main") -> None:
    """Those that the file lacks. A reader adds them to the schema `temp`, and finds them empty."""
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    for table in LATER_TABLES:
        if table.split()[0] not in present:
            db.execute(f"CREATE TABLE {schema}.{table}")


def is_damage(error: Exception) -> bool:
    """As opposed to a disk that is full, read-only or busy, which leaves the file sound."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return damaged or isinstance(error, DamagedDatabase)


def _open_checked(path: Path) -> sqlite3.Connection:
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:  # SQLite would take an empty file for a new one
            raise DamagedDatabase("it does not begin like a database")
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        check_format(db, path)
        if path.stat().st_size < CHECK_WHOLE_BELOW_BYTES:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise DamagedDatabase(" ".join(verdict.split()))
        db.executescript(f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            PRAGMA secure_delete = OFF;
            PRAGMA cache_size = -{CACHE_KIB};
            PRAGMA temp_store = MEMORY;
            PRAGMA wal_autocheckpoint = {WAL_BYTES // 2 // PAGE_BYTES};
            PRAGMA journal_size_limit = {WAL_BYTES};
        """)
        add_later_tables(db)
    except BaseException:
        db.close()
        raise
    return db


def _create(folder: Path) -> None:
    """Made under another name, so that `state.db` is either whole or damaged, never half made."""
    draft = folder / f"{DATABASE}.new"
    for leftover in (".new", ".new-journal", "-wal", "-shm"):
        (folder / f"{DATABASE}{leftover}").unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(
            f"PRAGMA page_size = {PAGE_BYTES}; BEGIN; {TABLES} PRAGMA user_version = {FORMAT};"
        )
        add_later_tables(db)
        if damaged := damaged_files(folder):
            # How far each seq had come is lost. Unix time is above them all, so that a backend
            # sees a gap, and does not drop new results as repeats.
            db.execute("INSERT INTO meta VALUES ('seq_floor', ?)", (int(time.time()),))
            _salvage(damaged[-1], db)
        db.commit()
    draft.rename(folder / DATABASE)
    sync(folder)


def _salvage(damaged: Path, db: sqlite3.Connection) -> None:
    """Keep the batteries' states and the logbook, as far as they can be read."""
    uri = f"{damaged.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as old:
        old.execute("PRAGMA writable_schema = ON")  # or SQLite refuses all of a cut-off file
        for table, rows in SALVAGED.items():
            with suppress(sqlite3.Error):
                for row in old.execute(rows):
                    db.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

"""The commits since the database's last transaction, in a small file of their own.

A transaction dirties three to six pages of the disk, with SQLite's log and shared index. A commit
that only adds samples and a status takes one page here. The next transaction moves them all into
the database, and the file is then overwritten from its start.

Each record begins a page, so a power cut cannot tear one that was synced before. Its checksum is
seeded by the transaction that it follows, so the records of any other are not read. The records are
thus part of that database, and its format number is theirs too.
"""

import os
import sqlite3
import struct
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack

from cellgauge.common.output import sync
from cellgauge.store.database import Summary
from cellgauge.store.folder import SPOOL

DISK_PAGE_BYTES = 4096
SPOOL_BYTES = 64 * DISK_PAGE_BYTES
MAX_RECORD_BYTES = 4 * DISK_PAGE_BYTES  # a larger commit is cheaper as a transaction
HEADER = struct.Struct("<II")  # size and checksum of what follows
TOKEN = "spool_token"
"""The key in `meta` of a random number, which each transaction changes."""
_LAST_TRANSACTION = (
    f"SELECT (SELECT value FROM meta WHERE key = '{TOKEN}'), "
    "(SELECT coalesce(max(position), 0) FROM journal)"
)
_sync_data = getattr(os, "fdatasync", os.fsync)  # macOS lacks it


class Spool:
    def __init__(self, folder: Path, token: int | None, journal_head: int) -> None:
        """An empty one, after the transaction with this token."""
        self.start = journal_head
        """The journal's head in the database."""
        self.entries: dict[int, bytes] = {}
        """By position."""
        self.summaries: dict[str, Summary] = {}
        self.meta: dict[str, Any] = {}
        self._path, self._end = folder / SPOOL, 0
        # With the head too, since an older release adds to the journal and leaves the token.
        self._seed = zlib.crc32(f"{token} {journal_head}".encode())

    @classmethod
    def read(cls, folder: Path, db: sqlite3.Connection) -> "Spool":
        """The file is read first, so a transaction in between only makes its records obsolete."""
        content = b""
        with suppress(FileNotFoundError):
            content = (folder / SPOOL).read_bytes()
        spool = cls(folder, *db.execute(_LAST_TRANSACTION).fetchone())
        while record := spool._next_record(content):
            spool._take(record)
        return spool

    @property
    def is_empty(self) -> bool:
        return not self._end

    @property
    def journal_head(self) -> int:
        return max(self.entries, default=self.start)

    def entries_after(self, position: int) -> list[tuple[int, bytes]]:
        return [(at, entry) for at, entry in self.entries.items() if at > position]

    def append(
        self, entries: Mapping[int, bytes], summaries: Iterable[Summary], meta: Mapping[str, Any]
    ) -> bool:
        """True once they are on the disk. False if the spool or the disk cannot take them."""
        record = msgpack.packb((list(entries.items()), list(summaries), meta))
        size = _padded_size(record)
        if size > min(MAX_RECORD_BYTES, SPOOL_BYTES - self._end):
            return False
        header = HEADER.pack(len(record), zlib.crc32(record, self._seed))
        try:
            with self._path.open("r+b") as file:
                file.seek(self._end)
                file.write((header + record).ljust(size, b"\0"))
                file.flush()
                _sync_data(file.fileno())
        except OSError:
            return False
        self._take(record)
        return True

    def _next_record(self, content: bytes) -> bytes | None:
        if (first := self._end + HEADER.size) > len(content):
            return None
        size, checksum = HEADER.unpack_from(content, self._end)
        record = content[first : first + size]
        return record if zlib.crc32(record, self._seed) == checksum else None

    def _take(self, record: bytes) -> None:
        entries, summaries, meta = msgpack.unpackb(record)
        self.entries.update(entries)
        self.summaries |= {summary.battery: summary for summary in map(Summary._make, summaries)}
        self.meta |= meta
        self._end += _padded_size(record)


def create(folder: Path) -> None:
    """At its full size, since a file that grows makes each sync write the file system's journal.

    Where this fails, every commit is a transaction.
    """
    with suppress(OSError), (folder / SPOOL).open("ab", buffering=0) as file:
        # Page by page, or Linux may cache the file in larger pieces and write those whole.
        for _ in range(file.tell(), SPOOL_BYTES, DISK_PAGE_BYTES):
            file.write(bytes(DISK_PAGE_BYTES))
        os.fsync(file.fileno())
        sync(folder)


def _padded_size(record: bytes) -> int:
    size = HEADER.size + len(record)
    return size + -size % DISK_PAGE_BYTES

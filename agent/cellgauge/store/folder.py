"""The state folder: its files, and the lock that keeps a second agent out."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cellgauge.common.output import sync
from cellgauge.errors import InputError

DATABASE = "state.db"
SPOOL = "state.spool"
LOCK = "agent.lock"
QUEUE = "queue.lock"
FAILING = "storage-failing"
LOCK_PATIENCE_S = 0.5  # a reader holds the lock for an instant, to see whether it is free


class AlreadyRunning(InputError):
    """An agent holds the folder."""


@contextmanager
def locked(folder: Path, *, briefly: bool = False) -> Iterator[None]:
    """The kernel drops the lock when the process dies, so none is ever stale.

    Others wait for one who holds it `briefly`, and are refused by an agent.
    """
    with _opened(folder, QUEUE) as queue, _opened(folder, LOCK) as file:
        fcntl.flock(queue, fcntl.LOCK_EX)
        deadline = time.monotonic() + LOCK_PATIENCE_S
        while not _try_lock(file.fileno(), fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise AlreadyRunning(
                    f"another agent is already running on {folder}: "
                    "stop it, or give this one its own state_dir"
                )
            time.sleep(0.02)
        if not briefly:
            fcntl.flock(queue, fcntl.LOCK_UN)
        yield


def is_locked(folder: Path) -> bool:
    try:
        with (folder / LOCK).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def mark_as_failing(folder: Path, is_failing: bool) -> None:
    """The status cannot be stored then. An empty file needs no space, and tells a reader."""
    with suppress(OSError):
        if is_failing:
            (folder / FAILING).touch()
        else:
            (folder / FAILING).unlink(missing_ok=True)


def set_aside(folder: Path) -> Path:
    """Rename a damaged database, with its write-ahead log, so that it can still be examined."""
    earlier = damaged_files(folder)
    number = int(earlier[-1].stem.rpartition("-")[2]) + 1 if earlier else 1
    target = folder / f"damaged-{number:04}.db"
    for suffix in ("-shm", "-wal", ""):
        if (source := folder / f"{DATABASE}{suffix}").exists():
            source.rename(f"{target}{suffix}")
    sync(folder)
    return target


def damaged_files(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(folder.glob("damaged-[0-9][0-9][0-9][0-9].db"))


def _opened(folder: Path, name: str) -> BinaryIO:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return (folder / name).open("ab")
    except OSError as error:
        raise InputError(
            f"state_dir: cannot write to {folder} ({error.strerror}): name a writable folder"
        ) from error


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True

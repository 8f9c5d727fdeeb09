"""Files and folders that appear whole or not at all, and never take the place of their source."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cellgauge.errors import InputError


@contextmanager
def new_file(path: Path, sources: Iterable[Path] = ()) -> Iterator[Path]:
    """Yields where to write. An earlier file stays until the new one is complete."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file")
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is an input of this command: write to another file")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    draft = _draft_of(path)
    try:
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        yield draft
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yields where to write. Refuses a folder that holds anything."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder: name a new one")
    draft = _draft_of(path)
    draft.mkdir(parents=True)
    try:
        yield draft
        draft.replace(path.resolve())
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def sync(path: Path) -> None:
    """Make a file, or a rename within a folder, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _draft_of(path: Path) -> Path:
    return path.resolve().with_name(f".cellgauge-{os.getpid()}-{os.urandom(4).hex()}.part")

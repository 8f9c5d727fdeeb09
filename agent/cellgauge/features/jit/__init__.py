"""How kernels are compiled and cached.

Kernels call each other across files, and numba checks only the file of the outermost one for
changes. So the cache folder is named after a hash of all kernel sources.

numba neither syncs nor checks its cache, and would run machine code that a power cut has filled
with zeros. So each file that it writes is synced, and gets an empty marker named after its hash.
A file without its marker is never loaded.

This is the only place that uses private parts of numba. `_nrt` turns off reference counts,
which kernels that allocate nothing would pay for at each sample. `overloads` counts the compiled
versions without hashing their types at each call. `pyproject.toml` bounds numba to the versions on
which both were tested.
"""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Record = Any  # one element of a structured array: in a kernel, its fields are attributes
Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_SOURCES = (
    "features/*.py",
    "config/battery.py",
    "direction.py",
    "gaps.py",
    "samples.py",
    "units.py",
)
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype. A field is a type, or a type and a length."""
    return np.dtype(list(fields.items()), align=True)


def part(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it with all its parts."""
    if numba.config.DISABLE_JIT:
        return function
    if (root := _cache_folder()) is None:
        log.warning("no folder to cache the kernels in, so each start is slow: set CELLGAUGE_CACHE")
        return numba.njit(**_OPTIONS)(function)
    folder = root / f"{function.__module__}.{function.__name__}"
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, _CachedKernel(numba.njit(cache=True, **_OPTIONS)(function), folder))
    finally:
        numba.config.CACHE_DIR = theirs


class _CachedKernel:
    """numba's compiled function with all its attributes, and a check of its cache."""

    def __init__(self, compiled: Any, folder: Path) -> None:
        self._compiled, self._folder, self._versions = compiled, folder, 0

    def __call__(self, *arguments: Any) -> Any:
        if not self._versions:
            _discard_if_damaged(self._folder)
        answer = self._compiled(*arguments)
        if (versions := len(self._compiled.overloads)) != self._versions:
            self._versions = versions
            _mark_as_sound(self._folder)
        return answer

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)


def _discard_if_damaged(folder: Path) -> None:
    files = _cached_files(folder)
    with suppress(OSError):  # what cannot be read is no better
        if all(_marker(file).exists() for file in files):
            return
    log.warning("the kernel cache in %s is damaged, as after a power cut: compiling again", folder)
    for file in files:
        file.unlink(missing_ok=True)


def _mark_as_sound(folder: Path) -> None:
    for file in _cached_files(folder):
        with suppress(OSError):  # then the next start compiles again
            if not (marker := _marker(file)).exists():
                with file.open("r+b") as written:
                    os.fsync(written)
                marker.touch()


def _cached_files(folder: Path) -> list[Path]:
    """numba's index files and data files."""
    return list(folder.rglob("*.nb[ic]"))


def _marker(file: Path) -> Path:
    return file.with_name(f"{hashlib.sha256(file.read_bytes()).hexdigest()}.sound")


def _cache_folder() -> Path | None:
    """The first folder that can be written. None on a read-only system with no home."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern)):
        digest.update(path.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = [os.environ.get(name) for name in ("CELLGAUGE_CACHE", "NUMBA_CACHE_DIR")]
    if Path(user_cache).is_absolute():
        roots.append(str(Path(user_cache, "cellgauge")))
    for root in filter(None, roots):
        folder = Path(root, f"kernels-{digest.hexdigest()[:12]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None

"""The one place in the agent that imports numba.

numba neither syncs nor checks its own cache, and would run machine code that a power cut has
filled with zeros. So each file that it writes is synced, and gets an empty marker named after its
hash. A file without its marker is never loaded.
"""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache as once
from pathlib import Path
from types import NoneType
from typing import Any, get_args

import numba
from numba.core import event
from numba.extending import register_jitable

from cellgauge.common.output import sync
from cellgauge.features.jit import cache
from cellgauge.features.jit.signature import Array, Signature

log = logging.getLogger(__name__)

Function = Callable[..., Any]

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}  # x / 0 is infinite, not an error
SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean, NoneType: numba.void}


class NotCached(Exception):
    pass


def just_in_time(
    name: str, function: Function, signature: Signature, parts: Iterable[Function]
) -> Function:
    """The machine code for this processor, from numba's cache or else compiled into it."""
    for part in parts:
        _register(part)
    if (root := cache.writable_folder()) is None:
        log.warning("no folder to cache the kernels in, so each start is slow: set CELLGAUGE_CACHE")
        return numba.njit(_numba_signature(signature), **OPTIONS)(function)
    folder = root / cache.stem() / name
    _discard_if_damaged(folder)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(_numba_signature(signature), cache=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    _mark_as_sound(folder)
    return compiled


def for_export(
    function: Function, signature: Signature, parts: Iterable[Function]
) -> tuple[Any, Function]:
    """A signature and a function for `numba.pycc`.

    That compiles its function with Python's rule for a division by zero, and takes no options.
    So it gets one that only calls the kernel, which is compiled with ours. It takes the kernel's
    arguments as one tuple.
    """
    for part in parts:
        _register(part)
    compiled = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    own = _numba_signature(signature)
    return own.return_type(numba.types.Tuple(own.args)), lambda arguments: compiled(*arguments)


@contextmanager
def only_from_cache() -> Iterator[None]:
    """In this block, this thread raises NotCached where it would compile."""
    with event.install_listener("numba:compile", _NoCompiling()):
        yield


class _NoCompiling(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise NotCached

    def on_end(self, _: event.Event) -> None:
        pass


@once
def _register(part: Function) -> None:
    register_jitable(forceinline=True, **OPTIONS)(part)


def _numba_signature(signature: Signature) -> Any:
    return _numba_type(signature.result)(*map(_numba_type, signature.arguments.values()))


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, Array):
        element = numba.from_dtype(kind.dtype)
        return numba.types.Array(element, kind.dimensions, "C") if kind.dimensions else element
    return SCALARS.get(kind) or numba.types.Tuple([SCALARS[each] for each in get_args(kind)])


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
                sync(file)
                marker.touch()


def _cached_files(folder: Path) -> list[Path]:
    """numba's index files and data files."""
    return list(folder.rglob("*.nb[ic]"))


def _marker(file: Path) -> Path:
    return file.with_name(f"{hashlib.sha256(file.read_bytes()).hexdigest()}.sound")

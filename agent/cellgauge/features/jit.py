"""How kernels are compiled and cached.

Kernels call each other across files, and numba checks only the file of the outermost one for
changes. So the cache folder is named after a hash of all kernel sources.

This is the only place that uses a private part of numba: the option `_nrt`. Kernels allocate
nothing, and counting references to their arrays would cost time at each sample. `pyproject.toml`
bounds numba to the versions on which that was tested.
"""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

Record = Any  # one element of a structured array: in a kernel, its fields are attributes
Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("features/*.py", "config/battery.py", "gaps.py", "samples.py", "units.py")
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype. A field is a type, or a type and a length."""
    return np.dtype(list(fields.items()), align=True)


def part(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it with all its parts."""
    folder = _cache_folder()
    if folder is None:
        log.warning("no folder to cache the kernels in, so each start is slow: set CELLGAUGE_CACHE")
        return numba.njit(**_OPTIONS)(function)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs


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

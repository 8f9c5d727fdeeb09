"""Loads the kernels, and at the first start has another process compile them.

A process that has compiled them keeps about 100 MB of the compiler's work until it ends.
"""

import logging
import subprocess
import sys
import threading

from numba.core import event

from cellgauge.features.stream import advance
from cellgauge.monitor import warm_up

log = logging.getLogger(__name__)

POLL_S = 0.1
# numba would load SciPy, where that is installed, for linear algebra that no kernel uses.
COMPILE = "import sys; sys.modules['scipy'] = None; import cellgauge.monitor as m; m.warm_up()"


def load_kernels(stop: threading.Event) -> None:
    """Returns early, with nothing loaded, if `stop` is set meanwhile."""
    has_cache = advance.stats.cache_path is not None  # type: ignore[attr-defined]
    if has_cache and not _load_from_cache():
        log.info("compiling the kernels, which takes a while and happens only once")
        _compile_apart(stop)
    if not stop.is_set():
        warm_up()  # compiles whatever the cache still lacks


class _NotCached(Exception):
    pass


class _NoCompiling(event.Listener):
    """Hears all threads, and stops only the one that made it."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


def _load_from_cache() -> bool:
    try:
        with event.install_listener("numba:compile", _NoCompiling()):
            warm_up()
    except _NotCached:
        return False
    return True


def _compile_apart(stop: threading.Event) -> None:
    """If that fails, compiling here will show why."""
    try:
        compiler = subprocess.Popen(
            [sys.executable, "-P", "-c", COMPILE], stderr=subprocess.DEVNULL
        )
    except OSError:
        return
    with compiler:
        while compiler.poll() is None:
            if stop.wait(POLL_S):
                compiler.kill()

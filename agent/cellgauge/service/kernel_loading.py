"""Loads the kernels. With no compiled module, the first start has another process compile them.

A process that has compiled them keeps about 100 MB of the compiler's work until it ends.
"""

import logging
import subprocess
import sys
import threading

from cellgauge.features.jit.cache import compiled_module, writable_folder
from cellgauge.monitor import warm_up

log = logging.getLogger(__name__)

COMPILER_POLL_S = 0.1
COMPILE = "from cellgauge.monitor import warm_up; warm_up()"


def load_kernels(stop: threading.Event) -> None:
    """Returns early, with nothing loaded, if `stop` is set meanwhile."""
    if not compiled_module():
        log.info("numba runs the kernels: `cellgauge compile` would halve the memory")
        if writable_folder() and not _load_from_cache():
            log.info("compiling the kernels, which takes a while and happens only once")
            _compile_apart(stop)
    if not stop.is_set():
        warm_up()  # compiles whatever the cache still lacks


def _load_from_cache() -> bool:
    from cellgauge.features.jit.compiler import NotCached, only_from_cache

    try:
        with only_from_cache():
            warm_up()
    except NotCached:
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
            if stop.wait(COMPILER_POLL_S):
                compiler.kill()

"""What the benchmarks share: the real data, and a stopwatch."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path


def data_folder() -> Path:
    if not (folder := os.environ.get("CELLGAUGE_DATA")):
        raise SystemExit("This benchmark needs real logs: set CELLGAUGE_DATA to their folder.")
    return Path(folder)


def best_cpu_s(work: Callable[[], object], repeats: int = 5) -> float:
    times_s = []
    for _ in range(repeats):
        began = time.thread_time()
        work()
        times_s.append(time.thread_time() - began)
    return min(times_s)


def race(works: dict, seconds: float) -> dict:
    """The best CPU time of each, run in turns, so that a noisy machine treats all alike."""
    best_s, deadline = dict.fromkeys(works, math.inf), time.monotonic() + seconds
    while time.monotonic() < deadline:
        for name, work in works.items():
            best_s[name] = min(best_s[name], best_cpu_s(work, 1))
    return best_s

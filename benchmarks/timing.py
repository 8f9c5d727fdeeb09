"""What the benchmarks share: the real data, and a stopwatch."""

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

"""The cost of a cycle must not grow with age. Simulated, as no real cell lasts ten usual lives."""

import time
from itertools import islice

from benchmarks.figure import Figure
from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor, warm_up
from cellgauge.simulator import SimulatedLife

USUAL_LIFE, SPAN = 1000, 500
TOLERATED_GROWTH = 1.2


def measure() -> list[Figure]:
    warm_up()
    monitor, spent_s, sizes = Monitor("cell", Ratings(), load_bundle("demo")), [], []
    for cycle in islice(SimulatedLife(0, 11 * USUAL_LIFE).run(), 10 * USUAL_LIFE):
        began = time.thread_time()
        monitor.feed(cycle.samples)
        spent_s.append(time.thread_time() - began)
        if cycle.number % USUAL_LIFE == 0:
            sizes.append(len(monitor.snapshot()) / 1000)
    young_ms, old_ms = (
        1000 * sum(spent_s[end - SPAN : end]) / SPAN for end in (USUAL_LIFE, 10 * USUAL_LIFE)
    )
    return [
        Figure(
            "One cycle at 10,000 cycles of age, all models",
            f"{old_ms:.2f} ms, snapshot {sizes[-1]:.1f} kB",
            f"at 1,000: {young_ms:.2f} ms, {sizes[0]:.1f} kB",
            "no growth",
            old_ms <= TOLERATED_GROWTH * young_ms and sizes[-1] <= TOLERATED_GROWTH * sizes[0],
        )
    ]

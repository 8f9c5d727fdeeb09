"""What `own_curve` costs: the same simulated partial cycles, with and without a curve to read."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any
from unittest.mock import patch

from benchmarks.figure import Figure
from benchmarks.timing import race
from cellgauge.health.capacity.own_curve.reading import Reader
from cellgauge.monitor import Monitor, warm_up
from cellgauge.simulator import NMC, Lab, Pack, Partial, Scenario, Sensors
from cellgauge.units import DAY_S

DAYS = 60
MOST_MS, MOST_KB = 1.0, 10.0


def measure() -> list[Figure]:
    warm_up()
    pack, sensors = Pack(NMC, series=1), Sensors(cells="none")
    whole = Scenario(pack, Lab(), sensors).run(2)
    later = Scenario(pack, Partial(), sensors, start_s=3 * DAY_S).run(DAYS).samples
    taught = Monitor("cell", whole.ratings)
    taught.feed(whole.samples)

    def go_on(snapshot: bytes | None) -> Monitor:
        monitor = Monitor("cell", whole.ratings, snapshot=snapshot)
        monitor.feed(later)
        return monitor

    starts = {"taught": taught.snapshot(), "untaught": None}
    best_s = race({name: partial(go_on, start) for name, start in starts.items()}, 4)
    with_ms, without_ms = (1000 * best_s[name] / (2 * DAYS) for name in starts)
    with_kb, without_kb = (len(go_on(start).snapshot()) / 1000 for start in starts.values())
    reading_ms = _reading_ms(partial(go_on, starts["taught"]))
    return [
        Figure("Reading the curve once", f"{reading_ms:.2f} ms"),
        Figure(
            "One partial sweep with own_curve, fused and forecast",
            f"{with_ms:.2f} ms, snapshot {with_kb:.1f} kB",
            f"With no curve, so no capacity: {without_ms:.2f} ms, {without_kb:.1f} kB",
            f"{MOST_MS:g} ms and {MOST_KB:g} kB more",
            with_ms - without_ms <= MOST_MS and with_kb - without_kb <= MOST_KB,
        ),
    ]


def _reading_ms(work: Callable[[], object]) -> float:
    """The median."""
    read, times_s = Reader.read, []

    def timed(*arguments: Any) -> object:
        began = time.thread_time()
        answer = read(*arguments)
        times_s.append(time.thread_time() - began)
        return answer

    with patch.object(Reader, "read", timed):
        work()
    return 1000 * median(times_s)

"""The cost of a cycle must not grow with age. Simulated, as no real cell lasts ten usual lives."""

from functools import partial
from itertools import islice

from benchmarks.figure import Figure
from benchmarks.timing import race
from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor, warm_up
from cellgauge.samples import Samples
from cellgauge.simulator import SimulatedLife

USUAL_LIFE, SPAN = 1000, 100
TOLERATED_GROWTH = 1.2


def measure() -> list[Figure]:
    warm_up()
    bundle, life = load_bundle("demo"), SimulatedLife(0, 11 * USUAL_LIFE).run()
    monitor, works, sizes = Monitor("cell", Ratings(), bundle), {}, []

    def go_on(snapshot, samples):
        Monitor("cell", Ratings(), bundle, snapshot=snapshot).feed(samples)

    for cycles in (USUAL_LIFE, 9 * USUAL_LIFE - SPAN):
        for cycle in islice(life, cycles):
            monitor.feed(cycle.samples)
        snapshot, samples = (
            monitor.snapshot(),
            Samples.join([c.samples for c in islice(life, SPAN)]),
        )
        works[cycles] = partial(go_on, snapshot, samples)
        sizes.append(len(snapshot) / 1000)
        monitor.feed(samples)
    young_ms, old_ms = (1000 * best_s / SPAN for best_s in race(works, 6).values())
    return [
        Figure(
            "One cycle at 10,000 cycles of age, all models",
            f"{old_ms:.2f} ms, snapshot {sizes[-1]:.1f} kB",
            f"at 1,000: {young_ms:.2f} ms, {sizes[0]:.1f} kB",
            "no growth",
            old_ms <= TOLERATED_GROWTH * young_ms and sizes[-1] <= TOLERATED_GROWTH * sizes[0],
        )
    ]

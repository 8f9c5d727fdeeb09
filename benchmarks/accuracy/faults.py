"""The sweep of simulated batteries with faults, on seeds that served no tuning."""

from collections.abc import Iterator

from benchmarks.accuracy.pages import Row
from benchmarks.field_cases import draw_case
from benchmarks.field_sweep import figures, score

SEEDS = range(4000, 5000)


def simulated_faults() -> Iterator[Row]:
    for figure in figures([score(draw_case(seed)) for seed in SEEDS]):
        yield {"Simulated": figure.what, "Cases": figure.value}

"""The duty rule's error with `own_curve`'s two constants of ageing chosen on the other sets alone.

CELLGAUGE_DATA=path/to/data python -m benchmarks curve_constants
"""

from collections.abc import Iterator
from itertools import product
from unittest.mock import patch

from benchmarks.accuracy.partial_cycles import SETS, Scored, read_cells, under_duty
from benchmarks.figure import Figure
from cellgauge.health.capacity.own_curve import reading, reshaping

RESHAPINGS, LOSSES_PER_V = (0.4, 0.55, 0.7, 0.85), (0.0, 0.25, 0.5)


def measure() -> Iterator[Figure]:
    sets = {name: read_cells(name) for name in SETS}
    scores: dict[tuple[float, float], dict[str, Scored]] = {}
    for typical, loss_per_v in product(RESHAPINGS, LOSSES_PER_V):
        with (
            patch.object(reshaping, "SLOPING", (typical, reshaping.SLOPING[1])),
            patch.object(reading, "LOSS_PER_V", loss_per_v),
        ):
            scores[typical, loss_per_v] = {
                name: Scored.pooled([under_duty(cell, lambda n: n <= 2) for cell in cells])
                for name, cells in sets.items()
            }
    for name in SETS:
        others = SETS.keys() - {name}
        errors = {
            key: sum(by_set[one].rmse_pct ** 2 for one in others) for key, by_set in scores.items()
        }
        chosen = min(errors, key=errors.__getitem__)
        found = scores[chosen][name]
        yield Figure(
            f"Duty rule, {name} left out of the choice: fused RMSE",
            f"{found.rmse_pct:.2f}%",
            "bands hold {:.0%}; reshaping {}, loss {} a volt".format(found.holds, *chosen),
        )

"""Stretches cut at random from a cell's charges, as the fragment network reads them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.capacity.inputs import FRAGMENT_BINS, fragment_inputs
from cellgauge.health.capacity.networks import changes_of_rate
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.distortions import FOR_TRAINING
from cellgauge_trainer.datasets import CellLog

SHORTEST_SHARE = 0.14  # of nominal
USUAL_SHARES = (0.16, 0.47)  # most charges in service are about this long
ANY_LENGTH_ODDS = 0.2
TO_THE_END_ODDS = 0.4  # of those: a charge that ran until full
FROM_THE_START_ODDS = 0.3
RARE_COUNT = 2


@dataclass(frozen=True)
class Examples:
    inputs: NDArray[np.float32]
    soh: Floats
    time_s: Floats
    temperature_c: Floats

    @classmethod
    def join(cls, parts: Sequence["Examples"]) -> "Examples":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    def __len__(self) -> int:
        return len(self.soh)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Examples":
        return Examples(*(column[which] for column in vars(self).values()))


def cut_examples(cell: CellLog, *, count: int, seed: int) -> Examples:
    """About `count` stretches of the labelled charges, under each distortion in turn."""
    random = cell.random(seed)
    samples, nominal_ah = cell.samples(), cell.ratings.nominal_ah
    assert nominal_ah is not None
    parts = [Examples(np.empty((0, 2 * FRAGMENT_BINS + 1), np.float32), *np.empty((3, 0)))]
    for distort in FOR_TRAINING:
        found = find_charges(cell, distort(samples, random, cell.ratings.series))
        usable = [
            (charge, capacity_ah)
            for charge, capacity_ah in zip(found.charges, found.capacity_ah, strict=True)
            if np.isfinite(capacity_ah) and charge.charge_ah > SHORTEST_SHARE * nominal_ah
        ]
        cuts = -(-count // (len(FOR_TRAINING) * max(len(usable), 1)))
        for charge, capacity_ah in usable:
            start, end = _stretches(charge.charge_ah / nominal_ah, cuts, random)
            inputs = fragment_inputs(charge.curve, start * nominal_ah, end * nominal_ah, nominal_ah)
            facts = np.array([capacity_ah / nominal_ah, charge.end_s, charge.temperature_c], float)
            parts.append(Examples(inputs.astype(np.float32), *np.tile(facts, (cuts, 1)).T))
    return Examples.join(parts)


def usual_changes(cell: CellLog) -> list[tuple[float, float]]:
    """The steps of current, in C, that this cell's charger made more than once or twice."""
    nominal_ah = cell.ratings.nominal_ah
    assert nominal_ah is not None
    seen = Counter(
        (float(f"{from_c:.3g}"), float(f"{to_c:.3g}"))
        for charge in find_charges(cell).charges
        for from_c, to_c in changes_of_rate(charge, nominal_ah)
    )
    return [change for change, count in seen.most_common() if count > RARE_COUNT]


def _stretches(size: float, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    length = np.minimum(random.uniform(*USUAL_SHARES, count), size)
    any_length = random.random(count) < ANY_LENGTH_ODDS
    length[any_length] = random.uniform(SHORTEST_SHARE, size, any_length.sum())
    start = random.uniform(0.0, size - length)
    end = start + length
    start[any_length & (random.random(count) < FROM_THE_START_ODDS)] = 0.0
    end[any_length & (random.random(count) < TO_THE_END_ODDS)] = size
    return start, end

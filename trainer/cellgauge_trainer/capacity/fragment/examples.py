"""Stretches cut at random from a cell's charges, as the fragment network reads them."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS, fragment_inputs
from cellgauge.health.capacity.networks.training_range import changes_of_rate
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import middles_s
from cellgauge_trainer.capacity.views import VIEWS
from cellgauge_trainer.data.datasets import Labels

INPUTS = 2 * FRAGMENT_BINS + 1
SHORTEST_SHARE = 0.14  # of nominal
USUAL_SHARES = (0.16, 0.47)  # most charges in service are about this long
ANY_LENGTH_ODDS = 0.15
FROM_THE_START_ODDS = 0.3  # of those
TO_THE_END_ODDS = 0.1  # of all: a charge that ran until full
RARE_COUNT = 2


@dataclass(frozen=True)
class Stretches:
    """One cell's labelled charges, in order of time."""

    inputs: NDArray[np.float32]
    """Charge, view, cut, input. A charge's cuts are ordered by where they end."""
    start: NDArray[np.float32]
    """Where each cut starts within its charge, as a share of nominal."""
    soh: Floats
    time_s: Floats
    temperature_c: Floats
    changes_c: list[tuple[float, float]]
    """The steps of current that the charger made more than once or twice."""

    def __len__(self) -> int:
        return len(self.soh)

    def labelled_by(self, labels: Labels) -> "Stretches":
        kept = np.isfinite(labels.at(self.time_s))
        if kept.all():
            return self
        columns = ("inputs", "start", "soh", "time_s", "temperature_c")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


def cut_stretches(
    views: list[list[Charge]],
    soh: Floats,
    nominal_ah: float,
    cuts: int,
    random: np.random.Generator,
) -> Stretches:
    """So many cuts of each view of each labelled charge."""
    sizes = np.array([min(charge.charge_ah for charge in seen) / nominal_ah for seen in views])
    rows = np.flatnonzero(np.isfinite(soh) & (sizes > SHORTEST_SHARE))
    inputs = np.empty((len(rows), VIEWS, cuts, INPUTS), np.float32)
    start = np.empty(inputs.shape[:-1], np.float32)
    for place, row in enumerate(rows):
        for view, charge in enumerate(views[row]):
            start[place, view], end = _bounds(charge.charge_ah / nominal_ah, cuts, random)
            from_ah, to_ah = start[place, view] * nominal_ah, end * nominal_ah
            inputs[place, view] = fragment_inputs(charge.curve, from_ah, to_ah, nominal_ah)
    logged = [views[row][0] for row in rows]
    temperature_c = np.array([charge.temperature_c for charge in logged], float)
    changes_c = _usual_changes([seen[0] for seen in views], nominal_ah)
    return Stretches(inputs, start, soh[rows], middles_s(logged), temperature_c, changes_c)


def _usual_changes(charges: list[Charge], nominal_ah: float) -> list[tuple[float, float]]:
    seen = Counter(
        (float(f"{from_c:.3g}"), float(f"{to_c:.3g}"))
        for charge in charges
        for from_c, to_c in changes_of_rate(charge, nominal_ah)
    )
    return [change for change, count in seen.most_common() if count > RARE_COUNT]


def _bounds(size: float, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    any_length, usual, spread, place, from_start, to_end = random.random((6, count))
    low, high = USUAL_SHARES
    length = np.where(
        any_length < ANY_LENGTH_ODDS,
        SHORTEST_SHARE + spread * (size - SHORTEST_SHARE),
        np.minimum(low + usual * (high - low), size),
    )
    start = np.where(to_end < TO_THE_END_ODDS, 1.0, place) * (size - length)
    end = start + length
    start[(any_length < ANY_LENGTH_ODDS) & (from_start < FROM_THE_START_ODDS)] = 0.0
    order = np.argsort(end)
    return start[order], end[order]

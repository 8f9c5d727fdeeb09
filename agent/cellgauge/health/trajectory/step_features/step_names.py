"""Gives a signature's features the names under which a chain reads them.

A chain knows each step of its training protocol by the share of the charge at which it ends. Where
a charger repeats a current, two steps look like one. The features at that step's end still count.
The features over its whole length do not.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.health.trajectory.step_features.signature import NAMES
from cellgauge.health.trajectory.step_features.step_means import (
    AT_END,
    OF_CHARGE,
    OF_STEP,
    step_table,
)
from cellgauge.samples import Floats

SAME_END = 0.04  # of the charge


def step_ends(signature: Floats) -> Floats:
    """The share of the charge at which each of the new cell's steps ends.

    Empty if one is unknown.
    """
    new = step_table(signature[:, len(NAMES) :])[0]
    charges = new[: np.isfinite(new).any(axis=1).sum(), OF_STEP.index("q")]
    if not np.isfinite(charges).all():
        return np.empty(0)
    return charges.cumsum() / charges.sum()


def by_name(signature: Floats, known_ends: Sequence[float]) -> dict[str, Floats]:
    """Each feature when new and now, if it was measured at both ages."""
    rows, of_steps = signature[[0, -1]], step_table(signature[[0, -1], len(NAMES) :])
    found = dict(zip((*NAMES, *OF_CHARGE), rows.T, strict=False))
    before = (-1, -1)
    for own, known in _pairs(step_ends(signature), np.array(known_ends)):
        same_length = before == (own - 1, known - 1)
        for name in OF_STEP if same_length else AT_END:
            found[f"step{known + 1}_{name}"] = of_steps[:, own, OF_STEP.index(name)]
        before = own, known
    return {name: values for name, values in found.items() if np.isfinite(values).all()}


def _pairs(own_ends: Floats, known_ends: Floats) -> Iterator[tuple[int, int]]:
    """The battery's steps and the chain's that end together, by their indices."""
    if len(own_ends) == len(known_ends):
        yield from enumerate(range(len(own_ends)))
    elif len(own_ends) and len(known_ends):
        apart = np.abs(own_ends[:, np.newaxis] - known_ends)
        for own, known in enumerate(apart.argmin(axis=1).tolist()):
            if apart[own, known] <= SAME_END and apart[:, known].argmin() == own:
                yield own, known

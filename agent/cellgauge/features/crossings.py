"""The charge passed when the voltage first reached each of some rising levels.

This gives Q(V), and the segments of Zhang et al., Communications Engineering 4, 32 (2025).
A discharge uses it with voltages negated.
"""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.samples import Floats


def crossings(levels: int) -> np.dtype[np.void]:
    """The record for so many levels.

    The levels from `first` up to `next` were crossed. An infinite level closes the list.
    """
    return record(first="i8", next="i8", level_v=("f8", levels + 1), charge_ah=("f8", levels))


@part
def begin(crossings: Record, levels_v: Floats, voltage_v: float) -> None:
    below = 0
    for index in range(len(levels_v)):
        crossings.level_v[index] = levels_v[index]
        below += levels_v[index] <= voltage_v
    crossings.first = crossings.next = below


@part
def add(crossings: Record, from_v: float, to_v: float, from_ah: float, to_ah: float) -> None:
    index = crossings.next
    if crossings.level_v[index] > to_v:
        return
    ah_per_v = (to_ah - from_ah) / (to_v - from_v)
    while crossings.level_v[index] <= to_v:
        crossings.charge_ah[index] = from_ah + (crossings.level_v[index] - from_v) * ah_per_v
        index += 1
    crossings.next = index


def read(crossings: Record) -> Floats:
    """Charge at each level, NaN where it was not crossed."""
    charge_ah = crossings["charge_ah"].copy()
    charge_ah[: crossings["first"]] = charge_ah[crossings["next"] :] = np.nan
    return charge_ah

"""The long-fragment rule: what a charger would see of a laboratory log, after two whole cycles.

The first two whole cycles stay. Of each later cycle one stretch of the charge is left, after a gap
of four hours. Rests are dropped, and their time with them. Shares are of nominal capacity, drawn
uniformly for each charge.
"""

from dataclasses import dataclass

import numpy as np

from cellgauge.errors import InputError
from cellgauge.features.interval import REST_C_RATE
from cellgauge.samples import Floats, Samples
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.data.datasets import CellLog

START, LENGTH = (0.1, 0.35), (0.35, 0.6)
GAP_S = 4 * 3600.0
WHOLE_CYCLES, FIRST_SCORED_CYCLE = 2, 4
WHOLE_SHARE = 0.9  # of its label: a first cycle whose charge is shorter did not start from empty
LOWEST_SOH = 0.75


@dataclass(frozen=True)
class LongFragments:
    """A cut log. The arrays have an entry for each stretch."""

    whole: Samples
    """The first cycles."""
    learnt_ah: float
    """The label of the last of them."""
    stretches: list[Samples]
    capacity_ah: Floats
    """NaN where a cycle has no label."""
    scored: np.ndarray

    def samples(self) -> Samples:
        return Samples.join([self.whole, *self.stretches])


def long_fragments(cell: CellLog, random: np.random.Generator) -> LongFragments:
    """The log is cut up to the last cycle whose label is 75% of nominal or more."""
    nominal_ah, labels = cell.ratings.nominal_ah, cell.labels
    assert nominal_ah is not None
    samples = cell.samples()
    found = find_charges(cell, samples)
    sizes_ah = np.array([charge.charge_ah for charge in found.charges])
    whole = np.flatnonzero(sizes_ah >= WHOLE_SHARE * found.capacity_ah)
    healthy = labels.capacity_ah >= LOWEST_SOH * nominal_ah
    if len(whole) < WHOLE_CYCLES or not healthy.any():
        raise InputError(f"{cell.name} has no {WHOLE_CYCLES} whole, labelled cycles to learn from")
    last = whole[WHOLE_CYCLES - 1]
    middle_s = (found.charges[last].start_s + found.charges[last].end_s) / 2
    kept_until_s = labels.end_s[np.searchsorted(labels.start_s, middle_s, side="right") - 1]

    samples, time_s = _without_rests(samples, nominal_ah)
    first = samples[time_s <= kept_until_s]
    clock_s, stretches, capacities_ah = first.time_s[-1], [], []
    for charge, capacity_ah in zip(found.charges, found.capacity_ah, strict=True):
        if not kept_until_s <= charge.start_s <= labels.end_s[healthy][-1]:
            continue
        start = random.uniform(*START)
        ends_ah = nominal_ah * np.array([start, start + random.uniform(*LENGTH)])
        rows = samples[slice(*np.searchsorted(time_s, [charge.start_s, charge.end_s + 1e-6]))]
        passed_ah = np.cumsum(rows.current_a * np.diff(rows.time_s, prepend=rows.time_s[0])) / 3600
        stretch = rows[(ends_ah[0] <= passed_ah) & (passed_ah <= ends_ah[1])]
        if len(stretch):
            stretch.rows["time_s"] += clock_s + GAP_S - stretch.time_s[0]
            clock_s = stretch.time_s[-1]
            stretches.append(stretch)
            capacities_ah.append(capacity_ah)
    cycles = WHOLE_CYCLES + 1 + np.arange(len(stretches))
    scored = (cycles >= FIRST_SCORED_CYCLE) & (np.array(capacities_ah) >= LOWEST_SOH * nominal_ah)
    return LongFragments(first, found.capacity_ah[last], stretches, np.array(capacities_ah), scored)


def _without_rests(samples: Samples, nominal_ah: float) -> tuple[Samples, Floats]:
    """The samples spliced together, and their times in the uncut log."""
    rows = np.flatnonzero(np.abs(samples.current_a) > REST_C_RATE * nominal_ah)
    kept, original_s = samples[rows], samples.time_s[rows]
    interval_s = np.diff(original_s)
    rested = (np.diff(rows) > 1) | (np.diff(np.sign(kept.current_a)) != 0)
    interval_s[rested] = np.minimum(interval_s[rested], np.median(interval_s))
    kept.rows["time_s"][1:] = original_s[0] + np.cumsum(interval_s)
    return kept, original_s

"""Cuts the charges of a log for scoring. A whole one would give its capacity away.

Shares are of nominal capacity, drawn uniformly for each charge.
"""

from collections.abc import Callable

import numpy as np

from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.health.capacity.tail.network import TAIL
from cellgauge.samples import Samples
from cellgauge_trainer.capacity.charges import CellCharges

FRAGMENT_START = (0.05, 0.5)
FRAGMENT_LENGTH = (0.2, 0.45)
TAIL_LENGTH = (0.25, 0.45)
TAIL_ODDS = WHOLE_ODDS = 0.1  # under the mixed rule

Rule = Callable[[float, np.random.Generator], tuple[float, float]]
"""From a charge's size to the stretch that is kept."""


def fragment_rule(_: float, random: np.random.Generator) -> tuple[float, float]:
    start = random.uniform(*FRAGMENT_START)
    return start, start + random.uniform(*FRAGMENT_LENGTH)


def tail_rule(size: float, random: np.random.Generator) -> tuple[float, float]:
    return size - random.uniform(*TAIL_LENGTH), np.inf


def mixed_rule(size: float, random: np.random.Generator) -> tuple[float, float]:
    """For training: mostly fragments."""
    draw = random.random()
    if draw < WHOLE_ODDS:
        return 0.0, np.inf
    return (tail_rule if draw < WHOLE_ODDS + TAIL_ODDS else fragment_rule)(size, random)


RULES: dict[str, Rule] = {FRAGMENT: fragment_rule, TAIL: tail_rule}


def rule_of(method: str) -> str:
    """The rule under which a method is scored."""
    return TAIL if method == TAIL else FRAGMENT


def cut(samples: Samples, found: CellCharges, rule: Rule, random: np.random.Generator) -> Samples:
    """One stretch of each charge, and nothing else of the log."""
    nominal_ah, time_s = found.cell.ratings.nominal_ah, samples.time_s
    assert nominal_ah is not None
    keep = np.zeros(len(samples), bool)
    for charge in found.charges:
        first = np.searchsorted(time_s, charge.start_s)
        rows = slice(first, np.searchsorted(time_s, charge.end_s, side="right"))
        intervals_h = np.diff(time_s[rows], prepend=charge.start_s) / 3600
        shares = np.nancumsum(samples.current_a[rows] * intervals_h) / nominal_ah
        low, high = rule(shares[-1], random)
        keep[rows] = (low <= shares) & (shares <= high)
    return samples[keep]

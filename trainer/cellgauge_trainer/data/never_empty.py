"""The never-empty rule: a laboratory's whole cycles, cut into a life that has none.

Each discharge stops 55-75% of the first capacity below full, and at most 90% of the present one.
The next charge starts as far below its own end. Rests are dropped, and times are spliced.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellgauge.samples import Floats, Samples
from cellgauge.units import DAY_S, HOUR_S
from cellgauge_trainer.data.datasets import CellLog

DEPTHS, DEEPEST, FIRST_DEPTH = (0.55, 0.75), 0.9, 0.6
LOWEST_KEPT = 0.78  # of the first capacity
UNSCORED = 3  # partial cycles at the start
# A cell with fewer cycles has check-ups only. Each stands for several, after a pause.
FEWEST_CYCLES, REPEATS, PAUSE_S = 20, 5, 60 * DAY_S

IDLE_C_RATE, LEG_SHARE = 0.015, 0.2
WHOLE_CHARGE, WHOLE_DISCHARGE = 0.9, 0.93  # of the label
GAP_S, GAP_C_RATE, LONGEST_INTERVAL_S = 120.0, 0.3, 1500.0
LABEL_REACH_S = 600.0


@dataclass(frozen=True)
class Leg:
    """A charge or a discharge. Its `time_s` holds the interval before each sample."""

    samples: Samples

    @property
    def passed_ah(self) -> Floats:
        return np.cumsum(abs(self.samples.current_a) * self.samples.time_s) / HOUR_S

    def above(self, depth_ah: float) -> Samples:
        passed_ah = self.passed_ah
        from_full_ah = passed_ah[-1] - passed_ah if self.samples.current_a[0] > 0 else passed_ah
        return self.samples[from_full_ah <= depth_ah]


@dataclass(frozen=True)
class Cycle:
    charge: Leg
    discharge: Leg
    capacity_ah: float


@dataclass(frozen=True)
class Life:
    samples: Samples
    first_ah: float
    end_s: Floats
    """The end of each scored cycle."""
    capacity_ah: Floats


def whole_cycles(cell: CellLog) -> list[Cycle]:
    """Each labelled discharge that follows a whole charge."""
    samples, labels, nominal_ah = cell.samples(), cell.labels, cell.ratings.nominal_ah
    assert nominal_ah
    time_s, c_rate = samples.time_s.copy(), samples.current_a / nominal_ah
    interval_s = np.diff(time_s, prepend=time_s[0])
    unlogged = (interval_s > GAP_S) & (abs(c_rate) > GAP_C_RATE)
    samples.rows["time_s"] = np.where(unlogged, 1.0, interval_s.clip(max=LONGEST_INTERVAL_S))
    flowing = np.flatnonzero(abs(c_rate) > IDLE_C_RATE)
    runs = np.split(flowing, np.flatnonzero(np.diff(c_rate[flowing] > 0)) + 1)
    runs = [run for run in runs if Leg(samples[run]).passed_ah[-1] > LEG_SHARE * nominal_ah]
    samples.rows["time_s"][[run[0] for run in runs]] = 1.0

    cycles = []
    for up, down in pairwise(runs):
        end_s = time_s[down[-1]]
        labelled = (labels.start_s <= end_s + 1) & (labels.end_s >= end_s - LABEL_REACH_S)
        if c_rate[up[0]] > 0 > c_rate[down[0]] and labelled.any():
            cycle = Cycle(Leg(samples[up]), Leg(samples[down]), labels.capacity_ah[labelled][-1])
            charged, drawn = (
                leg.passed_ah[-1] / cycle.capacity_ah for leg in (cycle.charge, cycle.discharge)
            )
            if charged > WHOLE_CHARGE and drawn > WHOLE_DISCHARGE:
                cycles.append(cycle)
    return cycles


def never_empty(
    cycles: list[Cycle],
    taught: int,
    random: np.random.Generator,
    depths: tuple[float, float] = DEPTHS,
) -> Life:
    """The first `taught` cycles stay whole."""
    first_ah = cycles[0].capacity_ah
    cycles = [cycle for cycle in cycles if cycle.capacity_ah >= LOWEST_KEPT * first_ah]
    repeats = REPEATS if len(cycles) < FEWEST_CYCLES else 1
    if repeats > 1:
        cycles = [cycles[0]] * taught + [cycle for cycle in cycles for _ in range(repeats)]
    parts, depth_ah = [], np.inf if taught else FIRST_DEPTH * first_ah
    for number, cycle in enumerate(cycles):
        deepest_ah = DEEPEST * cycle.capacity_ah
        charge = cycle.charge.above(min(depth_ah, deepest_ah) if number > taught else depth_ah)
        if repeats > 1 and cycle is not cycles[max(number - 1, 0)]:
            charge.rows["time_s"][0] = PAUSE_S
        if number >= taught:
            depth_ah = min(random.uniform(*depths) * first_ah, deepest_ah)
        parts.append(Samples.join([charge, cycle.discharge.above(depth_ah)]))
    samples = Samples.join(parts)
    samples.rows["time_s"] = np.cumsum(samples.time_s)
    end_s = samples.time_s[np.cumsum([len(part) for part in parts]) - 1]
    scored = slice(taught + UNSCORED, None)
    capacity_ah = np.array([cycle.capacity_ah for cycle in cycles])
    return Life(samples, first_ah, end_s[scored], capacity_ah[scored])

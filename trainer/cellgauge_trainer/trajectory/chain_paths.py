"""What the chain learns from: which features its cells have, and how those moved over each life."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.health.trajectory.step_features.chain import AGE_OVER_MEAN, age_of
from cellgauge.health.trajectory.step_features.chain_settings import Layout
from cellgauge.health.trajectory.step_features.signature import CUTOFFS, NAMES, columns
from cellgauge.health.trajectory.step_features.step_names import by_name, step_ends
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory.curves import FadeCurve
from cellgauge_trainer.trajectory.records import CellRecord

# Of the signature's NAMES, those that the step means do not give better. The voltages at fixed
# points tell cells apart whose steps differ.
ALSO_READ = (*CUTOFFS, "floor", "vc", "vd", "t_vd", "cv")
USUALLY = 0.85  # of the looks: a feature that is measured less often is left out
LEAST_PROTOCOL_SHARE = 0.2  # of the cells: a rarer number of steps is a misreading
EXTRAPOLATED = 0.35  # of a path's length
FADE_POINTS = 41


def layout_of(records: Sequence[CellRecord]) -> Layout:
    """The steps are those of the protocol with the most."""
    own_ends = [step_ends(cell.looks[0].signature) for cell in records]
    counts = Counter(map(len, own_ends))
    usual = LEAST_PROTOCOL_SHARE * counts.most_common(1)[0][1]
    most = max(steps for steps, cells in counts.items() if cells >= usual)
    ends = np.median([own for own in own_ends if len(own) == most], axis=0).round(4).tolist()

    firsts = [by_name(cell.looks[0].signature, ends) for cell in records]
    looks = [by_name(look.signature, ends) for cell in records for look in cell.looks]
    moved = Counter(name for look in looks for name, (new, now) in look.items() if new != now)
    features = [
        name
        for name, count in moved.items()
        if count >= USUALLY * len(looks) and (name in ALSO_READ or name not in NAMES)
    ]
    cutoffs = [f"step{number}_u" for number in range(1, most + 1)]
    in_all = [name for name in cutoffs if all(name in first for first in firsts)]
    return Layout(step_ends=ends, fingerprint=[*in_all, *CUTOFFS], features=features)


@dataclass(frozen=True)
class AgeingPath:
    """One cell's life, as the agent's signature saw it."""

    cutoffs_v: Floats
    """The new cell's cut-off voltages."""
    cycles: Floats
    changes: Floats
    """Cycles by features. NaN where one was not measured."""
    curve: FadeCurve
    life_cycles: float

    @classmethod
    def of(cls, cell: CellRecord, layout: Layout) -> "AgeingPath":
        assert cell.life_cycles
        signatures = [look.signature for look in cell.looks]
        cutoffs_v, changes = zip(*map(layout.read, signatures), strict=True)
        new_cycle = AGE_OVER_MEAN * signatures[0][0, columns("cycle")].item()
        cycles, first = np.unique([new_cycle, *map(age_of, signatures)], return_index=True)
        rows = np.array([np.zeros(len(layout.features)), *changes])[first]
        return cls(cutoffs_v[0], cycles, rows, cell.curve, cell.life_cycles)

    def changes_at(self, cycles: Floats) -> Floats:
        return np.column_stack([_extrapolated(self.cycles, own, cycles) for own in self.changes.T])

    def soh_at(self, cycles: Floats) -> Floats:
        lived = np.linspace(1, self.life_cycles, FADE_POINTS)
        soh = np.interp(lived, self.curve.cycles, self.curve.steady_soh)
        return _extrapolated(lived, soh, cycles)


def _extrapolated(cycles: Floats, values: Floats, wanted: Floats) -> Floats:
    """The values at the wanted cycles, going on for a while past the last at its slope.

    Without that, the longest-lived cells alone would say what happens late.
    """
    cycles, values = cycles[np.isfinite(values)], values[np.isfinite(values)]
    slope = np.gradient(values, cycles)[-1] if len(cycles) > 1 else 0.0
    beyond = np.clip(wanted - cycles[-1], 0, EXTRAPOLATED * cycles[-1])
    return np.interp(wanted, cycles, values) + slope * beyond

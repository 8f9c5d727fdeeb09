"""The ends of charges that reached full, as the tail network reads them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge
from cellgauge.health.capacity.networks.training_range import ends_full
from cellgauge.health.capacity.tail.inputs import TAIL_BINS, TAIL_SHARE, tail_input
from cellgauge.models.manifest import Cell
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import CellCharges, find_charges, middles_s
from cellgauge_trainer.capacity.views import VIEWS, find_views
from cellgauge_trainer.data.datasets import CellLog, Labels
from cellgauge_trainer.parallel import Workers

GAIN_SD = 0.007  # of the current sensor, in the distorted views

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Tails:
    """A row for each charge, by cell and then by time."""

    views: NDArray[np.float32]
    """Charge, view, voltage or rate, bin. The first view is as logged, the others distorted."""
    soh: Floats
    """NaN without a label."""
    r_t: Floats
    end_rate_c: Floats
    temperature_c: Floats
    cell: NDArray[np.str_]
    condition: NDArray[np.str_]
    time_s: Floats

    @classmethod
    def join(cls, parts: Sequence[Tails]) -> Tails:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    def __len__(self) -> int:
        return len(self.soh)

    def __getitem__(self, which: NDArray[np.bool_] | Indices | slice) -> Tails:
        return Tails(*(column[which] for column in vars(self).values()))

    @property
    def logged(self) -> NDArray[np.float32]:
        return self.views[:, 0]

    @property
    def labelled(self) -> NDArray[np.bool_]:
        return np.isfinite(self.soh)

    @property
    def labelled_cells(self) -> list[str]:
        return list(dict.fromkeys(self.cell[self.labelled].tolist()))

    @property
    def cells_worth(self) -> float:
        """How many cells the labels amount to, with the best labelled one as 1."""
        counts = np.unique(self.cell[self.labelled], return_counts=True)[1]
        return float(counts.sum() / counts.max())

    def without_labels(self, hidden: NDArray[np.bool_] | Indices) -> Tails:
        soh = self.soh.copy()
        soh[hidden] = np.nan
        return replace(self, soh=soh)

    def labelled_by(self, labels: Labels) -> Tails:
        return self.without_labels(np.isnan(labels.at(self.time_s)))

    def keeping_labels(self, share: float, seed: int) -> Tails:
        """Labels from as few cells as possible, each from its first cycle on.

        Seed 0 begins with the first labelled cell, seed 1 with the second, and so on.
        """
        rows, cells = np.flatnonzero(self.labelled), self.labelled_cells
        if not cells:
            return self
        first = np.argmax(self.cell[rows] == cells[seed % len(cells)])
        return self.without_labels(np.roll(rows, -first)[round(share * len(rows)) :])


def read_tails(cells: Sequence[CellLog], cell_type: Cell, seed: int, workers: Workers) -> Tails:
    work = partial(_of_cell, cell_type=cell_type, seed=seed)
    return Tails.join(workers.map(work, cells, "reading tails"))


def has_tail(charges: Sequence[Charge], cell_type: Cell) -> NDArray[np.bool_]:
    """Which charges the agent would hand to the tail model."""
    ratings = Ratings(nominal_ah=cell_type.nominal_ah, v_min=cell_type.v_min, v_max=cell_type.v_max)
    shortest_ah = TAIL_SHARE * cell_type.nominal_ah
    return np.array([ends_full(c, ratings) and c.charge_ah >= shortest_ah for c in charges], bool)


def tail_r_t(charge: Charge, nominal_ah: float) -> float:
    """t_CC / (t_CC + t_CV) within the tail, so that it is the same wherever the charge began.

    It is 1 with no CV stage and 0 when that fills the tail. Where a cell reaches CV before the
    last step of its protocol, the step that did reach it counts as CC.
    """
    curve = charge.curve
    from_s = np.interp(charge.charge_ah - TAIL_SHARE * nominal_ah, curve.charge_ah, curve.time_s)
    cv_s = charge.features.cv_s
    cc_s = float(np.clip(curve.time_s[-1] - from_s - cv_s, 0.0, charge.features.cc_s))
    return cc_s / (cc_s + cv_s) if cv_s else 1.0


def tails_of(
    found: CellCharges, seen: list[list[Charge]], cell_type: Cell, random: np.random.Generator
) -> Tails:
    """`seen` holds the views of each charge that was found."""
    cell, nominal_ah = found.cell, cell_type.nominal_ah
    usable = has_tail(found.charges, cell_type)
    charges = list(compress(found.charges, usable))
    views = np.empty((len(charges), VIEWS, 2, TAIL_BINS), np.float32)
    for row, (logged, *distorted) in enumerate(compress(seen, usable)):
        views[row] = tail_input(logged.curve, nominal_ah)
        for view, charge in enumerate(distorted, start=1):
            # A sensor that reads high makes a cell look as if it were rated lower.
            apparent_ah = nominal_ah / random.normal(1.0, GAIN_SD)
            if charge.charge_ah >= TAIL_SHARE * apparent_ah:
                views[row, view] = tail_input(charge.curve, apparent_ah)
    return Tails(
        views=views,
        soh=found.capacity_ah[usable] / nominal_ah,
        r_t=np.array([tail_r_t(charge, nominal_ah) for charge in charges]),
        end_rate_c=np.array([charge.end_current_a / nominal_ah for charge in charges]),
        temperature_c=np.array([charge.temperature_c for charge in charges], float),
        cell=np.array([cell.name] * len(charges), str),
        condition=np.array([cell.condition] * len(charges), str),
        time_s=middles_s(charges),
    )


def _of_cell(cell: CellLog, cell_type: Cell, seed: int) -> Tails:
    random, samples = cell.random(seed), cell.samples()
    found = find_charges(cell, samples)
    return tails_of(found, find_views(found, samples, random), cell_type, random)

"""Which labels each training of a cross-validation sees, and which it is scored on."""

from dataclasses import dataclass, replace

import numpy as np

from cellgauge_trainer.data.datasets import CellLog, Dataset

FOLDS = 4
MINOR_SHARE = 0.2  # of the best labelled cell's labels: too few to train on alone
LIFE_PARTS, LIFE_FOLDS = 9, 3


@dataclass(frozen=True)
class Fold:
    seen: list[CellLog]
    unseen: list[CellLog]


@dataclass(frozen=True)
class Plan:
    folds: list[Fold]
    shipped: Fold
    """Sees the training cells alone. It is one of the folds if there are test cells."""
    lone: bool = False
    """Whether one cell has nearly all labels, so that parts of its life stand in for cells."""


def plan(dataset: Dataset) -> Plan:
    """The test cells are one group. Cells that were cycled alike go to different groups."""
    most = max(len(cell.labels) for cell in dataset.cells)
    major = [cell for cell in dataset.cells if len(cell.labels) >= MINOR_SHARE * most]
    shipped = Fold(dataset.train, [cell for cell in dataset.test if len(cell.labels)])
    if len(major) == 1 and not major[0].is_test:
        return Plan(_life_folds(major[0], dataset.train), replace(shipped, unseen=[]), lone=True)
    folds = [shipped] if shipped.unseen else []
    rest = [cell for cell in major if not cell.is_test]
    rest = rest or [cell for cell in dataset.train if len(cell.labels)]
    rest.sort(key=lambda cell: cell.condition)
    count = min(FOLDS - len(folds), len(rest))
    for group in (rest[first::count] for first in range(count)):
        names = {cell.name for cell in group}
        folds.append(Fold([cell for cell in dataset.cells if cell.name not in names], group))
    return Plan(folds, shipped)


def thinned(cell: CellLog, share: float) -> CellLog:
    """With this share of its labels, at even intervals."""
    count = len(cell.labels)
    rows = np.linspace(0, count - 1, min(max(round(share * count), 2), count)).round().astype(int)
    return replace(cell, labels=cell.labels[rows])


def _life_folds(lone: CellLog, cells: list[CellLog]) -> list[Fold]:
    others = [cell for cell in cells if cell is not lone]
    part = np.arange(len(lone.labels)) * LIFE_PARTS // len(lone.labels)
    folds = []
    for fold in range(LIFE_FOLDS):
        hidden = part % LIFE_FOLDS == fold
        seen, unseen = (replace(lone, labels=lone.labels[rows]) for rows in (~hidden, hidden))
        folds.append(Fold([seen, *others], [unseen]))
    return folds

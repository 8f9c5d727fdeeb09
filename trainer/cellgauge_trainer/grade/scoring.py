"""Cross-validation at natural class shares, with cells or whole batches left out."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge_trainer.data.life_data import CELLS
from cellgauge_trainer.grade.classes import CLASSES, MIN_POPULATION, UNLABELLED, Labels
from cellgauge_trainer.grade.degradation import (
    Degradation,
    blur_indicators,
    corrupt_labels,
    hide_labels,
)
from cellgauge_trainer.grade.grader import Grader
from cellgauge_trainer.grade.options import Hiding, LeaveOut
from cellgauge_trainer.grade.trial import Trial

Name = TypeVar("Name")


@dataclass(frozen=True)
class Protocol:
    folds: int = 10
    repeats: int = 3
    seed: int = 42
    leave_out: LeaveOut = LeaveOut.CELLS
    """With batches, each is one fold, and there is one repeat."""
    degradation: Degradation = field(default_factory=Degradation)
    extension: pd.DataFrame | None = None
    """Cells that join each training set, and are never scored."""
    extension_label_share: float = 0.0


def cross_validate(
    cells: pd.DataFrame, learn: Callable[[pd.DataFrame], Mapping[Name, Grader]], protocol: Protocol
) -> dict[Name, Trial]:
    """A trial of each grader that `learn` makes from a fold's training cells.

    Cells without a class are never scored. Folds, hidden labels and noise depend on the seed
    alone, so all methods meet the same ones.
    """
    scored = (cells["label"] != UNLABELLED).to_numpy()
    if scored.sum() < MIN_POPULATION:
        raise InputError(
            f"{scored.sum()} cells have a class, which is too few: a material or batch needs "
            f"cycle_life for at least {MIN_POPULATION} cells that reach the cycle to be graded"
        )
    repeats = protocol.repeats if protocol.leave_out is LeaveOut.CELLS else 1
    truth = np.tile(cells["label"].to_numpy()[scored], (repeats, 1))
    folds = np.empty_like(truth)
    said: dict[Name, Floats] = defaultdict(lambda: np.empty((2, *truth.shape, CLASSES)))
    for repeat in range(repeats):
        rng = np.random.default_rng([protocol.seed, repeat])
        own = _folds(cells, scored, protocol, rng)
        folds[repeat] = own[scored]
        blurred = blur_indicators(cells, protocol.degradation.feature_noise, rng)
        for fold in np.unique(folds[repeat]):
            rng = np.random.default_rng([protocol.seed, repeat, fold + 1])
            test, here = blurred[scored & (own == fold)], folds[repeat] == fold
            for name, grader in learn(_training(blurred[own != fold], protocol, rng)).items():
                shares, lift = said[name]
                shares[repeat, here] = grader.shares
                lift[repeat, here] = grader.probabilities(test) / grader.shares
    return {name: Trial(truth, folds, shares, lift) for name, (shares, lift) in said.items()}


def batch_count(cells: pd.DataFrame) -> int:
    """Of the cells that have a class."""
    return len(set(_batches(cells)[cells["label"] != UNLABELLED]))


def _batches(cells: pd.DataFrame) -> Labels:
    return cells.groupby(["material", "batch"]).ngroup().to_numpy()


def _folds(cells: pd.DataFrame, scored: np.ndarray, protocol: Protocol, rng: Generator) -> Labels:
    """Each cell's fold, or -1 for one that always trains.

    Cells are dealt out class by class. Unlike scikit-learn's way, that takes classes of any size.
    """
    if protocol.leave_out is LeaveOut.BATCHES:
        if batch_count(cells) < 2:
            raise InputError(
                f"all cells with a life are of one batch, so none can be left out: name each "
                f"cell's in the column `batch` of {CELLS}"
            )
        return _batches(cells)
    labels, folds = cells["label"].to_numpy()[scored], np.full(len(cells), -1)
    order = np.flatnonzero(scored)[np.lexsort((rng.random(len(labels)), labels))]
    folds[order] = np.arange(len(labels)) % protocol.folds
    return folds


def _training(cells: pd.DataFrame, protocol: Protocol, rng: Generator) -> pd.DataFrame:
    degradation = protocol.degradation
    cells = hide_labels(cells, degradation.label_share, degradation.hiding, rng)
    cells = corrupt_labels(cells, degradation.label_noise, rng)
    if protocol.extension is None:
        return cells
    added = hide_labels(protocol.extension, protocol.extension_label_share, Hiding.RANDOM, rng)
    return pd.concat([cells, added])

"""Trains a cohort's graders, one per checkpoint, and writes them into a bundle."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge.errors import InputError
from cellgauge.health.grade.history import CHECKPOINTS
from cellgauge.health.grade.settings import GraderSettings, Population, Recheck, model_name
from cellgauge_trainer import bundle_writer
from cellgauge_trainer.grade import classes, cost
from cellgauge_trainer.grade.classes import MIN_POPULATION, UNLABELLED
from cellgauge_trainer.grade.cohort import Cohort, table
from cellgauge_trainer.grade.contest import Winner, hold_contest
from cellgauge_trainer.grade.options import Bounds, Method, Relative
from cellgauge_trainer.grade.scoring import Protocol
from cellgauge_trainer.life_data import CELLS

SAME_RATING = 0.05
DEFAULT_RECHECK = Recheck(threshold=round(cost.Prices().recheck_cost / cost.Prices().miss_cost, 6))


@dataclass(frozen=True)
class Trained:
    checkpoint: int
    cells: pd.DataFrame
    winner: Winner
    settings: GraderSettings

    @property
    def class_counts(self) -> list[int]:
        labels = self.cells["label"]
        return np.bincount(labels[labels != UNLABELLED], minlength=classes.CLASSES).tolist()


def check_fits_a_bundle(cohort: Cohort) -> None:
    if len(materials := cohort.cells["material"].unique()) > 1:
        raise InputError(
            f"{cohort.name} mixes {', '.join(materials)}, and a bundle serves one cell type: "
            "choose it with --material"
        )
    if cohort.cell is None:
        raise InputError(
            f"{cohort.name}: a new bundle needs the columns v_min and v_max in {CELLS}"
        )
    ratings_ah = cohort.cells["nominal_ah"]
    if not np.allclose(ratings_ah, cohort.cell.nominal_ah, rtol=SAME_RATING):
        listed = ", ".join(f"{ah:g}" for ah in ratings_ah.unique())
        raise InputError(
            f"{cohort.name} has cells of {listed} Ah, and the bundle is for "
            f"{cohort.cell.nominal_ah:g} Ah: make a data set and a bundle for each cell type"
        )


def train_graders(
    cohort: Cohort,
    relative: Relative,
    bounds: Bounds,
    methods: list[Method],
    protocol: Protocol,
    report: Callable[[float], None] = lambda share: None,
) -> list[Trained]:
    """A grader for each checkpoint, as far as enough labelled cells reach."""
    trained: list[Trained] = []
    for checkpoint in cohort.indicators:
        cells = table([cohort], checkpoint, relative, bounds)
        if trained and (cells["label"] != UNLABELLED).sum() < MIN_POPULATION:
            break
        winner = hold_contest(cells, methods, protocol)
        settings = GraderSettings(
            method=winner.grader.method.value if winner.informative else "class-shares",
            informative=winner.informative,
            indicators=winner.grader.indicators,
            window=cohort.window,
            opening=cohort.opening,
            envelope=cohort.envelope,
            population=_population(cohort, relative, bounds, winner),
            recheck=DEFAULT_RECHECK,
            flag_rates=winner.flag_rates,
        )
        trained.append(Trained(checkpoint, cells, winner, settings))
        report(len(trained) / len(cohort.indicators))
    return trained


def write_graders(folder: Path, trained: list[Trained]) -> None:
    """They replace all of the bundle's graders for their direction."""
    direction = trained[0].settings.window.direction
    for checkpoint in set(CHECKPOINTS) - {grader.checkpoint for grader in trained}:
        bundle_writer.remove_model(folder, model_name(direction, checkpoint))
    for grader in trained:
        bundle_writer.add_model(
            folder,
            model_name(direction, grader.checkpoint),
            grader.winner.export.graph,
            precision=grader.winner.export.precision,
            settings=grader.settings,
            probe=grader.cells[grader.settings.indicators].median(),
        )


def _population(cohort: Cohort, relative: Relative, bounds: Bounds, winner: Winner) -> Population:
    lives, shares = cohort.cells["cycle_life"], tuple(winner.grader.shares.round(6))
    cells = f"{lives.count()} {cohort.cells['material'].iloc[0]} cells of {cohort.name}"
    if relative is Relative.BATCH:
        return Population(description=f"batch: its own, as learnt from {cells}", shares=shares)
    low, high = classes.limits(lives, bounds)
    return Population(
        description=f"material: {cells}",
        shares=shares,
        low_below_cycles=round(low, 1),
        high_above_cycles=round(high, 1),
    )

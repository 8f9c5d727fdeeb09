"""Trains a cohort's graders, one per checkpoint, and writes them into a bundle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from cellgauge.errors import InputError
from cellgauge.health.grade.history import CHECKPOINTS
from cellgauge.health.grade.settings import (
    FlagRates,
    GraderSettings,
    Population,
    Recheck,
    Risky,
    model_name,
    risky_mask,
)
from cellgauge_trainer.bundle import writer
from cellgauge_trainer.data.life_data import CELLS
from cellgauge_trainer.grade import classes, cost
from cellgauge_trainer.grade.choice import Choice, choose
from cellgauge_trainer.grade.classes import MIN_POPULATION, UNLABELLED
from cellgauge_trainer.grade.cohort import Cohort, table
from cellgauge_trainer.grade.grader import Grader, fit_grader
from cellgauge_trainer.grade.options import Bounds, LeaveOut, Method, Relative
from cellgauge_trainer.grade.scoring import Protocol, batch_count, cross_validate
from cellgauge_trainer.grade.trial import Trial

SAME_RATING = 0.05
THRESHOLDS = np.linspace(0, 1, 51)
DEFAULT_RECHECK = Recheck(threshold=round(cost.Prices().recheck_cost / cost.Prices().miss_cost, 6))


@dataclass(frozen=True)
class Trained:
    checkpoint: int
    cells: pd.DataFrame
    choice: Choice
    across_batches: Trial | None
    """The chosen method's trial across batches, where the cells come from several."""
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
        choice = choose(cells, methods, protocol)
        settings = GraderSettings(
            method=choice.grader.method.value if choice.informative else "class-shares",
            informative=choice.informative,
            indicators=choice.grader.indicators,
            window=cohort.window,
            opening=cohort.opening,
            envelope=cohort.envelope,
            population=_population(cohort, relative, bounds, choice),
            recheck=DEFAULT_RECHECK,
            flag_rates=_flag_rates(choice.trial),
        )
        across_batches = _across_batches(cells, choice, protocol.seed)
        trained.append(Trained(checkpoint, cells, choice, across_batches, settings))
        report(len(trained) / len(cohort.indicators))
    return trained


def write_graders(folder: Path, trained: list[Trained]) -> None:
    """They replace all of the bundle's graders for their direction."""
    direction = trained[0].settings.window.direction
    for checkpoint in set(CHECKPOINTS) - {grader.checkpoint for grader in trained}:
        writer.remove_model(folder, model_name(direction, checkpoint))
    for grader in trained:
        writer.add_model(
            folder,
            model_name(direction, grader.checkpoint),
            grader.choice.grader.export(),
            precision=grader.choice.grader.precision,
            settings=grader.settings,
            probe=grader.cells[grader.settings.indicators].median(),
        )


def _across_batches(cells: pd.DataFrame, choice: Choice, seed: int) -> Trial | None:
    if not choice.informative or batch_count(cells) < 2:
        return None
    method = choice.grader.method

    def learn(train: pd.DataFrame) -> dict[Method, Grader]:
        return {method: replace(fit_grader(train, method, seed=seed), precision="int8")}

    return cross_validate(cells, learn, Protocol(seed=seed, leave_out=LeaveOut.BATCHES))[method]


def _flag_rates(trial: Trial) -> dict[Risky, FlagRates]:
    rates = {}
    for risky in get_args(Risky):
        is_risky = risky_mask(risky)[trial.truth] == 1
        flagged = (trial.calibrated @ risky_mask(risky))[..., None] > THRESHOLDS
        if is_risky.any() and not is_risky.all():
            of_risky, of_sound = (
                flagged[of].mean(0).round(3).tolist() for of in (is_risky, ~is_risky)
            )
            rates[risky] = FlagRates(of_risky=of_risky, of_sound=of_sound)
    return rates


def _population(cohort: Cohort, relative: Relative, bounds: Bounds, choice: Choice) -> Population:
    lives, shares = cohort.cells["cycle_life"], tuple(choice.grader.shares.round(6))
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

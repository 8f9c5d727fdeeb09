"""Trains, cross-validates and writes a profile's capacity models."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.health.capacity.fragments.segments import SEGMENTS
from cellgauge.health.capacity.tail.network import TAIL
from cellgauge.models.bundle import read_manifest
from cellgauge.models.manifest import FeatureSettings
from cellgauge_trainer.bundle.writer import remove_model, start_bundle, update_manifest
from cellgauge_trainer.capacity import folds
from cellgauge_trainer.capacity.evaluation import Row
from cellgauge_trainer.capacity.fitting import Fitter, Options, check_labels
from cellgauge_trainer.capacity.model import rmse_pct
from cellgauge_trainer.capacity.rules import rule_of
from cellgauge_trainer.capacity.scoring import score
from cellgauge_trainer.capacity.segments.windows import choose_windows
from cellgauge_trainer.capacity.validation import (
    ByRule,
    Models,
    Validation,
    add_models,
    calibrated,
    joined,
)
from cellgauge_trainer.data.datasets import Dataset

USEFUL_SHARE = 0.5  # of the variance in the capacities, which a model must explain


@dataclass(frozen=True)
class Profile:
    plan: folds.Plan
    windows_v: list[float]
    models: Models
    left_out: dict[str, str]
    """Why, by method."""
    doubts: dict[str, str]
    """What is wrong with a model that was kept because it was asked for."""
    rows: list[Row]
    int8_pct: dict[str, tuple[float, float]]
    """RMSE on held-out cells of the original, and of the int8 graph."""


def train_profile(dataset: Dataset, options: Options) -> Profile:
    cell_type = dataset.cell_type()
    check_labels(dataset)
    plan, windows_v = folds.plan(dataset), choose_windows(dataset)
    by_fold, shipped, left_out = _fit(Fitter(dataset, windows_v, options), plan, options)
    with tempfile.TemporaryDirectory() as scratch:
        validation = Validation(
            plan.folds, cell_type, windows_v, Path(scratch), options.seed, options.workers
        )
        first = validation.answers(by_fold, "Calibrating")
        wanted, *optional = shipped
        faults = {method: why_useless(method, joined(first)) for method in shipped}
        if not score(joined(first)[wanted], fused=False).answered:
            raise InputError(
                "the labelled cells are too unlike each other to calibrate on: each was refused "
                "by a model of the others. Add cells that were charged alike"
            )
        left_out |= {method: fault for method in optional if (fault := faults[method])}

        def finished(models: Models, answers: list[ByRule]) -> Models:
            kept = {method: model for method, model in models.items() if method not in left_out}
            return calibrated(kept, joined(answers), lone=plan.lone)

        rows = validation.score(
            [finished(own, first[:n] + first[n + 1 :]) for n, own in enumerate(by_fold)]
        )
    models = finished(shipped, first)
    doubts = {method: fault for method in models if (fault := faults[method])}
    int8_pct = {method: _int8_pct(method, by_fold) for method in models}
    return Profile(plan, windows_v, models, left_out, doubts, rows, int8_pct)


def write_profile(profile: Profile, dataset: Dataset, folder: Path, version: int | None) -> None:
    """The bundle's other models stay, and so do the windows if one of them reads those."""
    start_bundle(folder, dataset.cell_type(), version=version, simulated=dataset.simulated)
    for method in profile.left_out:
        remove_model(folder, method)
    if FRAGMENT in profile.models or SEGMENTS not in read_manifest(folder).models:
        update_manifest(folder, features=FeatureSettings(windows_v=profile.windows_v))
    add_models(folder, profile.models)


def _fit(
    fitter: Fitter, plan: folds.Plan, options: Options
) -> tuple[list[Models], Models, dict[str, str]]:
    """The models of each fold, those to ship, and why some could not be trained."""
    trainings = plan.folds if plan.shipped.unseen else [*plan.folds, plan.shipped]
    trained: list[Models] = [{} for _ in trainings]
    left_out = {}
    for place, method in enumerate(options.methods):
        models = []
        try:
            for number, fold in enumerate(trainings):
                with progress(f"Training {method}, {number + 1} of {len(trainings)}") as report:
                    models.append(fitter.fit(method, fold, number, report))
        except InputError as error:
            if place == 0:
                raise
            left_out[method] = str(error)
            continue
        for own, model in zip(trained, models, strict=True):
            own[method] = model
    return trained[: len(plan.folds)], trained[0 if plan.shipped.unseen else -1], left_out


def why_useless(method: str, answers: ByRule) -> str | None:
    """The tail model is there for every full charge, so one that it refuses counts against it."""
    cells = answers[rule_of(method)]
    own = score(cells, fused=False, method=method)
    spread_pct = 100 * float(np.concatenate([cell.true for cell in cells]).std())
    if own.rmse_pct is None:
        return "it answered no charge of a held-out cell"
    explained = (1 - (own.rmse_pct / spread_pct) ** 2) if spread_pct else 0.0
    if explained * (own.answered if method == TAIL else 1.0) < USEFUL_SHARE:
        return (
            f"it answered {own.answered:.0%} of the charges of held-out cells and erred by "
            f"{own.rmse_pct:.2f}% of nominal, where their capacities spread by {spread_pct:.2f}%"
        )
    return None


def _int8_pct(method: str, by_fold: list[Models]) -> tuple[float, float]:
    original, int8 = np.hstack([models[method].errors for models in by_fold])
    return rmse_pct(original), rmse_pct(int8)

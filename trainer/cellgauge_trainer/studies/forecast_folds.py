"""Scores a cell type's forecast on all of its cells, each by models that never saw it."""

import tempfile
from functools import partial
from pathlib import Path

from cellgauge.errors import InputError
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.trajectory.curves import from_labels, is_life_data
from cellgauge_trainer.trajectory.evaluation import report
from cellgauge_trainer.trajectory.runs import run_log
from cellgauge_trainer.trajectory.step_records import record
from cellgauge_trainer.trajectory.tables import Table
from cellgauge_trainer.trajectory.training import Options, train_records


def cross_validate(folder: Path, folds: int, options: Options, plots: Path | None) -> Table:
    """The bundles hold trajectory models only, so the logs need cycles that can be counted."""
    if is_life_data(folder):
        raise InputError(f"{folder} has per-cycle records: cross-validation needs logs")
    dataset, runs = read_dataset(folder), []
    curves = {curve.cell: curve for curve in from_labels(dataset)}
    if len(curves) < folds:
        raise InputError(f"{folder} has {len(curves)} labelled cells: ask for fewer folds")
    jobs = [(cell, curves[cell.name]) for cell in dataset.cells if cell.name in curves]
    records = options.workers.map(record, jobs, "Reading logs")
    for fold in range(folds):
        kept = [one for index, one in enumerate(records) if index % folds != fold]
        with tempfile.TemporaryDirectory() as bundle:
            outcome = train_records(kept, dataset, dataset.cell_type(), Path(bundle), options)
            if not outcome.models:
                raise InputError(f"too few cells for {folds} folds: {outcome.skipped[0]}")
            run = partial(run_log, profile=bundle)
            runs += options.workers.map(run, jobs[fold::folds], "Forecasting")
    return report(dataset.name, runs, list(curves.values()), plots)

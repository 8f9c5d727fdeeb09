from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.common.console import console, progress
from cellgauge.errors import InputError
from cellgauge_trainer.cli import options
from cellgauge_trainer.cli.grade.shared import show


def command(
    data: options.Data,
    tune_from: Annotated[
        Path | None,
        typer.Option(help="Instead, train on this other cell type and fine-tune on 10% of DATA."),
    ] = None,
    test_cell: options.TestCells = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
) -> None:
    """Score the published segment method, as a reference.

    Chooses voltage windows, screens their segments, and scores LASSO, XGBoost and LightGBM on
    the test cells. Errors are RMSE in percent of nominal.

    Example: cellgauge-train segment-study my-cells
    """
    from cellgauge_trainer.capacity.segments.learners import Learner
    from cellgauge_trainer.capacity.segments.selection import correlations
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.studies import segments as study

    dataset, other = read_dataset(data, test_cell), tune_from and read_dataset(tune_from)
    material = study.read_study_data(dataset, seed, Workers(jobs))
    source = study.read_study_data(other, seed, Workers(jobs)) if other else None
    notes = console(stderr=True)
    notes.print("window edges, V:", *material.windows_v, soft_wrap=True)
    notes.print("Pearson's r:", *correlations(material.whole.train).round(2), soft_wrap=True)

    findings: list[study.Finding] = []
    with progress("cross-validating") as report:
        for done, learner in enumerate(Learner, start=1):
            if source:
                findings += study.fine_tuned(source.whole, material.whole, learner, seed)
            else:
                findings += study.on_whole_charges(material.whole, learner, seed)
                findings += study.on_fragments(material.fragments, learner, seed)
            report(done / len(Learner))
    if not findings:
        raise InputError(f"no two training cells of {data} have labelled charges to compare")
    show([asdict(finding) for finding in findings], as_json=as_json)

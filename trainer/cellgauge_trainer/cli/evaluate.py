"""`cellgauge-train evaluate`: a bundle's accuracy, through the agent."""

import json
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.errors import InputError
from cellgauge_trainer.cli import options


def command(
    profile: Annotated[str, typer.Argument(help="A bundle's folder, or a shipped profile.")],
    data: options.Data,
    plots: Annotated[Path | None, typer.Option(help="Draw the plots into this folder.")] = None,
    stress: Annotated[
        bool, typer.Option("--stress", help="Also score with sensor errors and slower sampling.")
    ] = False,
    all_cells: Annotated[
        bool, typer.Option("--all-cells", help="For a set that the bundle was not trained on.")
    ] = False,
    card: Annotated[
        bool, typer.Option("--card", help="Write the capacity table into the model card.")
    ] = False,
    test_cells: options.TestCells = None,
    as_json: options.Json = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    dask: options.Dask = None,
) -> None:
    """Score a bundle on the held-out cells of a data set.

    Example: cellgauge-train evaluate my-cell my-data --plots plots
    """
    from cellgauge.models.bundle import load_bundle
    from cellgauge_trainer.bundle.writer import write_card_section
    from cellgauge_trainer.capacity import evaluation
    from cellgauge_trainer.capacity.scoring import run_agent
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.trajectory import evaluation as forecasts

    bundle, dataset = load_bundle(profile), read_dataset(data, test_cells)
    cells = [
        replace(cell, ratings=bundle.complete(cell.ratings))
        for cell in (dataset.cells if all_cells else dataset.test)
        if len(cell.labels)
    ]
    if not cells:
        raise InputError(
            f"{data} has no labelled test cell: mark one `test` in the split column of cells.csv "
            "before training, or pass --all-cells if the bundle never saw this set"
        )
    workers = Workers(jobs, dask)
    rows = evaluation.evaluate(
        bundle.folder, dataset, cells, stress=stress, plots=plots, seed=seed, workers=workers
    )
    capacity = evaluation.markdown(rows, dataset, cells)
    if card:
        write_card_section(bundle.folder, "Capacity: scores", capacity)
    whole = workers.map(partial(run_agent, bundle=bundle.folder), cells, "Scoring the forecasts")
    names = [cell.name for cell in cells]
    trajectory = forecasts.evaluate(dataset, dict(zip(names, whole, strict=True)), plots)
    if as_json:
        scores = [asdict(row) for row in rows]
        print(json.dumps({"cells": names, "capacity": scores, "trajectory_table": trajectory}))
    else:
        print(f"{capacity}\n\n{trajectory}")

"""`cellgauge-train stretch`: the network that reads partial charges of any cell type."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.common.console import progress
from cellgauge.errors import InputError
from cellgauge_trainer.cli import options
from cellgauge_trainer.cli.grade.shared import show

Sets = Annotated[list[Path], typer.Argument(help="Data set folders, with whole, labelled charges.")]

command = typer.Typer(
    help="Fit and score the network that reads partial charges of any cell type.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@command.command()
def fit(
    curves: Annotated[
        Path, typer.Argument(help="A folder of electrode curves: index.csv and curves.parquet.")
    ],
    data: Sets,
    out: options.Out,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(help="A cathode material whose curves and data sets go unused. Repeatable."),
    ] = None,
    seed: options.Seed = 0,
    effort: options.Effort = 1.0,
    credit: options.Credit = "",
) -> None:
    """Train on simulated ageing and on measured cells, and add the model to a bundle.

    Example: cellgauge-train stretch fit data/curves data/logs/xjtu_ncm -o any-cell
    """
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.stretch.training import train, write

    datasets = [read_dataset(folder) for folder in data]
    with progress("training") as report:
        trained = train(curves, datasets, leave_out or (), seed, effort, report)
    write(trained, out, credit)
    rows = [
        {
            "left_out": trial.name,
            "rmse_pct": 100 * trial.rmse(trained.settings),
            "held_pct": 100 * trial.held(trained.settings),
        }
        for trial in trained.trials
    ]
    show(rows, as_json=False)


@command.command()
def score(
    bundle: Annotated[str, typer.Argument(help="A bundle's folder, or any-cell.")],
    data: Sets,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Score single stretches: each starts 10-35% into a charge and is 35-60% long.

    The learnt curve is each cell's second whole charge.

    Example: cellgauge-train stretch score any-cell my-cells
    """
    from cellgauge.health.capacity.stretch.network import STRETCH
    from cellgauge.models.bundle import load_bundle
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.stretch import scoring

    if STRETCH not in (models := load_bundle(bundle)):
        raise InputError(f"{bundle} has no stretch model: add one with `stretch fit`")
    scores = [scoring.score(models, read_dataset(folder), seed) for folder in data]
    show([asdict(one) for one in scores], as_json=as_json)

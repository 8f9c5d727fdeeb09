"""`cellgauge-train steps`: the chain of step features, from one temperature to another."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.common.text import printable
from cellgauge.errors import InputError
from cellgauge_trainer.cli.options import Data, Effort, Jobs, Json, Out, Seed

TEMPERATURES_CELSIUS, LIMITS_CELSIUS = (25.0, 35.0, 45.0, 55.0), (10.0, 60.0)

command = typer.Typer(
    help="Try the chain of step features across temperatures.", no_args_is_help=True
)


@command.command()
def simulate(
    folder: Annotated[Path, typer.Argument(help="Where to write the data set.")],
    temperature: Annotated[
        list[float] | None,
        typer.Option(metavar="CELSIUS", help="Repeatable. 25, 35, 45 and 55 unless given."),
    ] = None,
    cells: Annotated[int, typer.Option(min=1, max=100, help="At each temperature.")] = 8,
    life_cycles: Annotated[
        int, typer.Option(min=100, max=3000, help="About the life at 25 °C.")
    ] = 500,
    seed: Seed = 0,
) -> None:
    """Write a data set of simulated cells that age under a nine-step charge.

    Example: cellgauge-train steps simulate nine-steps
    """
    from cellgauge_trainer.data.nine_steps import write_dataset

    coldest_c, hottest_c = LIMITS_CELSIUS
    temperatures_c = list(temperature or TEMPERATURES_CELSIUS) * cells
    if not all(coldest_c <= value <= hottest_c for value in temperatures_c):
        raise InputError(f"--temperature takes {coldest_c:g} to {hottest_c:g} °C")
    write_dataset(folder, temperatures_c, life_cycles=life_cycles, seed=seed)
    typer.echo(printable(f"Wrote {len(temperatures_c)} simulated cells to {folder}"), err=True)


@command.command()
def transfer(
    data: Data,
    source: Annotated[
        list[float], typer.Option(metavar="CELSIUS", help="A temperature to train at. Repeatable.")
    ],
    out: Out,
    seed: Seed = 0,
    effort: Effort = 1.0,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Train a new bundle's chain at some temperatures, and score the agent at the others.

    Example: cellgauge-train steps transfer nine-steps --source 25 --source 55 -o nine-step-cell
    """
    from cellgauge_trainer.data.datasets import read_dataset
    from cellgauge_trainer.parallel import Workers
    from cellgauge_trainer.studies.steps import study_transfer

    table = study_transfer(
        read_dataset(data), source, out, seed=seed, effort=effort, workers=Workers(jobs)
    )
    lines = [json.dumps(table.as_json())] if as_json else table.markdown().split("\n")
    print(*map(printable, lines), sep="\n")

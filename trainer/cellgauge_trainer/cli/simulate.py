"""`cellgauge-train simulate`: a data set of simulated cells."""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge_trainer.cli.options import Seed


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write the data set.")],
    cells: Annotated[int, typer.Option(min=1, help="How many cells.")] = 48,
    life_cycles: Annotated[
        int | None, typer.Option(min=5, help="Give every cell this life, for a small set.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write a data set of simulated cells, to try the trainer or rebuild the demo bundle.

    Example: cellgauge-train simulate simulated --cells 8
    """
    from cellgauge_trainer.data.simulated import write_dataset

    write_dataset(folder, cells, life_cycles=life_cycles, seed=seed)
    typer.echo(f"Wrote {cells} simulated cells to {folder}", err=True)

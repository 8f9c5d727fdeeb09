"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path, typer.Argument(help="A data set folder: cells.csv, labels.csv and a log for each cell.")
]
Out = Annotated[Path, typer.Option("--out", "-o", help="The bundle's folder.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
TestCells = Annotated[
    list[str] | None,
    typer.Option(
        "--test-cell", help="A cell to hold out, in place of the split column. Repeatable."
    ),
]
VMin = Annotated[
    float | None, typer.Option(help="Voltage of an empty cell, if cells.csv has none.")
]
VMax = Annotated[float | None, typer.Option(help="Voltage of a full cell, if cells.csv has none.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Processes to use; by default one per core.")]
Dask = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the work per cell on this Dask scheduler."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Effort = Annotated[
    float, typer.Option(min=0.001, max=100, help="Scales the length of training: 0.1 for a trial.")
]
Credit = Annotated[str, typer.Option(help="Whose data it is, for the model card.")]

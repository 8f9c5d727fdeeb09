"""The flags and the output that the grade commands have in common."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from cellgauge.common.console import console
from cellgauge.common.text import printable
from cellgauge_trainer.grade.options import Bounds, Method, Relative

AsJson = Annotated[bool, typer.Option("--json", help="One object a line.")]
Classes = Annotated[Relative, typer.Option(help="What a cell's life is compared with.")]
ClassBounds = Annotated[Bounds, typer.Option(help="Where low and high begin.")]
Material = Annotated[str | None, typer.Option(help="Only cells of this chemistry.")]
Methods = Annotated[
    list[Method] | None, typer.Option(help="A method to try; repeatable. All unless given.")
]
Folds = Annotated[int, typer.Option(min=2, max=1000, help="Folds of the cross-validation.")]
Repeats = Annotated[int, typer.Option(min=1, max=100, help="Repeats of the cross-validation.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seeds everything random.")]

UNWRAPPED_WIDTH = 1000


def show(rows: Sequence[Mapping[str, object]], *, as_json: bool) -> None:
    if as_json:
        for row in rows:
            print(json.dumps(row, allow_nan=False))
        return
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for name, value in rows[0].items():
        table.add_column(name, justify="left" if isinstance(value, str) else "right")
    for row in rows:
        table.add_row(*map(_text, row.values()))
    screen = console()
    screen.width = UNWRAPPED_WIDTH  # a figure cut short would mislead
    screen.print(table)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) < 100 else f"{value:,.0f}"
    return "" if value is None else printable(str(value))

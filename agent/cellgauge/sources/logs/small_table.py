"""Small tables that people make by hand: lists of cells, labels, prices."""

import csv
from collections.abc import Sequence
from pathlib import Path

from cellgauge.errors import InputError


def read_table(
    path: Path, required: Sequence[str], numeric: Sequence[str] = ()
) -> list[dict[str, str | float | None]]:
    """One dict a row, keyed by lower-cased heading. An empty cell is None."""
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    names = [name.strip().lower() for name in header]
    if missing := [name for name in required if name not in names]:
        raise InputError(f"{path}: no column named {', '.join(missing)}")
    return [
        {
            name: None if not cell else float(cell) if name in numeric else cell
            for name, cell in zip(names, row, strict=False)
        }
        for row in rows
    ]

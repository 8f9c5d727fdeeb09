"""Run the benchmarks, or the named ones, and print a Markdown table.

CELLGAUGE_DATA=path/to/data python -m benchmarks [name ...]

A benchmark is a module of this folder with a function `measure`.
"""

import sys
from importlib import import_module
from itertools import chain
from pathlib import Path

from benchmarks.figure import print_table

ONLY_BY_NAME = (
    "disk",
    "durability",
    "field_sweep",
    "fragment_baseline",
    "grade",
    "trajectory",
)


def available() -> list[str]:
    """Without importing them, as some need the trainer."""
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in paths if "\ndef measure(" in path.read_text(encoding="utf-8")]


def main(names: list[str]) -> None:
    known = available()
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"no benchmark is named {unknown[0]}: there are {', '.join(known)}")
    names = names or [name for name in known if name not in ONLY_BY_NAME]
    print_table(chain.from_iterable(import_module(f"benchmarks.{n}").measure() for n in names))


if __name__ == "__main__":
    main(sys.argv[1:])

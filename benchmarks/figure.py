"""One measured figure, beside its reference from the same run."""

from collections.abc import Iterable
from dataclasses import dataclass

VERDICTS = {True: "met", False: "**missed**", None: ""}


@dataclass(frozen=True)
class Figure:
    what: str
    value: str
    reference: str = ""
    target: str = ""
    met: bool | None = None


def print_table(figures: Iterable[Figure]) -> None:
    print("| What | Measured | Reference | Target | |\n|---|---|---|---|---|")
    for figure in figures:
        cells = figure.what, figure.value, figure.reference, figure.target, VERDICTS[figure.met]
        print("|", " | ".join(cells), "|", flush=True)

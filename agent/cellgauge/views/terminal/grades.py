"""The grades of a lot of cells."""

from collections import Counter
from typing import Any

from rich.table import Column, Table
from rich.text import Text

from cellgauge.common.console import console
from cellgauge.common.text import printable

GRADE_STYLES = {"low": "bold red", "high": "cyan", "unknown": "yellow", "error": "red"}


def show_grades(rows: list[dict[str, Any]]) -> None:
    numbers = (Column(name, justify="right") for name in ("low", "normal", "high", "cycle"))
    file, note = (Column(name, overflow="fold") for name in ("file", "note"))
    table = Table(file, "grade", *numbers, "recheck", note, box=None, pad_edge=False)
    for row in rows:
        verdict = row["grade"] or row["status"]
        chances = (row[name] for name in ("p_low", "p_normal", "p_high"))
        table.add_row(
            Text(row["file"]),
            Text(verdict, GRADE_STYLES.get(verdict, "")),
            *("" if chance is None else f"{chance:.0%}" for chance in chances),
            str(row["cycle"] or ""),
            {True: "yes", False: "no"}.get(row["recheck"], ""),
            Text(row["reason"] or ""),
        )
    console().print(table)
    counts = Counter(row["grade"] or row["status"] for row in rows)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    lines = [f"{summary}; {sum(bool(row['recheck']) for row in rows)} to recheck"]
    lines += sorted({f"relative to the {row['population']}" for row in rows if row["population"]})
    console(stderr=True).print("\n".join(map(printable, lines)))

"""Figures as a Markdown table, or as JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Value = str | float | None


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Value]]

    def markdown(self) -> str:
        rows: list[Sequence[Value]] = [self.columns, ["---"] * len(self.columns), *self.rows]
        lines = ["| " + " | ".join(map(_text, row)) + " |" for row in rows]
        return "\n".join([self.title, "", *lines])

    def as_json(self) -> dict[str, object]:
        rows = [dict(zip(self.columns, map(_known, row), strict=True)) for row in self.rows]
        return {"title": self.title, "rows": rows}


def _known(value: Value) -> Value:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(value: Value) -> str:
    if isinstance(value, str):
        return " ".join(value.replace("|", r"\|").split())
    if value is None or not math.isfinite(value):
        return "-"
    digits = 0 if isinstance(value, int) or abs(value) >= 50 else 1 if abs(value) >= 2 else 2
    return f"{value:.{digits}f}"

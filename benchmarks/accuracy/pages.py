"""Tables in the manual that a command writes. Each stands between two comments that name it."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))

Row = dict[str, str]
"""By column heading."""


def read_table(name: str) -> list[Row]:
    _, block = _find(name)
    headings, _, *rows = map(_cells, block["table"].splitlines())
    return [dict(zip(headings, row, strict=True)) for row in rows]


def write_table(name: str, rows: list[Row]) -> None:
    page, block = _find(name)
    heading, *lines = (f"| {' | '.join(row)} |\n" for row in [rows[0], *map(dict.values, rows)])
    table = "".join([heading, "|---" * len(rows[0]) + "|\n", *lines])
    before, after = block.string[: block.start("table")], block.string[block.end("table") :]
    page.write_text(before + table + after, encoding="utf-8")


def _find(name: str) -> tuple[Path, re.Match[str]]:
    pattern = re.compile(rf"<!-- make accuracy: {name} -->\n(?P<table>(\|.*\n)*)\n?<!-- end -->")
    for page in PAGES:
        if block := pattern.search(page.read_text(encoding="utf-8")):
            return page, block
    raise LookupError(f"no page has a place for the table {name}")


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]

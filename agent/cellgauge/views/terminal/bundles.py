"""The bundles on a gateway."""

from typing import Any

from rich.table import Column, Table

from cellgauge.common.text import printable

HEADINGS = ("profile", "version", "state", "origin", "cell", "models")


def bundles_view(rows: list[dict[str, Any]]) -> Table:
    table = Table(*(Column(heading, overflow="fold") for heading in HEADINGS), box=None)
    for row in rows:
        contents = row["fault"] or ", ".join(row["models"])
        texts = (row["profile"], row["version"], row["state"], row["origin"], row["cell"], contents)
        table.add_row(*(printable(str(text or "")) for text in texts))
    return table

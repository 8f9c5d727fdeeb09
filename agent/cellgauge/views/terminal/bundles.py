"""The bundles on a gateway: a row for each, with its models or its fault beneath."""

from typing import Any

from rich.cells import set_cell_size
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from cellgauge.common.text import printable
from cellgauge.views.terminal.layout import column_widths, plain

BUNDLE_HEADINGS = ("profile", "version", "state", "origin", "cell")
INDENT = 4


def bundles_view(rows: list[dict[str, Any]]) -> Group:
    table = [[printable(str(row[key] or "")) for key in BUNDLE_HEADINGS] for row in rows]
    widths = column_widths([BUNDLE_HEADINGS, *table])

    def line(texts: list[str], style: str = "") -> Text:
        return Text("  ".join(map(set_cell_size, texts, widths)).rstrip(), style)

    lines: list[RenderableType] = [line(list(BUNDLE_HEADINGS), "bold")]
    for row, texts in zip(rows, table, strict=True):
        models = ", ".join(row["models"]) or "learnt curves"
        detail = plain(row["fault"], "red") if row["fault"] else plain(models, "dim")
        lines += [line(texts), Padding.indent(detail, INDENT)]
    return Group(*lines)

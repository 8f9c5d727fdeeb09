"""Lines for a terminal. Every text passes through `printable` here, so no view has to."""

import io
import sys
from collections.abc import Iterable, Sequence
from textwrap import wrap

from rich.cells import cell_len
from rich.text import Text

from cellgauge.common.console import console
from cellgauge.common.text import printable

WIDEST_PROSE = 100
BLANK_LINE = Text()


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def paragraph(text: str, width: int, lead: Text | str = "", style: str = "") -> list[Text]:
    """Wrapped, and hanging under the end of `lead`."""
    lead = Text(lead) if isinstance(lead, str) else lead
    room = max(min(width, WIDEST_PROSE) - lead.cell_len, 20)
    lines = wrap(printable(text), room, break_on_hyphens=False)
    leads = [lead, *[Text(" " * lead.cell_len)] * len(lines)]
    return [Text.assemble(start, (line, style)) for start, line in zip(leads, lines, strict=False)]


def section(title: str, items: Sequence[str], width: int) -> list[Text]:
    """Nothing if there are no items."""
    lines = [line for item in items for line in paragraph(item, width, "  - ")]
    return [BLANK_LINE, plain(title, "bold"), *lines] if items else []


def column_widths(rows: Iterable[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def show(lines: Iterable[Text], *, stderr: bool = False) -> None:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's charset
    screen = console(stderr=stderr)
    if screen.is_terminal:
        screen.print(Text("\n").join(lines), soft_wrap=True)
    else:  # many times faster on a large fleet
        print("\n".join(line.plain for line in lines), file=stream, flush=True)

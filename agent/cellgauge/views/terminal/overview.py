"""Gateways and their batteries, worst first."""

from collections import Counter
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.text import Text

from cellgauge.common.text import and_more, printable
from cellgauge.views.summary import ranking
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.summary.verdict import Level, ruling
from cellgauge.views.terminal.battery import VERDICT_STYLES
from cellgauge.views.terminal.layout import BLANK_LINE, column_widths, paragraph, plain, section
from cellgauge.views.words import ago, count

GAP = 2
NARROWEST_NAME = 7


def gateway_view(status: Message, now_s: float, width: int) -> list[Text]:
    style = "bold green" if status["state"] == "online" else "bold red"
    lines = paragraph(f"Gateway {status['gateway']} is {status['state']}", width, style=style)
    if details := ranking.describe_gateway(status, now_s):
        if lines[-1].cell_len + len(details) + 2 <= width:
            lines[-1].append(f": {details}")
        else:
            lines += paragraph(details, width, "  ")
    for trouble in ranking.gateway_troubles(status):
        lines += paragraph(trouble, width, "  ! ", "yellow")
    return lines


def fleet_view(
    standings: Iterable[Standing],
    now_s: float,
    width: int,
    *,
    most: int | None = None,
    seen_heading: str = "Last seen",
) -> list[Text]:
    """The table, with alerts under their rows and the reasons for each `?` below it."""
    ranked = ranking.worst_first(standings)
    if not ranked:
        return [plain("No battery has been seen yet. `cellgauge doctor` says what arrives.")]
    levels = [ruling(standing).level for standing in ranked]
    counts = ", ".join(f"{n:,} {level}" for level, n in Counter(levels).items())
    lines = [plain(f"{count(len(ranked), 'battery')}: {counts}"), BLANK_LINE]

    several = len({standing.gateway for standing in ranked}) > 1
    shown = ranked[:most]
    names = [printable(f"{s.gateway}/{s.battery}" if several else s.battery) for s in shown]
    headings = (*ranking.HEADINGS, seen_heading)
    rows = [
        (name, level, *ranking.cells(standing), ago(standing.last_seen_s, now_s))
        for name, level, standing in zip(names, levels, shown, strict=False)
    ]
    widths = column_widths([headings, *rows])
    room = max(width - sum(widths[1:]) - GAP * len(widths[1:]), NARROWEST_NAME)
    widths[0] = max(cell_len(n) for n in (headings[0], *names) if cell_len(n) <= room)
    lines += _row(headings, widths, "bold", "bold")
    for row, standing in zip(rows, shown, strict=True):
        lines += _row(row, widths, "", VERDICT_STYLES[Level(row[1])])
        for remark in ranking.remarks(standing):
            lines += paragraph(remark, width, "  ! ", "yellow")
    if len(shown) < len(ranked):
        lines.append(plain(f"{and_more(len(ranked) - len(shown))}, none of them worse", "dim"))
    reasons = ranking.unknowns(zip(names, shown, strict=True))
    return lines + section("Why unknown", reasons, width)


def _row(row: Sequence[str], widths: list[int], style: str, verdict_style: str) -> list[Text]:
    """A name is never cut, as it has to be typed. One that is too long gets its own line."""
    fits = cell_len(row[0]) <= widths[0]
    name, verdict, *rest = (
        text + " " * (size + GAP - cell_len(text))
        for text, size in zip((row[0] if fits else "", *row[1:]), widths, strict=True)
    )
    line = Text.assemble(name, (verdict, verdict_style), "".join(rest).rstrip(), style=style)
    return [line] if fits else [Text(row[0], style), line]

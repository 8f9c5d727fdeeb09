"""One battery: the verdict first, then the evidence."""

import time

from rich.text import Text

from cellgauge.common.console import console
from cellgauge.views.summary.evidence import STEP_HEADINGS, describe_charge, facts, step_rows
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import NOTICES, Message, Standing
from cellgauge.views.summary.verdict import Level, judge
from cellgauge.views.terminal.layout import BLANK_LINE, column_widths, paragraph, plain, section
from cellgauge.views.terminal.plot import capacity_plot

VERDICT_STYLES = {
    Level.WORN_OUT: "bold red",
    Level.CHECK: "bold yellow",
    Level.UNKNOWN: "bold",
    Level.GOOD: "bold green",
}
LABEL_WIDTH = 14


def verdict_view(standing: Standing, width: int) -> list[Text]:
    verdict = judge(standing, time.time())
    lines = paragraph(
        f"{standing.battery}: {verdict.headline}", width, style=VERDICT_STYLES[verdict.level]
    )
    lines += paragraph(" ".join(verdict.details), width)
    return lines + paragraph(verdict.action, width, plain("Next: ", "bold"))


def recap(standing: Standing, lines: list[Text]) -> list[Text]:
    """The lines, and the verdict again if they push it off the top of a terminal."""
    screen = console()
    if not screen.is_terminal or len(lines) < screen.height:
        return lines
    return [*lines, BLANK_LINE, *verdict_view(standing, screen.width)]


def evidence_view(standing: Standing, history: PlottedHistory, width: int) -> list[Text]:
    lines, said = [BLANK_LINE], judge(standing).details
    for fact in facts(standing, history):
        lines += paragraph(fact.value, width, plain(f"{fact.label:<{LABEL_WIDTH}}", "bold"))
        if fact.basis not in said:
            lines += paragraph(fact.basis, width, " " * LABEL_WIDTH, "dim")
    events = [alert["message"] for code, alert in standing.alerts.items() if code in NOTICES]
    lines += section("Events", events, width)
    if plot := capacity_plot(standing, history, width):
        lines += [BLANK_LINE, *plot]
    return lines


def charge_view(charge: Message | None, width: int) -> list[Text]:
    if not charge:
        return []
    lines = [
        BLANK_LINE,
        plain("Last charge", "bold"),
        *paragraph(describe_charge(charge), width, "  "),
    ]
    if rows := step_rows(charge):
        widths = column_widths([STEP_HEADINGS, *rows])
        for row in (STEP_HEADINGS, *rows):
            text = "  " + "  ".join(map(str.rjust, row, widths))
            lines.append(plain(text, "dim" if row is STEP_HEADINGS else ""))
    return lines

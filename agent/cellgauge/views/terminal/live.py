"""A board of live results: as a screen, or as a line for each change."""

import time

from rich.text import Text

from cellgauge.views.summary import ranking
from cellgauge.views.summary.board import Board
from cellgauge.views.summary.standing import Message
from cellgauge.views.summary.verdict import judge
from cellgauge.views.terminal.battery import charge_view, evidence_view, verdict_view
from cellgauge.views.terminal.layout import BLANK_LINE, paragraph, plain
from cellgauge.views.terminal.overview import fleet_view, gateway_view
from cellgauge.views.words import count, moment

MOST_GATEWAYS = 5


def board_view(board: Board, address: str, connected: bool, width: int, height: int) -> list[Text]:
    now_s = time.time()
    if connected:
        odd = f", {count(board.unreadable, 'message')} unreadable" if board.unreadable else ""
        lines = paragraph(f"Watching {address}{odd}. Ctrl-C ends.", width, style="dim")
    else:
        lines = paragraph(f"Lost {address}, retrying. This may be stale.", width, style="bold red")
    troubled_first = sorted(
        board.gateways.values(), key=lambda s: (s["state"] == "online", not s["problems"])
    )
    for status in troubled_first[:MOST_GATEWAYS]:
        lines += gateway_view(status, now_s, width)
    if (more := len(troubled_first) - MOST_GATEWAYS) > 0:
        lines.append(plain(f"and {count(more, 'more gateway')}; choose with --gateway", "dim"))
    if not board.standings:
        lines.append(plain("No result yet: one comes when a charge ends."))
    elif len(board.histories) == 1:
        ((key, history),) = board.histories.items()
        standing = board.standings[key]
        lines += [
            BLANK_LINE,
            *verdict_view(standing, width),
            *evidence_view(standing, history, width),
        ]
        lines += charge_view(standing.estimate("charge"), width)
    else:
        standings = board.standings.values()
        lines += fleet_view(standings, now_s, width, most=height, seen_heading="Last result")
    if len(lines) > height:
        lines[height - 1 :] = [plain("(a taller window shows more)", "dim")]
    return lines


class Changes:
    """Says each thing once, until it changes."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._said: dict[str, list[str]] = {}

    def after(self, messages: list[Message]) -> list[str]:
        lines = []
        for gateway, battery in dict.fromkeys((m["gateway"], m.get("battery")) for m in messages):
            name = f"{gateway}/{battery}" if battery else gateway
            before = self._said.get(name, [])
            self._said[name] = now = self._describe(gateway, battery)
            lines += [f"{moment(time.time())} {name}: {text}" for text in now if text not in before]
        return lines

    def _describe(self, gateway: str, battery: str | None) -> list[str]:
        if battery is None:
            status = self._board.gateways[gateway]
            return [status["state"], *ranking.gateway_troubles(status)]
        if (standing := self._board.standings.get((gateway, battery))) is None:
            return []
        health, grade, life = ranking.cells(standing)
        row = f"{judge(standing).level}, health {health}, grade {grade}, life left {life}"
        why = [] if standing.known("capacity") else [standing.why_unknown("capacity")]
        return [row, *why, *ranking.remarks(standing)]

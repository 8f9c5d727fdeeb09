"""The log that a Junsi iCharger writes to its SD card. It has no header.

A line is `$channel;state;ms;...`, has a field for each balance input of the model, and ends in a
checksum. Lines in state 128 hold internal resistances and no measurement.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellgauge.errors import InputError
from cellgauge.sources.logs.fields.headings import Role
from cellgauge.sources.logs.fields.layout import Candidate, Column, Layout, Top
from cellgauge.sources.logs.fields.vendors import ICHARGER
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.tables.delimited import Delimited
from cellgauge.sources.logs.tables.table import Block, Request, Row, Table

ICHARGER_COLUMNS = {
    Role.BATTERY: Column(0, "channel", ""),
    Role.TIME: Column(2, "field 3", "ms"),
    Role.CURRENT: Column(5, "field 6", "A", 0.01),
    Role.VOLTAGE: Column(7, "field 8", "mV"),  # the field before it is the supply's
}
PROBE = Column(10, "field 11", "C", 0.1)  # the field before it is the charger's own temperature
FIRST_CELL = 11

_MEASUREMENT = re.compile(r"\$\d;\d\d?;\d+(;-?\d+){10,}")
_SERIAL_STREAM = re.compile(r"\$\d;\d\d?;(;\d+){13,}")


class Measurements(Table):
    """The whole lines of measurements, with the channel as a bare number."""

    def __init__(self, source: Delimited, width: int | None = None) -> None:
        self.source, self.width = source, width

    def rows(self) -> Iterator[Row]:
        for text in self.source.text.blocks(Notes()):
            yield from (line.split(";") for line in self._lines(text, Notes()))

    def blocks(self, request: Request, notes: Notes) -> Iterator[Block]:
        for text in self.source.text.blocks(notes):
            self.progress = self.source.text.progress
            if lines := self._lines(text, notes):
                table = np.loadtxt(lines, delimiter=";", usecols=request.columns, ndmin=2)
                block: Block = dict(zip(request.columns, table.T, strict=True))
                if 0 in block:
                    block[0] = block[0].astype(int)
                yield block

    def _lines(self, text: str, notes: Notes) -> list[str]:
        records = (line.strip().rstrip(";") for line in text.split("\n"))
        records = (line for line in records if line[:1] == "$" and line[2:7] != ";128;")
        lines = []
        for line in records:
            is_whole = self.width is None or line.count(";") + 1 == self.width
            if is_whole and line.isascii() and _MEASUREMENT.fullmatch(line):
                lines.append(line[1:])
            else:
                notes.count("lines that are cut off or damaged, left out")
        return lines


def recognise(candidate: Candidate) -> Layout | None:
    source = candidate.top.table
    if not isinstance(source, Delimited) or not candidate.header[0].startswith("$"):
        return None
    line = ";".join(candidate.header).strip().rstrip(";")
    if _SERIAL_STREAM.fullmatch(line):
        raise InputError(
            "it is the serial stream of an older iCharger, which holds no time: "
            "record it with a program that adds one, and export a table"
        )
    if not _MEASUREMENT.fullmatch(line):
        return None
    if not (widths := Counter(map(len, Top(Measurements(source)).sample(0)))):
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    table = Measurements(source, width)
    sample = Top(table).sample(0)
    layout = Layout(table, ICHARGER, candidate.options, [""] * width, 0, sample, ICHARGER_COLUMNS)
    if layout.rough_numbers(PROBE).any():
        layout = replace(layout, columns={**ICHARGER_COLUMNS, Role.TEMPERATURE: PROBE})
    cells = [Column(at, f"field {at + 1}", "mV") for at in range(FIRST_CELL, width - 1)]
    while cells and not layout.rough_numbers(cells[-1]).any():
        cells.pop()
    return replace(layout, cells=cells)

"""JSON Lines as a table: an object a line, and a column for each key.

A nested key is headed `pack.voltage`, and an item of a list `cells[0]`.
"""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Any

import numpy as np

from cellgauge.errors import InputError
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.tables.table import BLOCK_ROWS, Block, Request, Row, Table
from cellgauge.sources.logs.tables.text import Text

KEYED_LINES = 1000  # the columns are the keys of the first so many objects
MAX_KEYS = 2048
MAX_LINE_DEPTH = 32
OPENING_LINES = 50  # a logger may print a banner first

Record = dict[str, str | float]


class JsonLines(Table):
    container = "JSON Lines"

    def __init__(self, text: Text) -> None:
        self.text = text

    def rows(self) -> Iterator[Row]:
        keys: dict[str, Any] = {}
        for record in islice(self._records(Notes()), KEYED_LINES):
            keys |= record
            if len(keys) > MAX_KEYS:
                raise InputError(f"its objects have more keys than the limit of {MAX_KEYS}")
        yield list(keys)
        for record in self._records(Notes()):
            yield [record.get(key, "") for key in keys]

    def blocks(self, request: Request, notes: Notes) -> Iterator[Block]:
        keys = [request.header[column] for column in request.columns]
        rows = ([record.get(key, "") for key in keys] for record in self._records(notes))
        while batch := list(islice(rows, BLOCK_ROWS)):
            self.progress = self.text.progress
            yield dict(zip(request.columns, np.array(batch, object).T, strict=True))

    def _records(self, notes: Notes) -> Iterator[Record]:
        for line in _lines(self.text, notes):
            if (records := _records_in(line)) is not None:
                yield from records
            elif line.strip("[], \t"):
                notes.lose("lines that are no whole JSON object")


def is_json_lines(text: Text) -> bool:
    """Whether most of the first lines are objects. A line of JSON above a CSV is only a title."""
    lines = list(islice(_lines(text, Notes()), OPENING_LINES))
    objects = sum(
        _records_in(line) is not None and _depth(line) <= MAX_LINE_DEPTH for line in lines
    )
    if objects and objects >= len(lines) / 3:
        return True
    opening = "".join(lines)
    if opening.startswith(("[", "{")) and _depth(opening) > MAX_LINE_DEPTH:
        raise InputError(
            f"its JSON is nested deeper than the limit of {MAX_LINE_DEPTH}: "
            "write a flat object a line"
        )
    if "".join("".join(lines[:3]).split()).startswith(('[{"', "[{}")):
        raise InputError("it is one JSON list: write an object a line, as `jq -c '.[]'` does")
    return False


def _depth(text: str) -> int:
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    return max(accumulate(steps), default=0)


def _lines(text: Text, notes: Notes) -> Iterator[str]:
    for block in text.blocks(notes):
        yield from filter(None, map(str.strip, block.split("\n")))


def _records_in(line: str) -> list[Record] | None:
    line = line.lstrip("[").rstrip(",]")  # the objects may be the items of a list
    if not line.startswith("{"):
        return None
    try:
        return [dict(_flattened("", sample)) for sample in _samples(json.loads(line))]
    except (ValueError, RecursionError):
        return None


def _samples(message: dict[str, Any]) -> list[dict[str, Any]]:
    """Our own telemetry may be a batch, with a list in each field."""
    if not isinstance(times := message.get("time_s"), list):
        return [message]
    lists = {k: v for k, v in message.items() if isinstance(v, list) and len(v) == len(times)}
    return [message | {k: v[at] for k, v in lists.items()} for at in range(len(times))]


def _flattened(path: str, value: object) -> Iterator[tuple[str, str | float]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{path}.{key}" if path else key, inner)
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from _flattened(f"{path}[{index}]", inner)
    elif isinstance(value, bool):
        yield path, str(value)
    else:
        yield path, value if isinstance(value, str | int | float) else ""

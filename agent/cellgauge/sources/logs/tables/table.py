"""What every kind of file comes down to: rows of cells."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.errors import InputError
from cellgauge.sources.logs.notes import Notes

Row = list[Any]  # a cell is text, or a number where the file stores numbers
Block = dict[int, NDArray[Any]]  # by position: an array of numbers, or of cells

BLOCK_ROWS = 8192
MAX_EXPANSION = 200  # real logs pack to between a third and a fiftieth
FREE_EXPANSION_BYTES = 16 << 20

_TOTALS = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|average|mean)\b:?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """Which part of a table to read."""

    header: Sequence[str]
    first_row: int
    width: int  # cells in a whole row
    columns: Sequence[int]
    plain_numbers: frozenset[int]  # the columns that are expected to need no interpreting


class Table(ABC):
    container = "text"
    name = ""
    progress = 0.0

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """All rows from the top, titles and header included."""

    def blocks(self, request: Request, notes: Notes) -> Iterator[Block]:
        rows, picker = islice(self.rows(), request.first_row, None), Picker(request, notes)
        while batch := list(islice(rows, BLOCK_ROWS)):
            yield picker.pick(batch)

    def continued_by(self, others: Sequence["Table"], notes: Notes) -> "Table":
        """This table with those of the file's other logs that carry it on."""
        return self


class Picker:
    """Takes the requested columns from rows, whatever else lies between them."""

    def __init__(self, request: Request, notes: Notes) -> None:
        self.request, self.notes = request, notes
        self.positions: Mapping[int, int] = {column: column for column in request.columns}
        self.width = request.width
        named = [request.header[column] for column in request.columns]
        self.landmark = max(named, key=len)  # where it turns up again, so has the header

    def pick(self, rows: Iterable[Row]) -> Block:
        picked = []
        for row in rows:
            if self.landmark and self.landmark in row:
                self._follow(row)
            elif is_blank(row):
                continue
            elif is_totals(row):
                self.notes.count("rows of totals, left out")
            elif len(row) > self.width and not is_blank(row[self.width :]):
                self.notes.lose("rows with too many fields")
            else:
                picked.append([row[at] if at < len(row) else "" for at in self.positions.values()])
        cells = np.array(picked, object).reshape(len(picked), len(self.positions))
        return dict(zip(self.positions, cells.T, strict=True))

    def _follow(self, header: Row) -> None:
        """A later run has its own header, perhaps in another order."""
        self.notes.count("repeated headers, skipped")
        first = list(self.request.header)
        self.width = max(self.request.width, len(header))
        positions = {}
        for column in self.request.columns:
            name = first[column]
            if name and name not in header:
                raise InputError(f"a later header lacks {name!r}: give each run its own file")
            if name and header.count(name) > 1 and header[1 : len(first)] != first[1:]:
                raise InputError(f"a later header has {name!r} twice: give each run its own file")
            is_in_place = not name or header[column : column + 1] == [name]
            positions[column] = column if is_in_place else header.index(name)
        self.positions = positions


def rows_of(block: Block, is_kept: NDArray[np.bool_]) -> Block:
    return {position: cells[is_kept] for position, cells in block.items()}


def is_blank(row: Row) -> bool:
    return not any(str(cell).strip() for cell in row)


def is_totals(row: Row) -> bool:
    """Whether its first word is a label such as `Total`."""
    label = next((cell for cell in row if cell != ""), "")
    return isinstance(label, str) and _TOTALS.fullmatch(label) is not None


def limit_expansion(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"it unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is a log, save it uncompressed"
        )

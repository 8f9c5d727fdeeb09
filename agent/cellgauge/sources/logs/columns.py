"""The columns of a log as numbers in volts, amperes and degrees Celsius."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.errors import InputError
from cellgauge.samples import FULL_BYTE, MAX_CELLS, Floats
from cellgauge.sources.logs.headings import EXTREME_CELLS, SCALES, UNITS, Role
from cellgauge.sources.logs.layout import Column, Layout
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.numbers import Numbers, decimal_mark, is_number
from cellgauge.sources.logs.options import Decimal, LogOptions
from cellgauge.sources.logs.table import Block, Request

TEXT_ROLES = (Role.STATE, Role.BATTERY, Role.CELL_VOLTAGES)
UNIT_FLAGS = (Role.VOLTAGE, Role.CURRENT, Role.TEMPERATURE)
MILLIVOLTS_ABOVE = 100.0  # for a cell voltage with no unit stated


class Columns:
    def __init__(self, layout: Layout, options: LogOptions) -> None:
        self.layout, self.options = layout, options
        self._file_mark = options.decimal or self._evident_mark()
        self._spellings: dict[Column, Numbers] = {}

    def blocks(self, roles: Sequence[Role], notes: Notes) -> Iterator[Block]:
        """The cells of those roles that the log has. No block is empty."""
        layout = self.layout
        wanted = {role: layout.columns[role] for role in roles if role in layout.columns}
        numeric = [(role, column) for role, column in wanted.items() if role not in TEXT_ROLES]
        if Role.CELL_VOLTAGES in roles:
            numeric += [(Role.VOLTAGE, column) for column in layout.cells]
        plain = frozenset(
            column.position for role, column in numeric if self._is_plain(role, column)
        )
        read = [*wanted.values(), *(column for _, column in numeric)]
        positions = sorted({*layout.margin, *(column.position for column in read)})
        request = Request(layout.header, layout.first_row, layout.width, positions, plain)
        for block in layout.table.blocks(request, notes):
            for outer in layout.margin:
                is_record = np.array([not str(cell).strip() for cell in block[outer]], bool)
                block = {position: cells[is_record] for position, cells in block.items()}
            if len(block[positions[0]]):
                yield block

    def cells(self, block: Block, role: Role) -> NDArray[Any] | None:
        column = self.layout.columns.get(role)
        return block.get(column.position) if column else None

    def unit(self, role: Role) -> str:
        flag = getattr(self.options, f"{role}_unit") if role in UNIT_FLAGS else None
        return flag or self.layout.columns[role].unit

    def numbers(self, block: Block, role: Role) -> Floats:
        """As they stand in the file."""
        column = self.layout.columns[role]
        return self._spelling(role, column)(block[column.position])

    def values(self, block: Block, role: Role) -> Floats | None:
        """In our units, or None if the log has no such column."""
        if self.cells(block, role) is None:
            return None
        numbers, unit = self.numbers(block, role), self.unit(role)
        if unit == "K":
            return numbers - 273.15
        return (numbers - 32) / 1.8 if unit == "F" else scaled(numbers, unit)

    def cell_voltages_v(self, block: Block) -> Floats | None:
        if (lists := self.cells(block, Role.CELL_VOLTAGES)) is not None:
            table, unit = _unpack(lists), self.unit(Role.CELL_VOLTAGES)
        elif cells := self.layout.cells:
            each = [self._spelling(Role.VOLTAGE, cell)(block[cell.position]) for cell in cells]
            table, unit = np.column_stack(each), cells[0].unit
        else:
            return None
        return _cell_volts(table, unit) if table.size else None

    def extreme_cells_v(self, block: Block, notes: Notes) -> list[Floats | None]:
        """The lowest and the highest. Vehicles send placeholders for them much of the time."""
        return [self._extreme_cell_v(block, role, notes) for role in EXTREME_CELLS]

    def _extreme_cell_v(self, block: Block, role: Role, notes: Notes) -> Floats | None:
        if self.cells(block, role) is None:
            return None
        numbers = self.numbers(block, role)
        volts = _cell_volts(numbers, self.unit(role))
        is_placeholder = (volts <= 0) | (volts >= HIGHEST_CELL_V) | (numbers == FULL_BYTE)
        notes.count(
            f"placeholders such as 0 or 65535 for the {role}, left out", is_placeholder.sum()
        )
        return np.where(is_placeholder, np.nan, volts)

    def _spelling(self, role: Role, column: Column) -> Numbers:
        if column not in self._spellings:
            own_mark = self.options.decimal or decimal_mark(self.layout.sample_of(column))
            unit = self.unit(role) if self.layout.columns.get(role) == column else column.unit
            suffixes = {
                word: SCALES.get(typed, 1.0) / SCALES.get(unit, 1.0)
                for word, typed in UNITS[role].items()
                if role is not Role.TEMPERATURE or typed == (unit or "C")
            }
            self._spellings[column] = Numbers(own_mark or self._file_mark, suffixes)
        return self._spellings[column]

    def _is_plain(self, role: Role, column: Column) -> bool:
        sample = self.layout.sample_of(column)
        return self._spelling(role, column).decimal != "comma" and all(map(is_number, sample))

    def _evident_mark(self) -> Decimal | None:
        mark = decimal_mark(cell for row in self.layout.sample for cell in row[:100])
        volts = self.layout.sample_of(self.layout.columns[Role.VOLTAGE])
        if not mark and self.unit(Role.VOLTAGE) == "V" and any("," in str(v) for v in volts):
            return "comma"  # 3,843 V is no thousands of volts
        return mark


def scaled(values: Floats, unit: str) -> Floats:
    """Dividing keeps 3300 mV at exactly 3.3 V."""
    scale = SCALES.get(unit, 1.0)
    return values / round(1 / scale) if scale < 1 else values * scale


def _cell_volts(numbers: Floats, unit: str) -> Floats:
    if unit:
        return scaled(numbers, unit)
    return np.where(numbers > MILLIVOLTS_ABOVE, numbers / 1000, numbers)


def _unpack(lists: NDArray[Any]) -> Floats:
    """Cells such as `[3.31, 3.30]`, `3.31 3.30` or `3,31;3,30`, as rows by cells."""
    rows = []
    for cell in lists:
        text = str(cell).strip("[](){} \t")
        between = "[;|]" if re.search("[;|]", text) else r"\s*,\s*|\s+"
        rows.append(re.split(between, text) if text else [])
    width = max(map(len, rows))
    if width > MAX_CELLS:
        raise InputError(f"a row has {width} cell voltages; the limit is {MAX_CELLS}")
    cells = np.array([cell for row in rows for cell in row], object)
    mark: Decimal = "comma" if any("," in cell for cell in cells[:width]) else "point"
    table = np.full((len(rows), width), np.nan)
    table[np.arange(width) < np.array([[len(row)] for row in rows])] = Numbers(mark)(cells)
    return table

"""The columns of a log as numbers in volts, amperes and degrees Celsius."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.errors import InputError
from cellgauge.samples import FULL_BYTE, MAX_CELLS, Floats
from cellgauge.sources.logs.fields.cells import guessed_volts
from cellgauge.sources.logs.fields.devices import rows_of_one_battery
from cellgauge.sources.logs.fields.headings import EXTREME_CELLS, FLOWS, SCALES, UNITS_BY_ROLE, Role
from cellgauge.sources.logs.fields.layout import Column, Layout
from cellgauge.sources.logs.fields.numbers import MISSING, Numbers, decimal_mark, is_number
from cellgauge.sources.logs.fields.quantities import quantity_of
from cellgauge.sources.logs.fields.vendors import LEAFSPY, VRM
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import Decimal
from cellgauge.sources.logs.tables.table import Block, Request, rows_of

TEXT_ROLES = (Role.STATE, Role.BATTERY, Role.CELL_VOLTAGES)
SPARSE_SHARE = 0.05  # of the rows, with only one of voltage and current
NO_READING_TEXTS = MISSING | {"--", "---", "unavailable", "unknown", "undefined"}
OUR_UNITS = {Role.TIME: "s", Role.VOLTAGE: "V", Role.CURRENT: "A", Role.TEMPERATURE: "C"}


class Columns:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.options = _with_flagged_units(layout), layout.options
        self._file_mark = self.options.decimal or self._evident_mark()
        self._spellings: dict[Column, Numbers] = {}

    @cached_property
    def is_power(self) -> bool:
        return Role.CURRENT in self.layout.columns and self.holds_power(Role.CURRENT)

    def holds_power(self, role: Role) -> bool:
        """Whether the column in the place of the current holds a power."""
        column = self.layout.columns[role]
        if column.unit:
            return column.unit in UNITS_BY_ROLE[Role.POWER].values()
        return quantity_of(column.heading) is Role.POWER

    @cached_property
    def omits_unchanged(self) -> bool:
        """Whether a VRM log leaves out unchanged values. A row with none is then a sample too."""
        if self.layout.vendor is not VRM:
            return False
        return bool(np.mean(self._has(Role.VOLTAGE) != self._has(Role.CURRENT)) > SPARSE_SHARE)

    def _has(self, role: Role) -> NDArray[np.bool_]:
        return ~np.isnan(self.layout.rough_numbers(self.layout.columns[role]))

    def blocks(self, roles: Sequence[Role], notes: Notes) -> Iterator[Block]:
        """The cells of those roles that the log has, in the battery's rows. No block is empty."""
        layout = self.layout
        if Role.BATTERY in layout.columns:
            roles = [*roles, Role.BATTERY, Role.VOLTAGE]
        wanted = {role: layout.columns[role] for role in roles if role in layout.columns}
        numeric = [(role, column) for role, column in wanted.items() if role not in TEXT_ROLES]
        if Role.CELL_VOLTAGES in roles:
            numeric += [(Role.CELL_VOLTAGES, column) for column in layout.cells]
        plain = frozenset(
            column.position for role, column in numeric if self._is_plain(role, column)
        )
        read = [*wanted.values(), *(column for _, column in numeric)]
        positions = sorted({*layout.margin, *(column.position for column in read)})
        request = Request(layout.header, layout.first_row, layout.width, positions, plain)
        blocks = layout.table.blocks(request, notes)
        if Role.BATTERY in layout.columns:
            blocks = rows_of_one_battery(blocks, layout)
        for block in blocks:
            for outer in layout.margin:
                is_record = np.array([not str(cell).strip() for cell in block[outer]], bool)
                block = rows_of(block, is_record)
            if len(block[positions[0]]):
                yield block

    def cells(self, block: Block, role: Role) -> NDArray[Any] | None:
        column = self.layout.columns.get(role)
        return block.get(column.position) if column else None

    def has_text(
        self, block: Block, roles: Sequence[Role], among: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """For each of those rows, whether a cell of these roles has more than a word for "none"."""
        found = np.zeros(len(among), bool)
        for cells in (self.cells(block, role) for role in roles):
            if cells is not None and cells.dtype == object:
                chosen = cells[among].tolist()
                if texts := {
                    c for c in set(chosen) if str(c).strip().lower() not in NO_READING_TEXTS
                }:
                    found[among] |= [cell in texts for cell in chosen]
        return found

    def unit(self, role: Role) -> str:
        return self.layout.columns[role].unit

    def numbers(self, block: Block, role: Role) -> Floats:
        """The column's numbers, in its own unit."""
        return self._numbers(block, role, self.layout.columns[role])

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
            table = _multiplied(table, self.layout.columns[Role.CELL_VOLTAGES].scale)
        elif (cells := self.layout.cells) and all(cell.position in block for cell in cells):
            each = [self._numbers(block, Role.CELL_VOLTAGES, cell) for cell in cells]
            table, unit = np.column_stack(each), cells[0].unit
        else:
            return None
        if self.layout.vendor is LEAFSPY:  # a minus marks a cell that is being balanced
            table = abs(table)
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

    def _numbers(self, block: Block, role: Role, column: Column) -> Floats:
        return _multiplied(self._spelling(role, column)(block[column.position]), column.scale)

    def _spelling(self, role: Role, column: Column) -> Numbers:
        if column not in self._spellings:
            own_mark = self.options.decimal or decimal_mark(self.layout.sample_of(column))
            unit = column.unit
            quantity = Role.POWER if role in FLOWS and self.is_power else role
            suffixes = {
                word: SCALES.get(typed, 1.0) / SCALES.get(unit, 1.0)
                for word, typed in UNITS_BY_ROLE[quantity].items()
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
    return _multiplied(values, SCALES.get(unit, 1.0))


def _multiplied(values: Floats, factor: float) -> Floats:
    """Divides where it can, which keeps 3300 mV at exactly 3.3 V."""
    if factor == 1:
        return values
    divisor = round(1 / factor)
    return values / divisor if math.isclose(divisor * factor, 1) else values * factor


def _with_flagged_units(layout: Layout) -> Layout:
    """A scale gives our unit, or the flagged one, whatever the heading says."""
    options = layout.options

    def flagged(role: Role, column: Column) -> Column:
        if role in (Role.CELL_VOLTAGES, *EXTREME_CELLS):
            scale = options.cell_scale
            return replace(column, unit="V", scale=scale) if scale else column
        role = {layout.clock: Role.TIME, Role.DISCHARGE: Role.CURRENT}.get(role, role)
        unit, scale = (getattr(options, f"{role}_{flag}", None) for flag in ("unit", "scale"))
        if scale:
            return replace(column, unit=unit or OUR_UNITS.get(role, ""), scale=scale)
        return replace(column, unit=unit, scale=1.0) if unit and role is not Role.TIME else column

    columns = {role: flagged(role, column) for role, column in layout.columns.items()}
    cells = [flagged(Role.CELL_VOLTAGES, cell) for cell in layout.cells]
    return replace(layout, columns=columns, cells=cells)


def _cell_volts(numbers: Floats, unit: str) -> Floats:
    return scaled(numbers, unit) if unit else guessed_volts(numbers)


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

"""Where a log's header is, who wrote it, and which column holds what."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse, islice

from cellgauge.errors import InputError
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.logs.headings import EXTREME_CELLS, UNITS, Role, key, unit_at_end
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.numbers import is_number
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.table import Row, Table, is_blank
from cellgauge.sources.logs.vendors import (
    BIOLOGIC,
    NATIVE,
    NEWARE,
    UNKNOWN,
    VOLTAGE_KEYS,
    Vendor,
    authors_of,
)

MAX_TITLE_ROWS = 10_000
MAX_TITLE_CELLS = 200_000
SAMPLE_ROWS = 200
CLOCKS = (Role.TIME, Role.STEP_TIME, Role.WALL_CLOCK)
NEEDED = (Role.TIME, Role.VOLTAGE, Role.CURRENT)
FLAGGED = (*NEEDED, Role.TEMPERATURE, Role.SOC)

_NUMBERED_CELL = re.compile(  # a cycler's channels may come in lettered banks: `Cell Voltage A1`
    r"v?cell(?:volt(?:ages?)?(?P<bank>[a-l])?)?(?P<unit>m?v)?(?P<number>\d{1,4})"
    r"(?:volt(?:age)?)?(?P<last_unit>m?v)?"
)


@dataclass(frozen=True)
class Column:
    position: int
    heading: str
    unit: str  # as the file states it, or ""


@dataclass(frozen=True)
class Layout:
    table: Table
    vendor: Vendor
    header: list[str]
    first_row: int
    columns: dict[Role, Column]
    cells: list[Column]  # numbered cell voltages
    sample: list[Row]  # the first rows of data
    margin: Sequence[int] = ()  # cells that a record leaves empty and a step's summary fills

    @property
    def clock(self) -> Role:
        return next(role for role in CLOCKS if role in self.columns)

    @property
    def width(self) -> int:
        usual = Counter(map(len, self.sample)).most_common(1)
        return max(len(self.header), usual[0][0] if usual else 0)

    def sample_of(self, column: Column) -> Row:
        return [row[column.position] for row in self.sample if column.position < len(row)]


def find_layout(tables: Sequence[Table], options: LogOptions, notes: Notes) -> Layout:
    found = (layout for table in tables if (layout := _find_in(table, options)))
    layout = next(found, None)
    if layout is None:
        raise InputError(_what_is_missing(tables, options))
    if layout.table.name:
        layout = replace(layout, table=layout.table.continued_by([x.table for x in found], notes))
    if layout.margin:
        notes.say("the rows that sum up a cycle or a step were skipped")
    for column in layout.columns.values():
        if column.heading and layout.header.count(column.heading) > 1:
            notes.say(f"several columns are headed {column.heading!r}; the first was read")
    overfull = sum(not is_blank(row[len(layout.header) :]) for row in layout.sample)
    if overfull > len(layout.sample) / 2 and not layout.vendor.is_cycler:
        raise InputError(
            "the rows have more fields than the header. Give every column a heading; "
            "with decimal commas, separate the fields by semicolons"
        )
    return layout


def title_rows(rows: Iterator[Row]) -> Iterator[Row]:
    """As many rows as may stand above a header."""
    cells = 0
    for row in islice(rows, MAX_TITLE_ROWS):
        yield row
        if (cells := cells + len(row)) > MAX_TITLE_CELLS:
            return


def _find_in(table: Table, options: LogOptions) -> Layout | None:
    rows = table.rows()
    for number, row in enumerate(title_rows(rows)):
        if len(row) < 2:
            continue
        header = list(map(str, row))
        if _is_data_by_position(row, options):
            header, sample = [""] * len(row), [row, *_sample(rows)]
            columns = _columns(header, UNKNOWN, options)
            return Layout(table, UNKNOWN, header, number, columns, [], sample)
        keys = list(map(key, header))
        flag = options.voltage_column
        if _position(flag, header) is None if flag else VOLTAGE_KEYS.isdisjoint(keys):
            continue
        for vendor in authors_of(header):
            columns = _columns(header, vendor, options)
            if not _missing(columns, vendor, keys, options):
                sample = _sample(rows)
                layout = Layout(table, vendor, header, number + 1, columns, _cells(header), sample)
                return _with_margin(_with_units_row(_with_one_kind_of_cells(layout)))
    return None


def _sample(rows: Iterator[Row]) -> list[Row]:
    return list(islice(filterfalse(is_blank, title_rows(rows)), SAMPLE_ROWS))


def _is_data_by_position(row: Row, options: LogOptions) -> bool:
    """With no header to go by, the flags give the columns' numbers."""
    flags = [getattr(options, f"{role}_column") or "" for role in NEEDED]
    places = [int(flag) for flag in flags if flag.isdecimal() and 0 < int(flag) <= len(row)]
    return len(places) == len(NEEDED) and all(is_number(row[at - 1]) for at in places[1:])


def _columns(header: list[str], vendor: Vendor, options: LogOptions) -> dict[Role, Column]:
    columns: dict[Role, Column] = {}
    flags = {role: flag for role in FLAGGED if (flag := getattr(options, f"{role}_column"))}
    for role, flag in flags.items():
        if (at := _position(flag, header)) is not None:
            columns[role] = Column(at, header[at], unit_at_end(header[at], role))
    free = {key(header[at]): at for at in reversed(range(len(header)))}
    for column in columns.values():
        free.pop(key(column.heading), None)
    free.pop("", None)
    for role, name in vendor.names():
        if role in columns or role in flags:
            continue
        # A heading that states its unit goes before a bare one.
        for word, unit in [*UNITS[role].items(), ("", "")]:
            if (at := free.pop(name + word, None)) is not None:
                columns[role] = Column(at, header[at], unit)
                break
    if vendor is NATIVE:
        for role in (Role.STATE, Role.CHARGE_COUNTER, Role.DISCHARGE_COUNTER):
            columns.pop(role, None)
    return columns


def _position(flag: str, header: list[str]) -> int | None:
    for spelling in (lambda text: text.strip().casefold(), key):
        spelt = list(map(spelling, header))
        if spelling(flag) and spelling(flag) in spelt:
            return spelt.index(spelling(flag))
    bare = [key(re.split(r"[(\[/]", heading)[0]) for heading in header]
    if key(flag) and bare.count(key(flag)) == 1:
        return bare.index(key(flag))
    return int(flag) - 1 if flag.isdecimal() and 0 < int(flag) <= len(header) else None


def _missing(
    columns: dict[Role, Column], vendor: Vendor, keys: list[str], options: LogOptions
) -> list[Role]:
    present = set(columns)
    if present.intersection(CLOCKS):
        present.add(Role.TIME)
    is_open_circuit = "mode" in keys and not any(k.endswith(("ma", "mah")) for k in keys)
    if Role.CHARGE_MOVED in present or (vendor is BIOLOGIC and is_open_circuit):
        present.add(Role.CURRENT)
    asked = [role for role in FLAGGED if getattr(options, f"{role}_column")]
    lacking = [r for r in NEEDED if r not in present] + [r for r in asked if r not in columns]
    return list(dict.fromkeys(lacking))


def _cells(header: list[str]) -> list[Column]:
    numbered = {}
    for at, heading in enumerate(header):
        if match := _NUMBERED_CELL.fullmatch(key(heading)):
            unit = UNITS[Role.VOLTAGE].get(match["unit"] or match["last_unit"], "")
            numbered[match["bank"] or "", int(match["number"])] = Column(at, heading, unit)
    if len(numbered) > MAX_CELLS:
        raise InputError(f"it has {len(numbered)} cell voltages; the limit is {MAX_CELLS}")
    return [numbered[number] for number in sorted(numbered)]


def _with_one_kind_of_cells(layout: Layout) -> Layout:
    """All the cells tell more than the lowest and the highest."""
    if not layout.cells and Role.CELL_VOLTAGES not in layout.columns:
        return layout
    columns = {role: column for role, column in layout.columns.items() if role not in EXTREME_CELLS}
    return replace(layout, columns=columns)


def _with_units_row(layout: Layout) -> Layout:
    """Units may stand in a row of their own, below the names."""
    if not layout.sample or any(map(is_number, layout.sample[0])):
        return layout
    words = dict(enumerate(key(str(cell)) for cell in layout.sample[0]))
    stated = {r: UNITS[r].get(words.get(c.position, ""), "") for r, c in layout.columns.items()}
    if not any(stated.values()):
        return layout
    columns = {r: replace(c, unit=c.unit or stated[r]) for r, c in layout.columns.items()}
    return replace(
        layout, columns=columns, first_row=layout.first_row + 1, sample=layout.sample[1:]
    )


def _with_margin(layout: Layout) -> Layout:
    """Neware nests records under steps, and steps under cycles, each one cell further in."""
    header = layout.header
    unheaded = [at for at, heading in enumerate(header) if not heading.strip()]
    margin = [at for at in unheaded if is_blank(header[:at]) or is_blank(header[at:])]
    records = [row for row in layout.sample if all(is_blank(row[at : at + 1]) for at in margin)]
    if layout.vendor is not NEWARE or len(records) in (0, len(layout.sample)):
        return layout
    return replace(layout, margin=margin, sample=records)


def _what_is_missing(tables: Sequence[Table], options: LogOptions) -> str:
    """Said of the row that comes closest to a header."""
    rows = (row for table in tables for row in islice(title_rows(table.rows()), SAMPLE_ROWS))
    headers = [list(map(str, row)) for row in rows if not is_blank(row)]
    if not headers:
        return "it holds no rows: export it again"

    def lacks(header: list[str]) -> list[Role]:
        keys = list(map(key, header))
        vendor = authors_of(header)[0]
        return _missing(_columns(header, vendor, options), vendor, keys, options)

    def words(header: list[str]) -> int:
        return sum(cell.strip()[:1].isalpha() and "," not in cell for cell in header)

    header = min(sorted(headers, key=words, reverse=True)[:20], key=lambda h: len(lacks(h)))
    if not all(" ".join(cell.split()).isprintable() for cell in header):
        return "it is no log in a known format: export it as CSV, or give --encoding"
    missing = lacks(header) or list(NEEDED)
    shown = ", ".join(repr(cell.strip()[:40]) for cell in header[:30])
    flags = ", ".join(f"--{role}-column" for role in missing)
    return (
        f"no column for {', '.join(missing)} among {shown}. Give the heading or the column's "
        f"number with {flags}; if the headings look garbled, give --encoding"
    )

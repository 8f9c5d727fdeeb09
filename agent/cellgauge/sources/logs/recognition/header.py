"""The search for a log's header, or for the first row of a log that has none."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from cellgauge.errors import InputError
from cellgauge.sources.logs.fields.cells import named_cells, with_cells_checked
from cellgauge.sources.logs.fields.headings import UNITS_BY_ROLE, Role, key, units_of
from cellgauge.sources.logs.fields.layout import (
    MAX_TITLE_CELLS,
    MAX_TITLE_ROWS,
    SAMPLE_ROWS,
    Candidate,
    Layout,
    Top,
    title_rows,
)
from cellgauge.sources.logs.fields.numbers import MISSING, is_number
from cellgauge.sources.logs.fields.roles import (
    NEEDED_ROLES,
    assign,
    column_flags,
    missing,
    position,
)
from cellgauge.sources.logs.fields.vendors import (
    NEWARE,
    UNKNOWN_VENDOR,
    VOLTAGE_KEYS,
    ZKETECH,
    authors_of,
)
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.recognition import (
    device_rows,
    entities,
    entity_names,
    icharger,
    zketech,
)
from cellgauge.sources.logs.recognition.rivals import with_rivals_settled
from cellgauge.sources.logs.tables.delimited import Spaced
from cellgauge.sources.logs.tables.table import Row, Table, is_blank

FREE_HEADER_ROWS = 20  # in which a header is sought that has none of the known headings


def find_layout(tables: Sequence[Table], options: LogOptions, notes: Notes) -> Layout:
    found = filter(_fits_its_rows, filter(None, (_find_in(t, options, notes) for t in tables)))
    layout = next(found, None) or _by_free_headings(tables, options, notes)
    if layout is None:
        raise InputError(_what_is_missing(tables, options))
    if layout.table.name:
        layout = replace(layout, table=layout.table.continued_by([x.table for x in found], notes))
    if layout.margin:
        notes.say("the rows that sum up a cycle or a step were skipped")
    if layout.vendor is ZKETECH:
        layout = zketech.with_decimal_commas_joined(layout)
    widest = len(layout.header) + layout.vendor.unheaded_fields
    overfull = sum(not is_blank(row[widest:]) for row in layout.sample)
    is_read_to_the_end = not layout.vendor.is_cycler or layout.vendor is ZKETECH
    if overfull > len(layout.sample) / 2 and is_read_to_the_end:
        raise InputError(
            "the rows have more fields than the header. Give every column a heading; "
            "with decimal commas, separate the fields by semicolons"
        )
    _check_twins(layout, notes)
    if layout.vendor is UNKNOWN_VENDOR:
        layout = with_rivals_settled(layout, notes)
    return with_cells_checked(layout)


def _candidates(table: Table, options: LogOptions) -> Iterator[Candidate]:
    top = Top(table)
    for number, row in enumerate(title_rows(top.rows())):
        if len(row) > 1:
            header = list(map(str, row))
            yield Candidate(top, number, header, list(map(key, header)), options)


def _find_in(table: Table, options: LogOptions, notes: Notes) -> Layout | None:
    for candidate in _candidates(table, options):
        if layout := _without_header(candidate) or icharger.recognise(candidate):
            return layout
        if layout := device_rows.recognise(candidate, notes) or _by_headings(candidate, notes):
            return _with_margin(_with_units_row(layout))
        if layout := entities.recognise(candidate, notes):
            return layout
    return None


def _fits_its_rows(layout: Layout) -> bool:
    """Split at spaces, a heading such as `House Voltage` would shift every column after it."""
    if not isinstance(layout.table, Spaced) or not layout.sample:
        return True
    return len(layout.header) <= max(map(len, layout.sample))


def _by_free_headings(tables: Sequence[Table], options: LogOptions, notes: Notes) -> Layout | None:
    for table in tables:
        if isinstance(table, Spaced):  # free headings have spaces of their own
            continue
        for candidate in islice(_candidates(table, options), FREE_HEADER_ROWS):
            if layout := entity_names.recognise(candidate, notes):
                return _with_units_row(layout)
    return None


def _without_header(candidate: Candidate) -> Layout | None:
    """With no header to go by, the flags give the columns' numbers."""
    row, flags = candidate.header, column_flags(candidate.options)
    numbers = [flags.get(role, "") for role in NEEDED_ROLES]
    places = [int(flag) - 1 for flag in numbers if flag.isdecimal() and 0 < int(flag) <= len(row)]
    if len(places) < len(NEEDED_ROLES) or not all(is_number(row[at]) for at in places[1:]):
        return None
    top, options, header = candidate.top, candidate.options, [""] * len(row)
    columns = assign(header, UNKNOWN_VENDOR, flags)
    cells = named_cells(header, UNKNOWN_VENDOR, options)
    sample = top.sample(candidate.number)
    return Layout(
        top.table, UNKNOWN_VENDOR, options, header, candidate.number, sample, columns, cells
    )


def _by_headings(candidate: Candidate, notes: Notes) -> Layout | None:
    header, options = candidate.header, candidate.options
    if not _heads_a_voltage(candidate):
        return None
    flags = column_flags(options)
    for vendor in authors_of(header):
        if not missing(header, vendor, flags):
            layout = candidate.as_header(vendor, assign(header, vendor, flags))
            layout = replace(layout, cells=named_cells(header, vendor, options))
            is_free = vendor is UNKNOWN_VENDOR and _fits_its_rows(layout)
            return entity_names.among_devices(layout, candidate, notes) if is_free else layout
    return None


def _heads_a_voltage(candidate: Candidate) -> bool:
    if not (flag := candidate.options.voltage_column):
        return not VOLTAGE_KEYS.isdisjoint(candidate.keys)
    if (at := position(flag, candidate.header)) is None:
        return False
    if not flag.isdecimal():
        return True
    # A number fits a title as well as the header. Only the header has the data below it.
    below = next(iter(candidate.top.sample(candidate.number + 1, 1)), [])
    if at >= len(below):
        return False
    cell = str(below[at])
    return (
        is_number(cell)
        or cell.strip().lower() in MISSING
        or key(cell) in UNITS_BY_ROLE[Role.VOLTAGE]
    )


def _with_units_row(layout: Layout) -> Layout:
    """Units may stand in a row of their own, below the names."""
    if not layout.sample or any(map(is_number, layout.sample[0])):
        return layout
    words = dict(enumerate(key(str(cell)) for cell in layout.sample[0]))
    stated = {r: units_of(r).get(words.get(c.position, ""), "") for r, c in layout.columns.items()}
    if not any(stated.values()):
        return layout
    columns = {r: replace(c, unit=c.unit or stated[r]) for r, c in layout.columns.items()}
    return replace(
        layout, columns=columns, first_row=layout.first_row + 1, sample=layout.sample[1:]
    )


def _with_margin(layout: Layout) -> Layout:
    """Neware nests records under steps, and steps under cycles, each one cell further in."""
    if layout.vendor is not NEWARE:
        return layout
    header = layout.header
    unheaded = [at for at, heading in enumerate(header) if not heading.strip()]
    margin = [at for at in unheaded if is_blank(header[:at]) or is_blank(header[at:])]
    records = [row for row in layout.sample if all(is_blank(row[at : at + 1]) for at in margin)]
    if len(records) in (0, len(layout.sample)):
        return layout
    return replace(layout, margin=margin, sample=records)


def _check_twins(layout: Layout, notes: Notes) -> None:
    """Two voltages and two currents under the same headings are two devices."""
    flags = column_flags(layout.options)
    headings = [re.sub(r"\.\d+$", "", h) for h in layout.header]  # as pandas renames twins
    twins = {}
    for role, column in layout.columns.items():
        places = [at for at, heading in enumerate(headings) if heading == column.heading]
        if column.heading and len(places) > 1 and not flags.get(role, "").isdecimal():
            twins[role] = places
            notes.say(f"several columns are headed {column.heading!r}; the first was read")
    if layout.vendor.is_cycler or Role.VOLTAGE not in twins or Role.CURRENT not in twins:
        return
    pairs = list(zip(twins[Role.VOLTAGE], twins[Role.CURRENT], strict=False))
    if any(_differ(row, twins[Role.CURRENT]) for row in layout.sample):
        choices = (f"--voltage-column {v + 1} --current-column {i + 1}" for v, i in pairs[:20])
        raise InputError(
            f"{len(pairs)} devices have the same headings. Choose the battery's: "
            f"{', or '.join(choices)}"
        )


def _differ(row: Row, places: list[int]) -> bool:
    return len({row[at] for at in places if at < len(row)}) > 1


def _is_data(row: Row) -> bool:
    return sum(map(is_number, row)) >= 2


def _has_only_titles(table: Table) -> bool:
    """Whether the search for a header ended at its limit, and not in rows of data."""
    top = Top(table)
    searched = list(title_rows(top.rows()))
    lines = [",".join(map(str, row)) for row in searched[-SAMPLE_ROWS:]]
    with_data = sum(len(re.findall(r"\d[\d.:-]*", line)) >= len(NEEDED_ROLES) for line in lines)
    return with_data <= len(lines) / 2 and next(top.rows(len(searched)), None) is not None


def _what_is_missing(tables: Sequence[Table], options: LogOptions) -> str:
    """Said of the row that comes closest to a header."""
    samples = [Top(table).sample(0) for table in tables]
    # Split in the wrong way, the rows of data fall into no columns.
    samples = [rows for rows in samples if any(map(_is_data, rows))] or samples
    headers = [list(map(str, row)) for rows in samples for row in rows]
    if _has_only_titles(tables[0]):
        return (
            f"no header stands in its first {MAX_TITLE_ROWS:,} rows or {MAX_TITLE_CELLS:,} cells, "
            "which is the limit: delete the rows above the header"
        )
    if not headers:
        return "it holds no rows: export it again"

    def lacks(header: list[str]) -> list[Role]:
        return missing(header, authors_of(header)[0], column_flags(options))

    def likeness(header: list[str]) -> tuple[int, int]:
        words = sum(cell.strip()[:1].isalpha() and "," not in cell for cell in header)
        return words, sum(map(is_number, header))

    header = min(sorted(headers, key=likeness, reverse=True)[:20], key=lambda h: len(lacks(h)))
    if not all(" ".join(cell.split()).isprintable() for cell in header):
        return "it is no log in a known format: export it as CSV, or give --encoding"
    roles = lacks(header) or list(NEEDED_ROLES)
    shown = ", ".join(repr(cell.strip()[:40]) for cell in header[:30])
    flags = ", ".join(f"--{role}-column" for role in roles)
    garbled = "" if shown.isascii() else "; if the headings look garbled, give --encoding"
    return (
        f"no column for {', '.join(roles)} among {shown}. Give the heading or the column's "
        f"number with {flags}{garbled}"
    )

"""A table with a row for each entity and change, as Home Assistant exports its history.

Its rows are grouped by entity, so the battery's entities are held in memory and merged by time.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge.sources.logs.fields.columns import Columns
from cellgauge.sources.logs.fields.devices import contradicts_ratings
from cellgauge.sources.logs.fields.headings import FLOWS, Role, key, units_of
from cellgauge.sources.logs.fields.layout import CLOCKS, Candidate, Column, Layout, Top
from cellgauge.sources.logs.fields.numbers import is_number
from cellgauge.sources.logs.fields.roles import assign
from cellgauge.sources.logs.fields.vendors import ENTITY_TABLE, HOME_ASSISTANT
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.recognition.changes import Changes, Held
from cellgauge.sources.logs.recognition.entity_names import battery_entities
from cellgauge.sources.logs.tables.table import Request, rows_of
from cellgauge.sources.logs.timing.timescale import find_timescale
from cellgauge.sources.logs.timing.zones import LocalTime

MAX_ENTITIES = 2000
MAX_CHANGES = 10_000_000  # of the battery's entities together: 160 MB

ENTITY_KEYS = (
    "entityid", "entity", "sensor", "topic", "field", "metric", "signal", "variable", "parameter",
    "name", "tag", "key", "pid",
)  # fmt: skip
VALUE_KEYS = ("value", "state", "payload")
UNIT_KEYS = ("unit", "units", "unitofmeasurement", "attributesunitofmeasurement")

# The roles under which the name and the value are read: one as text, the other as numbers.
NAME_ROLE, VALUE_ROLE = Role.STATE, Role.VOLTAGE


def recognise(candidate: Candidate, notes: Notes) -> Layout | None:
    name, value = _column(candidate, ENTITY_KEYS), _column(candidate, VALUE_KEYS)
    if not name or not value:
        return None
    options = candidate.options
    vendor = HOME_ASSISTANT if key(name.heading) == "entityid" else ENTITY_TABLE
    flags = {Role.TIME: options.time_column} if options.time_column else {}
    clocks = {r: c for r, c in assign(candidate.header, vendor, flags).items() if r in CLOCKS}
    if not clocks or not (vendor is HOME_ASSISTANT or _lists_readings(candidate, name, value)):
        return None
    source = replace(
        candidate.as_header(vendor, {**clocks, NAME_ROLE: name, VALUE_ROLE: value}),
        options=LogOptions(
            time_unit=options.time_unit,
            time_scale=options.time_scale,
            timezone=options.timezone,
            date_order=options.date_order,
            decimal=options.decimal,
        ),
    )
    units = _units_by_entity(source, _column(candidate, UNIT_KEYS))
    return _as_samples(source, units, options, notes)


def _as_samples(source: Layout, units: dict[str, str], options: LogOptions, notes: Notes) -> Layout:
    def is_unfit(voltage: Column) -> bool:
        name, value = source.columns[NAME_ROLE].position, source.columns[VALUE_ROLE].position
        own = [row for row in source.sample if row[name : name + 1] == [voltage.heading]]
        unit = units_of(Role.VOLTAGE).get(key(units[voltage.heading]), voltage.unit)
        first = replace(source, sample=own, options=options)
        return contradicts_ratings(first, Column(value, voltage.heading, unit))

    columns, cells = battery_entities(list(units), options, notes, is_unfit)
    names = list(dict.fromkeys(column.heading for column in (*columns.values(), *cells)))
    header = [source.columns[source.clock].heading, *names]
    needed = [columns[role].heading for role in (Role.VOLTAGE, *FLOWS) if role in columns]
    if twice := [name for name in needed if needed.count(name) > 1]:
        raise InputError(f"{twice[0]!r} cannot be two of voltage, current and discharge")
    table = Held(header, _read(source, names, notes), len(needed), notes)
    table.container = source.table.container
    if not (sample := Top(table).sample(1)):
        raise InputError(f"{names[0]!r} and {names[1]!r} never have a value at the same time")

    def placed(role: Role, column: Column) -> Column:
        unit = units_of(role).get(key(units[column.heading]), column.unit)
        return replace(column, position=1 + names.index(column.heading), unit=unit)

    columns = {Role.TIME: Column(0, header[0], "s")} | {r: placed(r, c) for r, c in columns.items()}
    remaining = replace(options, time_unit=None, time_scale=None, timezone=None, device=None)
    cells = [placed(Role.CELL_VOLTAGES, cell) for cell in cells]
    return Layout(table, source.vendor, remaining, header, 1, sample, columns, cells)


def _column(candidate: Candidate, keys: tuple[str, ...]) -> Column | None:
    at = next((candidate.keys.index(name) for name in keys if name in candidate.keys), None)
    return None if at is None else Column(at, candidate.header[at], "")


def _lists_readings(candidate: Candidate, name: Column, value: Column) -> bool:
    """A cycler's table of settings may have the same headings, but it has each name only once."""
    rows = candidate.top.sample(candidate.number + 1)
    whole = [row for row in rows if len(row) > max(name.position, value.position)]
    names = [row[name.position] for row in whole if is_number(row[value.position])]
    names = [each for each in names if not is_number(each)]
    return len(names) > max(len(rows) / 2, len(set(names)))


def _units_by_entity(source: Layout, unit: Column | None) -> dict[str, str]:
    """Every entity, with its unit if there is a column for that."""
    name = source.columns[NAME_ROLE].position
    positions = [name, unit.position] if unit else [name]
    request = Request(source.header, source.first_row, source.width, positions, frozenset())
    units: dict[str, str] = {}
    for block in source.table.blocks(request, Notes()):
        stated = block[unit.position].tolist() if unit else [""] * len(block[name])
        for entity, text in dict.fromkeys(zip(block[name].tolist(), stated, strict=True)):
            units[_spelt(entity)] = units.get(_spelt(entity)) or str(text)
        if len(units) > MAX_ENTITIES:
            raise InputError(f"it has over {MAX_ENTITIES} entities: export only the battery's")
    units.pop("", None)
    if not units:
        heading = source.columns[NAME_ROLE].name
        raise InputError(f"it has no rows of data that name a {heading!r}: export it again")
    return units


def _spelt(entity: object) -> str:
    """The entity's name with plain spaces, and none around it."""
    return " ".join(str(entity).split())


def _read(source: Layout, names: list[str], notes: Notes) -> list[Changes]:
    columns = Columns(source)
    timescale = find_timescale(columns, notes, is_in_order=False)
    parts: dict[str, list[Floats]] = defaultdict(list)
    places, total = {name: number for number, name in enumerate(names)}, 0
    for block in columns.blocks(list(source.columns), notes):
        cells = block[source.columns[NAME_ROLE].position].tolist()
        numbers = {cell: places.get(_spelt(cell), -1) for cell in set(cells)}
        entities = np.array([numbers[cell] for cell in cells])
        for number in set(numbers.values()) - {-1}:
            name, own = names[number], rows_of(block, entities == number)
            parts[name].append(np.array([timescale.seconds(own), columns.numbers(own, VALUE_ROLE)]))
            total += parts[name][-1].shape[1]
        if total > MAX_CHANGES:
            raise InputError(
                f"the battery has more changes than the limit of {MAX_CHANGES:,}: "
                "export a shorter span, or leave its cells out"
            )
    changes = []
    for name in names:
        time_s, values = np.hstack([np.empty((2, 0)), *parts.pop(name, [])])
        if timescale.is_local:
            time_s = LocalTime(source.options.timezone, notes).unix_s(time_s)
        notes.count("lines with no time, skipped", np.isnan(time_s).sum())
        order = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
        if not len(order):
            raise InputError(f"no row of {name!r} has a readable time: export it again")
        changes.append(Changes(time_s[order], values[order]))
    return changes

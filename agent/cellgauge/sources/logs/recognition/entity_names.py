"""Which entities, or which columns under free headings, are the battery's.

Its voltage and current make a device. What is left of another name, without the device's words,
is read as a heading: `sensor.jk_bms_cell_voltage_1` is the `cell voltage 1` of `jk_bms`.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from cellgauge.common.text import some
from cellgauge.errors import InputError
from cellgauge.sources.logs.fields.cells import flagged_cells, named_cells
from cellgauge.sources.logs.fields.devices import LISTED, choose_device, contradicts_ratings
from cellgauge.sources.logs.fields.headings import EXTREME_CELLS, Role, key
from cellgauge.sources.logs.fields.layout import CLOCKS, Candidate, Column, Layout
from cellgauge.sources.logs.fields.quantities import without_domain
from cellgauge.sources.logs.fields.roles import (
    NEEDED_ROLES,
    assign,
    column_at,
    column_flags,
    position,
)
from cellgauge.sources.logs.fields.vendors import HOME_ASSISTANT, UNKNOWN_VENDOR, Vendor
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.recognition.pairing import Device, Places, devices_among
from cellgauge.sources.vocabulary import BATTERY_WORDS, spelt_words

Found = tuple[dict[Role, Column], list[Column]]  # by role, and the numbered cells
Unfit = Callable[[Column], bool]  # whether a voltage contradicts the ratings


def battery_entities(names: list[str], options: LogOptions, notes: Notes, is_unfit: Unfit) -> Found:
    """Voltage and current come first."""
    flags = column_flags(replace(options, time_column=None))
    flagged = {role: _flagged(role, flag, names) for role, flag in flags.items()}
    if found := _battery_among(names, flagged, HOME_ASSISTANT, options, notes, is_unfit):
        return found
    raise InputError(
        f"no battery's voltage and current were found among {some(map(repr, names), LISTED)}. "
        "Name the two with --voltage-column and --current-column"
    )


def recognise(candidate: Candidate, notes: Notes) -> Layout | None:
    """A table with a column for each entity, such as `House Voltage` and `House Current`."""
    header, options = candidate.header, candidate.options
    flags = column_flags(options)
    known = assign(header, UNKNOWN_VENDOR, flags)
    shared = {role: known[role] for role in (*CLOCKS, Role.BATTERY) if role in known}
    if shared.keys().isdisjoint(CLOCKS) or not flags.keys() <= known.keys():
        return None
    flagged = {role: known[role].position for role in flags}
    table = candidate.as_header(UNKNOWN_VENDOR, shared)
    is_unfit = partial(contradicts_ratings, table)
    if not (found := _battery_among(header, flagged, UNKNOWN_VENDOR, options, notes, is_unfit)):
        return None
    columns, cells = found
    remaining = options if Role.BATTERY in shared else replace(options, device=None)
    return replace(table, columns=shared | columns, cells=cells, options=remaining)


def among_devices(layout: Layout, candidate: Candidate, notes: Notes) -> Layout:
    """Usual headings may be those of one device among several."""
    flags = column_flags(layout.options)
    if flags.keys() & {Role.VOLTAGE, Role.CURRENT} or len(devices_among(layout.header, {})) < 2:
        return layout
    chosen = recognise(candidate, notes) or layout
    is_same = all(
        chosen.columns[r].position == layout.columns[r].position for r in NEEDED_ROLES[1:]
    )
    return replace(layout, options=chosen.options) if is_same else chosen


def _battery_among(
    names: list[str],
    flagged: Places,
    vendor: Vendor,
    options: LogOptions,
    notes: Notes,
    is_unfit: Unfit,
) -> Found | None:
    if not (devices := devices_among(names, flagged)):
        return None
    if len(devices) == 1 and (Role.VOLTAGE in flagged or Role.CURRENT in flagged):
        (device,) = devices.values()
    else:
        places = {name: device.places[Role.VOLTAGE] for name, device in devices.items()}
        unfit = [
            name for name, at in places.items() if is_unfit(column_at(at, names[at], Role.VOLTAGE))
        ]
        device = devices[choose_device(devices, options.device, notes, unfit)]
    headings = [_heading(name, device, devices.values()) for name in names]
    found = assign(headings, vendor, {})
    columns = {role: column_at(at, names[at], role) for role, at in device.places.items()}
    for role in (Role.DISCHARGE, Role.TEMPERATURE, Role.SOC, *EXTREME_CELLS):
        if role in flagged:
            columns[role] = column_at(flagged[role], names[flagged[role]], role)
        elif role in found:
            columns[role] = replace(found[role], heading=names[found[role].position])
    if options.cell_columns:
        return columns, flagged_cells(names, options.cell_columns)
    cells = named_cells(headings, vendor, options)
    return columns, [replace(cell, heading=names[cell.position]) for cell in cells]


def _flagged(role: Role, flag: str, names: list[str]) -> int:
    for spelt in (names, list(map(without_domain, names))):
        if (at := position(flag, spelt)) is not None:
            return at
    raise InputError(
        f"it has no entity {flag!r}. Give --{role}-column one of {some(map(repr, names), LISTED)}"
    )


def _heading(name: str, device: Device, devices: Collection[Device]) -> str:
    """The name without the device's words, or "" if the entity is not the device's."""
    words = list(spelt_words(without_domain(name)))
    own = Counter(words)
    # Beside `shed_battery_voltage`, `shed_temperature` is that of the shed.
    optional = Counter([] if "temp" in key(name) else BATTERY_WORDS) + Counter(["bus"])
    if not device.words - optional <= own:
        return ""
    if any(device.words < other.words <= own for other in devices):
        return ""
    for word in ((device.words | device.shared) & own).elements():
        words.remove(word)
    heading = " ".join(words)
    return heading if len(re.findall(r"\d+", heading)) < 2 else ""  # `cell_1_2` is not cell 12

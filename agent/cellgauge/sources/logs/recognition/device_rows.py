"""A header of two rows: devices above, and what each of them measures below.

Victron's VRM portal writes `Battery Monitor [512]` over `Voltage`, and a row of units under both.
Its first column is the site's local time, and the lower row names the zone.
"""

import re
from dataclasses import replace

import numpy as np

from cellgauge.sources.logs.fields.cells import named_cells
from cellgauge.sources.logs.fields.devices import choose_device, contradicts_ratings
from cellgauge.sources.logs.fields.headings import Role, key
from cellgauge.sources.logs.fields.layout import Candidate, Layout
from cellgauge.sources.logs.fields.roles import assign, column_flags, missing, position
from cellgauge.sources.logs.fields.vendors import UNKNOWN_VENDOR, VOLTAGE_KEYS, VRM, Vendor
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.timing.zones import is_zone

_VRM_DEVICE = re.compile(r".+\[\d+\]")
_VRM_ZONE = re.compile(r"(UTC|[A-Z][a-z]+/[\w/+-]+) *(?:\((.+)\))?")


def recognise(candidate: Candidate, notes: Notes) -> Layout | None:
    if VOLTAGE_KEYS.isdisjoint(candidate.keys):
        return None
    above = [str(cell).strip() for cell in candidate.top.above(candidate.number)]
    above = (above + [""] * len(candidate.header))[: len(candidate.header)]
    # A label that spans merged cells stands only in the first. Those before any label are shared.
    labels = [""]
    for label in above[1:]:
        labels.append(label or labels[-1])
    zone = _stated_zone(candidate.header[0])
    has_clock = bool(zone) or key(above[0]) == "timestamp"
    is_vrm = has_clock and any(map(_VRM_DEVICE.fullmatch, labels))
    vendor = VRM if is_vrm else UNKNOWN_VENDOR
    headings = ["timestamp" if is_vrm else candidate.header[0] or above[0], *candidate.header[1:]]
    devices = {label: _only(label, labels, headings) for label in dict.fromkeys(labels) if label}
    measuring = [label for label, own in devices.items() if not missing(own, vendor, {})]
    if len(measuring) < (1 if is_vrm else 2):
        return None

    options = candidate.options
    names = [f"{label} {heading}".strip() for label, heading in zip(labels, headings, strict=True)]
    flags = column_flags(options)
    flagged = {role: at for role in flags if (at := position(flags[role], names)) is not None}
    owners = [labels[flagged[role]] for role in (Role.CURRENT, Role.VOLTAGE) if role in flagged]
    if not (device := next(filter(None, owners), "")):
        unfit = [label for label in measuring if _is_unfit(candidate, vendor, devices[label])]
        device = choose_device(measuring, options.device, notes, unfit)
    own = devices[device]
    for role, at in flagged.items():
        own[at], flags[role] = headings[at], str(at + 1)
    if missing(own, vendor, flags):
        return None

    columns = assign(own, vendor, flags)
    columns = {role: replace(c, heading=names[c.position]) for role, c in columns.items()}
    if zone and not options.timezone:
        notes.say(f"times were read in {zone}, as the header says (see --timezone)")
    return replace(
        candidate.as_header(vendor, columns),
        options=replace(options, device=None, timezone=options.timezone or zone),
        header=["", *candidate.header[1:]],
        cells=named_cells(own, vendor, options),
    )


def _is_unfit(candidate: Candidate, vendor: Vendor, headings: list[str]) -> bool:
    """It has another voltage, or no readings: VRM keeps the columns of a removed device."""
    layout = candidate.as_header(vendor, assign(headings, vendor, {}))
    current = layout.columns.get(Role.CURRENT)
    is_silent = current is None or bool(np.isnan(layout.rough_numbers(current)).all())
    return is_silent or contradicts_ratings(layout, layout.columns[Role.VOLTAGE])


def _only(device: str, labels: list[str], headings: list[str]) -> list[str]:
    """The header, as if the other devices had no headings."""
    return [h if label in ("", device) else "" for label, h in zip(labels, headings, strict=True)]


def _stated_zone(cell: str) -> str | None:
    """`Europe/Oslo (+02:00)`. The offset holds for one season only, so the name goes first."""
    match = _VRM_ZONE.fullmatch(cell.strip())
    return next(filter(is_zone, filter(None, match.groups())), None) if match else None

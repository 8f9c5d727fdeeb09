"""Where several columns could be the battery's voltage or current, none is taken by chance."""

import shlex
from dataclasses import replace

import numpy as np

from cellgauge.errors import InputError
from cellgauge.sources.logs.fields.devices import contradicts_ratings
from cellgauge.sources.logs.fields.headings import Role
from cellgauge.sources.logs.fields.layout import Column, Layout
from cellgauge.sources.logs.fields.quantities import quantity_of, stem_of, without_battery
from cellgauge.sources.logs.fields.roles import column_at, column_flags
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.recognition.pairing import Device, devices_among

ROLES = (Role.VOLTAGE, Role.CURRENT)
SAME_WITHIN = 0.03


def with_rivals_settled(layout: Layout, notes: Notes) -> Layout:
    """Such as `Voltage` and `Battery Voltage`, beside one current."""
    for role in ROLES:
        if role in column_flags(layout.options) or not (rivals := _rivals(layout, role)):
            continue
        columns = [layout.columns[role], *rivals]
        fitting = [c for c in columns if role is Role.CURRENT or not contradicts_ratings(layout, c)]
        if len(fitting) != 1:
            flags = (f"--{role}-column {shlex.quote(column.name)}" for column in columns)
            raise InputError(f"several columns may be the {role}. Choose one: {', '.join(flags)}")
        notes.say(f"{fitting[0].name!r} was read, as no other voltage fits the ratings")
        layout = replace(layout, columns=layout.columns | {role: fitting[0]})
    return layout


def _rivals(layout: Layout, role: Role) -> list[Column]:
    """The other columns that are named as well, and hold something else."""
    chosen = layout.columns[role]
    if quantity_of(chosen.heading) is not role:  # such as a power in the place of the current
        return []
    devices = devices_among(layout.header, {}).values()
    of_others = {d.places[role] for d in devices if not _is_read(layout, d)}
    named_alike = [
        column_at(at, heading, role)
        for at, heading in enumerate(layout.header)
        if quantity_of(heading) is role
        and at not in of_others
        and heading.strip() != chosen.heading.strip()
        and without_battery(stem_of(heading)) == without_battery(stem_of(chosen.heading))
    ]
    return [column for column in named_alike if _differ(layout, chosen, column)]


def _is_read(layout: Layout, device: Device) -> bool:
    return any(layout.columns[role].position == device.places[role] for role in ROLES)


def _differ(layout: Layout, first: Column, second: Column) -> bool:
    """Whether two columns differ by more than a sign or a unit."""
    ratios = abs(layout.rough_numbers(first) / layout.rough_numbers(second))
    thousands = np.log10(ratios[np.isfinite(ratios) & (ratios > 0)]) / 3
    misfits = abs(1000 ** (thousands - np.rint(thousands)) - 1)
    return bool(len(misfits) and np.median(misfits) > SAME_WITHIN)

"""Which heading holds what: as the flags say, or else by a vendor's names."""

import re

from cellgauge.sources.logs.fields.headings import UNITS_BY_ROLE, Role, factor_in, key, unit_at_end
from cellgauge.sources.logs.fields.layout import CLOCKS, Column
from cellgauge.sources.logs.fields.vendors import BIOLOGIC, NATIVE, Vendor
from cellgauge.sources.logs.options import LogOptions

NEEDED_ROLES = (Role.TIME, Role.VOLTAGE, Role.CURRENT)
FLAGGED = (*NEEDED_ROLES, Role.DISCHARGE, Role.TEMPERATURE, Role.SOC)


def column_flags(options: LogOptions) -> dict[Role, str]:
    return {role: flag for role in FLAGGED if (flag := getattr(options, f"{role}_column"))}


def assign(header: list[str], vendor: Vendor, flags: dict[Role, str]) -> dict[Role, Column]:
    columns: dict[Role, Column] = {}
    for role, flag in flags.items():
        if (at := position(flag, header)) is not None:
            columns[role] = column_at(at, header[at], role)
    free = {key(header[at]): at for at in reversed(range(len(header)))}
    for column in columns.values():
        free.pop(key(column.heading), None)
    free.pop("", None)
    for role, name in vendor.names():
        if role in columns or role in flags:
            continue
        # A heading that states its unit goes before a bare one.
        for word, unit in [*UNITS_BY_ROLE[role].items(), ("", "")]:
            if (at := free.pop(name + word, None)) is not None:
                columns[role] = Column(at, header[at], unit, vendor.scales.get(role, 1.0))
                break
    if vendor is NATIVE:
        for role in (Role.STATE, Role.CHARGE_COUNTER, Role.DISCHARGE_COUNTER):
            columns.pop(role, None)
    return columns


def column_at(at: int, heading: str, role: Role) -> Column:
    """A column that is known to hold this role, under any heading."""
    factor, unit = factor_in(heading, role) or (1.0, unit_at_end(heading, role))
    return Column(at, heading, unit, factor)


def position(flag: str, header: list[str]) -> int | None:
    """A flag gives a heading, with or without its unit, or a column's number from 1."""
    for spelling in (lambda text: text.strip().casefold(), key):
        spelt = list(map(spelling, header))
        if spelling(flag) and spelling(flag) in spelt:
            return spelt.index(spelling(flag))
    bare = [key(re.split(r"[(\[/]", heading)[0]) for heading in header]
    if key(flag) and bare.count(key(flag)) == 1:
        return bare.index(key(flag))
    return int(flag) - 1 if flag.isdecimal() and 0 < int(flag) <= len(header) else None


def missing(header: list[str], vendor: Vendor, flags: dict[Role, str]) -> list[Role]:
    """What a log needs, or the flags ask for, and this header lacks."""
    columns, keys = assign(header, vendor, flags), list(map(key, header))
    present = set(columns)
    if present.intersection(CLOCKS):
        present.add(Role.TIME)
    is_open_circuit = "mode" in keys and not any(k.endswith(("ma", "mah")) for k in keys)
    if Role.CHARGE_MOVED in present or (vendor is BIOLOGIC and is_open_circuit):
        present.add(Role.CURRENT)
    lacking = [r for r in NEEDED_ROLES if r not in present] + [r for r in flags if r not in columns]
    return list(dict.fromkeys(lacking))

"""Which entities are the battery's, told by their names.

`sensor.jk_bms_total_voltage` and `sensor.jk_bms_current` are one device, `jk_bms`: without the
quantity they have the same words. What is left of its other entities' names is read as a heading.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace

from cellgauge.common.text import some
from cellgauge.errors import InputError
from cellgauge.sources.logs.cells import flagged_cells, named_cells
from cellgauge.sources.logs.devices import LISTED, Likeness, choose_device, likeness, words_of
from cellgauge.sources.logs.headings import EXTREME_CELLS, UNITS, Role, key
from cellgauge.sources.logs.layout import Column
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import LogOptions
from cellgauge.sources.logs.roles import assign, column_at, column_flags, position
from cellgauge.sources.logs.vendors import HOME_ASSISTANT

# An entity's id is made from its name in the user's language.
QUANTITIES = {
    Role.VOLTAGE: re.compile(r"volts?$|voltage$|spannung$|spanning$|^(tensione?|voltaje|tensao)$"),
    Role.CURRENT: re.compile(
        r"^amps$|current$|strom(starke)?$|stroom$|^(amperage|courant|corrente|corriente)$"
    ),
}
FILLERS = {"total", "pack", "dc", "terminal", *UNITS[Role.VOLTAGE], *UNITS[Role.CURRENT]} - {"a"}
BATTERY_WORDS = Counter(["battery", "batterie", "batt", "bat"])

ByStem = dict[tuple[str, ...], int]

_DOMAIN = re.compile(r"^(sensor|number|input_number)\.")


@dataclass(frozen=True)
class Device:
    words: Counter[str]
    voltage: int  # positions among the names
    current: int


def battery_entities(
    names: list[str], options: LogOptions, notes: Notes
) -> tuple[dict[Role, Column], list[Column]]:
    """By role, and the numbered cells. Voltage and current come first."""
    flagged = {role: _flagged(role, flag, names) for role, flag in _entity_flags(options).items()}
    devices = _devices(names, flagged)
    if not devices:
        raise InputError(
            f"no battery's voltage and current were found among {some(map(repr, names), LISTED)}. "
            "Name the two with --voltage-column and --current-column"
        )
    if len(devices) == 1 and flagged.keys() & QUANTITIES.keys():
        (device,) = devices.values()
    else:
        device = devices[choose_device(devices, options.device, notes)]
    headings = [_heading(name, device, list(devices.values())) for name in names]
    found = assign(headings, HOME_ASSISTANT, {})
    columns = {
        Role.VOLTAGE: column_at(device.voltage, names[device.voltage], Role.VOLTAGE),
        Role.CURRENT: column_at(device.current, names[device.current], Role.CURRENT),
    }
    for role in (Role.TEMPERATURE, Role.SOC, *EXTREME_CELLS):
        if role in flagged:
            columns[role] = column_at(flagged[role], names[flagged[role]], role)
        elif role in found:
            columns[role] = replace(found[role], heading=names[found[role].position])
    if options.cell_columns:
        return columns, flagged_cells(names, options.cell_columns)
    cells = named_cells(headings, HOME_ASSISTANT, options)
    return columns, [replace(cell, heading=names[cell.position]) for cell in cells]


def _entity_flags(options: LogOptions) -> dict[Role, str]:
    return {role: flag for role, flag in column_flags(options).items() if role is not Role.TIME}


def _flagged(role: Role, flag: str, names: list[str]) -> int:
    for spelt in (names, [_DOMAIN.sub("", name) for name in names]):
        if (at := position(flag, spelt)) is not None:
            return at
    raise InputError(
        f"it has no entity {flag!r}. Give --{role}-column one of {some(map(repr, names), LISTED)}"
    )


def _devices(names: list[str], flagged: dict[Role, int]) -> dict[str, Device]:
    voltages, currents = (_measuring(role, names, flagged) for role in QUANTITIES)
    pairs = [(v, i) for words, v in voltages.items() if (i := currents.get(words)) is not None]
    # `bms_battery_voltage` goes with `bms_current`, if neither has a better match.
    spare = {_without_battery(words): i for words, i in currents.items() if words not in voltages}
    for words, v in voltages.items():
        if words not in currents and _without_battery(words) in spare:
            pairs.append((v, spare[_without_battery(words)]))
    if all(likeness(names[i]) is Likeness.OTHER_EQUIPMENT for _, i in pairs):
        # The voltage may come from a BMS and the current from a shunt.
        v_places, i_places = (_possible(each, names, flagged) for each in (voltages, currents))
        if len(v_places) == len(i_places) == 1:
            pairs = [(v_places[0], i_places[0])]
    devices = [Device(Counter(_stem(names[v])) & Counter(_stem(names[i])), v, i) for v, i in pairs]
    return {"_".join(each.words.elements()) or "battery": each for each in devices}


def _measuring(role: Role, names: list[str], flagged: dict[Role, int]) -> ByStem:
    """The entities of one quantity, by the other words of their names."""
    if role in flagged:
        return {_stem(names[flagged[role]]): flagged[role]}
    shortest_last = sorted(enumerate(names), key=lambda entry: -len(entry[1]))
    return {
        _stem(name): at
        for at, name in shortest_last
        if any(map(QUANTITIES[role].search, words_of(name)))
    }


def _possible(entities: ByStem, names: list[str], flagged: dict[Role, int]) -> list[int]:
    return [
        at
        for at in entities.values()
        if at in flagged.values() or likeness(names[at]) is not Likeness.OTHER_EQUIPMENT
    ]


def _stem(name: str) -> tuple[str, ...]:
    words = (_without_quantity(word) for word in words_of(_DOMAIN.sub("", name)))
    return tuple(word for word in words if word and word not in FILLERS)


def _without_quantity(word: str) -> str:
    """German joins it to the word before: `batteriespannung`."""
    for quantity in QUANTITIES.values():
        word = quantity.sub("", word)
    return word


def _without_battery(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for word in words if word not in BATTERY_WORDS)


def _heading(name: str, device: Device, devices: list[Device]) -> str:
    """The name without the device's words, or "" if the entity is not the device's."""
    words = words_of(_DOMAIN.sub("", name))
    own = Counter(words)
    # Beside `shed_battery_voltage`, `shed_temperature` is that of the shed.
    needed = device.words if "temp" in key(name) else device.words - BATTERY_WORDS
    if not needed <= own or any(device.words < other.words <= own for other in devices):
        return ""
    for word in (device.words & own).elements():
        words.remove(word)
    heading = " ".join(words)
    return heading if len(re.findall(r"\d+", heading)) < 2 else ""  # `cell_1_2` is not cell 12

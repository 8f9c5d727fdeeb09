"""Which voltage goes with which current, told by their names.

A current may be one signed value, or one for charge and one for discharge. A power, in either
form, stands in where a device has no current.
"""

from collections import Counter
from dataclasses import dataclass

from cellgauge.sources.logs.fields.devices import Likeness, likeness
from cellgauge.sources.logs.fields.headings import Role
from cellgauge.sources.logs.fields.quantities import (
    Stem,
    quantity_of,
    stem_of,
    without,
    without_battery,
    without_domain,
)
from cellgauge.sources.vocabulary import spelt_words

Places = dict[Role, int]  # positions among the names


@dataclass(frozen=True)
class Device:
    words: Counter[str]  # of the stems
    shared: Counter[str]  # all the words that its voltage and its current have in common
    places: Places  # voltage, current, and perhaps discharge

    @property
    def name(self) -> str:
        return "_".join(self.words.elements()) or "battery"


def devices_among(names: list[str], flagged: Places) -> dict[str, Device]:
    """By name. Of the ways to pair them, the first is taken that finds the likeliest battery."""
    voltages, currents, powers = _voltages(names), _flows(names, Role.CURRENT), {}
    if Role.VOLTAGE in flagged:
        voltages = {stem_of(names[flagged[Role.VOLTAGE]]): flagged[Role.VOLTAGE]}
    if Role.CURRENT in flagged:
        currents = {stem_of(names[flagged[Role.CURRENT]]): {Role.CURRENT: flagged[Role.CURRENT]}}
    else:
        powers = _flows(names, Role.POWER)

    by_current = [_device(names, *pair) for pair in _pairs(voltages, currents)]
    by_power = [_device(names, at, powers[stem]) for stem, at in voltages.items() if stem in powers]
    taken = {at for device in by_current for at in device.places.values()}
    is_sure = len(names) == 2 or Role.VOLTAGE in flagged or Role.CURRENT in flagged
    least = Likeness.UNTOLD if is_sure else Likeness.BATTERY
    free = {at for at, name in enumerate(names) if likeness(name) >= least} | set(flagged.values())
    across = _pair_across_devices(names, voltages, currents, free - taken)

    devices = max((by_current, by_power, across), key=lambda way: (_best(way), bool(way)))
    named: dict[str, Device] = {}
    for device in devices:
        named[names[device.places[Role.VOLTAGE]] if device.name in named else device.name] = device
    return named


def _pair_across_devices(
    names: list[str], voltages: dict[Stem, int], currents: dict[Stem, Places], free: set[int]
) -> list[Device]:
    """The voltage may come from a BMS and the current from a shunt, if there is no other choice."""
    places = [at for at in voltages.values() if at in free]
    flows = [flow for flow in currents.values() if flow[Role.CURRENT] in free]
    return [_device(names, places[0], flows[0])] if len(places) == len(flows) == 1 else []


def _best(devices: list[Device]) -> Likeness:
    return max((likeness(device.name) for device in devices), default=Likeness.OTHER_EQUIPMENT)


def _device(names: list[str], voltage: int, flow: Places) -> Device:
    first, second = without_domain(names[voltage]), without_domain(names[flow[Role.CURRENT]])
    words = Counter(stem_of(first)) & Counter(stem_of(second))
    shared = Counter(spelt_words(first)) & Counter(spelt_words(second))
    return Device(words, shared, {Role.VOLTAGE: voltage, **flow})


def _pairs(voltages: dict[Stem, int], currents: dict[Stem, Places]) -> list[tuple[int, Places]]:
    """`bms_battery_voltage` goes with `bms_current`, if neither has a better match."""
    pairs = [(at, currents[stem]) for stem, at in voltages.items() if stem in currents]
    spare = {without_battery(s): flow for s, flow in currents.items() if s not in voltages}
    for stem, at in voltages.items():
        if stem not in currents and (flow := spare.pop(without_battery(stem), None)):
            pairs.append((at, flow))
    return pairs


def _measuring(names: list[str], role: Role) -> dict[Stem, int]:
    shortest_last = sorted(enumerate(names), key=lambda entry: -len(entry[1]))
    return {stem_of(name): at for at, name in shortest_last if quantity_of(name) is role}


def _voltages(names: list[str]) -> dict[Stem, int]:
    """Beside `x_current`, a chip such as the INA226 has the battery's as `x_bus_voltage`.

    Its `x_shunt_voltage` is only the drop across the shunt.
    """
    voltages, currents = _measuring(names, Role.VOLTAGE), _measuring(names, Role.CURRENT)
    for stem in [stem for stem in voltages if stem[-1:] == ("bus",)]:
        chip = stem[:-1]
        if chip in currents and chip not in voltages and stem not in currents:
            voltages[chip] = voltages.pop(stem)
            voltages.pop((*chip, "shunt"), None)
    return voltages


def _flows(names: list[str], role: Role) -> dict[Stem, Places]:
    """The currents by stem. A charge and a discharge current with one stem make one entry.

    One direction alone keeps its word in the stem, so it is not taken for the net current.
    """
    measuring = _measuring(names, role)
    flows = {stem: {Role.CURRENT: at} for stem, at in measuring.items()}
    discharges = {without(s, "discharge"): at for s, at in measuring.items()}
    for stem, at in measuring.items():
        both = without(stem, "charge")
        if both != stem and both in discharges and both not in measuring:
            flows[both] = {Role.CURRENT: at, Role.DISCHARGE: discharges[both]}
    return flows

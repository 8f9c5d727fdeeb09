"""What one announced signal measures, going by its name and unit.

The words that say neither what is measured nor that it is a battery's are the signal's label.
`Pack 2 Voltage` and `Pack 2 Current` share the label 2, and so belong together.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.sources.join import DATA_AGE
from cellgauge.sources.vocabulary import (
    FILLERS,
    FOREIGN,
    MAINS,
    PERSONAL,
    SOC_WORDS,
    SOLAR,
    words_of,
)

MAX_NAME_CHARACTERS = 256
Label = tuple[str, ...]

_SPELLINGS = {  # by the word for a quantity, and the unit as `values.UNITS` has it
    ("voltage", "V"): "v volt volts vdc",
    ("voltage", "mV"): "mv millivolt millivolts",
    ("voltage", "kV"): "kv",
    ("current", "A"): "a amp amps ampere amperes adc",
    ("current", "mA"): "ma milliamp milliamps",
    ("current", "kA"): "ka",
    ("temperature", "C"): "°c ℃ c degc celsius",
    ("temperature", "F"): "°f ℉ f degf fahrenheit",
    ("temperature", "K"): "k kelvin",
    ("soc", "%"): "% percent",
    ("age", "s"): "s sec seconds",
    ("age", "ms"): "ms",
}
_UNITS = {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_WORD = re.compile(r"[^\W_]+")
_DEGREE_SIGNS = re.compile("\xe2?[\xb0\xba\u02da\u2070\u2218]")  # look-alikes, and garbled UTF-8
_KINDS = ("temperature", "soc", "voltage", "current")
_AC_UNITS = frozenset({"hz", "va", "var", "kva", "kvar", "vac"})


class Signal(NamedTuple):
    """A sensor or a metric."""

    name: str
    unit: str = ""
    device_class: str = ""
    key: str = ""
    """A second name, which tells two of the same name apart."""
    is_list: bool = False


class Meaning(NamedTuple):
    signal: Signal
    quantity: str
    label: Label
    says_battery: bool
    rank: int
    """Of two signals for one quantity, the one with the higher rank is taken."""
    cell: int | None = None


def unit_of(signal: Signal) -> str:
    """The unit as announced, or else as it stands in the name. Empty if it is unknown."""
    spelling = _spelling(signal) or _unit_word(words_of(signal.name))
    return _UNITS.get(spelling, ("", ""))[1]


def clues_of(signal: Signal) -> frozenset[str]:
    """Words that tell what kind of device has this signal."""
    if _spelling(signal) in _AC_UNITS:
        return frozenset({"ac"})
    return (MAINS | SOLAR | PERSONAL) & {*words_of(signal.name), *words_of(signal.device_class)}


def may_matter(signal: Signal) -> bool:
    return bool(_kind(signal, words_of(signal.name)) or clues_of(signal))


def without_device(signal: Signal, device: str) -> Signal:
    """Many bridges put the device's name before each sensor's."""
    words, prefix = _WORD.findall(signal.name), _WORD.findall(device.lower())
    if prefix and [word.lower() for word in words[: len(prefix)]] == prefix:
        return signal._replace(name=" ".join(words[len(prefix) :]))
    return signal


def interpret(signal: Signal, device: str) -> Meaning | None:
    """What the signal measures. None if it is no reading of a battery."""
    words = list(words_of(without_device(signal, device).name))
    if not (kind := _kind(signal, tuple(words))) or not FOREIGN.isdisjoint(words):
        return None
    says_battery = "battery" in words
    if (found := _READERS[kind](words, signal)) is None:
        return None
    cell = _take_cell_number(words) if found.quantity == "cell_voltages_v" else None
    known = {*found.words, *FILLERS, kind, "battery", "cell", _unit_word(words)}
    label = tuple(word for word in words if word not in known)
    rank = 2 * found.rank + 1 if signal.unit else 2 * found.rank
    return Meaning(signal, found.quantity, label, says_battery, rank, cell)


class _Reading(NamedTuple):
    quantity: str
    rank: int = 0
    words: frozenset[str] | set[str] = frozenset()
    """The words of the name that this reading explains."""


def _spelling(signal: Signal) -> str:
    return _DEGREE_SIGNS.sub("°", signal.unit.lower().replace(" ", ""))


def _unit_word(words: Sequence[str]) -> str:
    """A letter is a unit only at the end: `Bank A Current` has none."""
    found = (word for word in words if word in ("mv", "ma"))
    return next(found, words[-1] if words and words[-1] in _UNITS else "")


def _kind(signal: Signal, words: tuple[str, ...]) -> str | None:
    if "age" in words and "data" in words:
        return "age"
    if signal.unit:
        kind = _UNITS.get(_spelling(signal), (None,))[0]
        return kind if kind in _KINDS else None
    if signal.device_class:
        kind = "soc" if signal.device_class == "battery" else signal.device_class
        return kind if kind in _KINDS else None
    return next((kind for kind in _KINDS if kind in words), "voltage" if "cell" in words else None)


def _voltage(words: list[str], signal: Signal) -> _Reading | None:
    if {"average", "charge", "discharge"} & {*words}:  # a charge voltage is a set point
        return None
    if extreme := next((word for word in words if word in ("min", "max")), None):
        is_cell = "cell" in words and (signal.unit or "voltage" in words[words.index("cell") :])
        return _Reading(f"cell_{extreme}_v", 0, {extreme}) if is_cell else None
    if "cell" in words and (signal.is_list or _take_cell_number(list(words)) is not None):
        return _Reading("cell_voltages_v")
    if signal.is_list or ("cell" in words and "voltage" not in words):
        return None
    if "cell" in words:  # a battery of one cell, if nothing better is there
        return _Reading("voltage_v", -1)
    return _Reading("voltage_v", 1 if {"battery", "total"} & {*words} else 0)


def _current(words: list[str], signal: Signal) -> _Reading | None:
    if signal.is_list or {"min", "max", "average"} & {*words}:
        return None
    directions = {"charge", "discharge"} & {*words}
    quantity = f"{min(directions)}_a" if len(directions) == 1 else "current_a"
    return _Reading(quantity, 1 if "battery" in words else 0, directions)


def _temperature(words: list[str], signal: Signal) -> _Reading | None:
    """Ranks a cell temperature above a bare one.

    Then: the mean, a probe, the highest, the lowest.
    """
    if signal.is_list:
        return None
    ranks = {"average": 3, "max": 1, "min": 0}
    rank = next((ranks[word] for word in words if word in ranks), 2)
    is_board = "bms" in signal.name.lower()
    if "cell" in words or ("battery" in words and not is_board):
        rank += len(ranks) + 1
    return _Reading("temperature_c", rank, {*ranks})


def _soc(words: list[str], signal: Signal) -> _Reading | None:
    is_soc = {"soc", "battery", "capacity"} & {*words} or signal.device_class == "battery"
    if not is_soc or signal.is_list:
        return None
    return _Reading("soc_pct", len({"soc", "real"} & {*words}), SOC_WORDS)


def _age(words: list[str], signal: Signal) -> _Reading | None:
    return _Reading(DATA_AGE)


_READERS = {
    "voltage": _voltage,
    "current": _current,
    "temperature": _temperature,
    "soc": _soc,
    "age": _age,
}


def _take_cell_number(words: list[str]) -> int | None:
    """The first number after the word cell. It is removed from the words."""
    for at in range(words.index("cell"), len(words)):
        if words[at].isdecimal():
            return int(words.pop(at))
    return None

"""Finds a device's batteries, and the signal for each quantity. The config overrules the names."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal, NamedTuple

from cellgauge.common.text import some
from cellgauge.config.source import SourceConfig
from cellgauge.samples import EXTREMES
from cellgauge.sources.battery_detection.evidence import Equipment, Evidence, has_cells
from cellgauge.sources.battery_detection.names import Label, Meaning, Signal, interpret
from cellgauge.sources.battery_detection.pack import Pack, bind, config_key
from cellgauge.sources.join import DATA_AGE, PAIR, SPLIT
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.source import Notice, Source

_CURRENTS = ("current_a", "charge_a", "discharge_a")


class Choice(NamedTuple):
    packs: list[Pack]
    notices: list[Notice]


def choose(device: Equipment, config: SourceConfig, earlier: Sequence[Source]) -> Choice:
    """Nothing for a device that another source names, or that this one's `device` leaves out."""
    named = [source.config.device for source in earlier if source.config.format == config.format]
    if _fits(device, [config.device]) if config.device else not _fits(device, named):
        return _Chooser(device, config).choose()
    return Choice([], [])


def _fits(device: Equipment, patterns: Iterable[str | None]) -> bool:
    names = device.name.lower(), device.identifier.lower()
    return any(fnmatchcase(name, p.lower()) for p in patterns if p for name in names)


class _Chooser:
    def __init__(self, device: Equipment, config: SourceConfig) -> None:
        self._device, self._config, self._evidence = device, config, Evidence(device)
        self._meanings = list(filter(None, (interpret(s, device.name) for s in device.signals)))
        self._names = {key: q.name for key, q in config.readings.items() if q.name is not None}
        if config.current_a and config.current_a.minus:
            self._names["charge_a"] = self._names.pop("current_a")
            self._names["discharge_a"] = config.current_a.minus
        self._is_named = not self._names.keys().isdisjoint({*PAIR, *SPLIT})
        self._notices: list[Notice] = []

    def choose(self) -> Choice:
        groups = self._named_group() if self._is_named else self._groups()
        packs = [pack for label, group in groups.items() if (pack := self._pack(label, group))]
        is_expected = self._config.device or has_cells(self._meanings)
        if is_expected and not groups and not self._is_named:
            names = some((repr(signal.name) for signal in self._device.signals), 6)
            text = f"no voltage and current of one battery are known among {names}: name them"
            self._tell("sensor_missing", text, is_problem=bool(self._config.device))
        return Choice(packs, self._notices)

    def _groups(self) -> dict[Label, list[Meaning]]:
        """The signals by label, for each label that has a voltage and a current."""
        voltages = {m.label for m in self._meanings if m.quantity == "voltage_v"}
        labels = sorted(voltages & {m.label for m in self._meanings if m.quantity in _CURRENTS})
        groups: dict[Label, list[Meaning]] = {label: [] for label in labels}
        for meaning in self._meanings:
            if (label := _label_of(meaning, groups)) is not None:
                groups[label].append(meaning)
        return groups

    def _named_group(self) -> dict[Label, list[Meaning]]:
        """The one battery whose voltage or current the config names."""
        named = [self._find(quantity) for quantity in {*PAIR, *SPLIT} & self._names.keys()]
        if not all(named) and not self._config.device:
            return {}
        labels = {m.label for m in self._meanings if any(m.signal in found for found in named)}
        label = min(labels, default=())
        return {(): self._groups().get(label) or [m for m in self._meanings if m.label == label]}

    def _pack(self, label: Label, group: list[Meaning]) -> Pack | None:
        if not self._is_named and not self._config.device:
            is_battery, doubt = self._evidence.judge(group)
            if not is_battery:
                if doubt:
                    text = f"not read, as {doubt}: if it is a battery, name it in `device`"
                    self._tell("maybe_battery", text, is_problem=False)
                return None
        needed = self._needed(group)
        optional = ("temperature_c", "soc_pct", "cell_voltages_v", *EXTREMES, DATA_AGE)
        pack = Pack(label, needed, {})
        for quantity in (*needed, *optional):
            if quantity in EXTREMES and 0 in pack.bindings:  # every cell is known
                continue
            chosen = (
                self._named(quantity) if quantity in self._names else self._best(quantity, group)
            )
            try:
                pack.bindings.update(bind(quantity, chosen, self._config))
            except PayloadError as fault:
                self._tell("sensor_unreadable", str(fault))
            if quantity in needed and quantity not in pack.bindings:
                return None
        return pack

    def _needed(self, group: list[Meaning]) -> tuple[str, ...]:
        known = self._names.keys() & {*_CURRENTS} or {meaning.quantity for meaning in group}
        return SPLIT if "current_a" not in known and {*_CURRENTS} & known else PAIR

    def _named(self, quantity: str) -> dict[int | None, Signal]:
        if not (name := self._names[quantity]):
            return {}
        if not (found := self._find(quantity)):
            names = some((repr(signal.name) for signal in self._device.signals), 6)
            self._tell("sensor_missing", f"{config_key(quantity)} = {name!r} is none of {names}")
        if len(set(found.values())) < len(found):
            self._ambiguous(quantity, list(found))
            return {}
        return {cell: signal for signal, cell in found.items()}

    def _find(self, quantity: str) -> dict[Signal, int | None]:
        """The signals of the configured name, each with the number that stands for `{cell}`."""
        words = map(re.escape, self._names[quantity].split())  # a pasted space may be of any kind
        pattern = r"\s+".join(words).replace(r"\{cell\}", "([0-9]{1,4})")
        fits = re.compile(pattern, re.IGNORECASE).fullmatch
        return {
            signal: int(found[1]) if found.groups() else None
            for signal in self._device.signals
            if (found := fits(signal.name) or fits(signal.key))
        }

    def _best(self, quantity: str, group: list[Meaning]) -> dict[int | None, Signal]:
        """The best signals, by the cell's number. That number is None for any other quantity."""
        found = sorted((m for m in group if m.quantity == quantity), key=_by_preference)
        if quantity == "temperature_c":
            if self._evidence.has_other_circuits and not has_cells(group):
                found = [m for m in found if m.says_battery]  # a bare one may be an inverter's
            found = found[:1]  # any probe will do
        if not found and quantity in (*PAIR, *SPLIT):
            what = quantity.replace("charge_a", "charge current")
            self._tell("sensor_missing", f"not read, as no sensor gives {what}: name the sensors")
        best = [meaning for meaning in found if meaning.rank == found[0].rank]
        rivals = best + _rivals(best[0], group) if len(best) == 1 else best
        if len({meaning.cell for meaning in rivals}) < len(rivals):
            self._ambiguous(quantity, [meaning.signal for meaning in rivals])
            return {}
        return {meaning.cell: meaning.signal for meaning in best}

    def _ambiguous(self, quantity: str, signals: list[Signal]) -> None:
        are_distinct = len({signal.name for signal in signals}) == len(signals)
        names = tuple(signal.name if are_distinct else signal.key for signal in signals)
        key = config_key(quantity)
        text = f"{key} may be any of {some(map(repr, names), 6)}: choose one in a [[source]]"
        notice = self._notice("problem", "sensor_ambiguous", text)
        if quantity in ("charge_a", "discharge_a", "cell_voltages_v"):  # one name would not do
            self._notices.append(notice)
        else:
            keys = {k: value for k, value in (notice.keys or {}).items() if k != key}
            self._notices.append(notice._replace(keys=keys | {key: names[0]}, choices=names))

    def _tell(self, code: str, text: str, *, is_problem: bool = True) -> None:
        self._notices.append(self._notice("problem" if is_problem else "note", code, text))

    def _notice(self, level: Literal["note", "problem"], code: str, text: str) -> Notice:
        """A notice with a config table for this device alone, which keeps the configured keys."""
        preset = self._config.format
        usual, said = _usual_keys(preset), self._config.model_dump(exclude_unset=True)
        keys: dict[str, object] = {"preset": preset}
        for key in ("topic", "where", "rebirth", "current_sign", "on_change", "max_age_s"):
            if said.get(key, usual[key]) != usual[key]:
                keys[key] = said[key]
        keys["device"] = glob.escape(self._device.identifier)
        keys |= {key: said[key] for key in self._config.readings}
        return Notice(level, code, f"{self._device.name}: {text}", keys)


def _by_preference(meaning: Meaning) -> tuple[int, int, Label, Signal]:
    return -meaning.rank, len("".join(meaning.label)), meaning.label, meaning.signal


def _label_of(meaning: Meaning, groups: dict[Label, list[Meaning]]) -> Label | None:
    """The label of the battery that a signal belongs to.

    A temperature's last number may be that of its probe. A lone battery takes signals with no
    label.
    """
    labels = [meaning.label]
    if meaning.quantity == "temperature_c" and "".join(meaning.label[-1:]).isdecimal():
        labels.append(meaning.label[:-1])
    if () in labels and len(groups) == 1 and meaning.quantity not in (*PAIR, *SPLIT):
        labels += groups
    return next((label for label in labels if label in groups), None)


def _rivals(best: Meaning, group: list[Meaning]) -> list[Meaning]:
    """A current that does not say whose it is may belong to another circuit of the device."""
    if any(m.quantity == "current_a" and m.says_battery for m in group):
        return []
    if best.quantity == "current_a":
        return [m for m in group if m.quantity == "discharge_a" and m.says_battery]
    if best.quantity == "voltage_v" and any(m.quantity == "current_a" for m in group):
        return [m for m in group if m.quantity == "voltage_v" and m != best and m.rank >= 0]
    return []


@cache
def _usual_keys(preset: str) -> dict[str, Any]:
    return SourceConfig.model_validate({"preset": preset}).model_dump()

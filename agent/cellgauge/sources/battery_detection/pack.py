"""One battery of a device: its signals, and how their values become V, A, degC and %."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import BLANK
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.battery_detection.names import Label, Signal, unit_of
from cellgauge.sources.join import Key
from cellgauge.sources.native import MAX_BATTERY_ID_CHARACTERS, check_battery_id
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.source import Notice
from cellgauge.sources.values import PLACEHOLDERS, UNITS, IdReader, too_many_cells


class Binding(NamedTuple):
    signal: Signal
    scale: float
    offset: float

    def convert(self, value: float) -> float:
        converted = value * self.scale + self.offset
        return converted if math.isfinite(converted) and value not in PLACEHOLDERS else math.nan


class Pack(NamedTuple):
    label: Label
    needed: tuple[str, ...]
    bindings: dict[Key, Binding]

    def battery(
        self, config: SourceConfig, blanks: Mapping[str, str], is_alone: bool
    ) -> str | None:
        """Its id, or None if the source's `match` leaves it out."""
        parts = [IdReader(config.battery)(blanks)]
        if not is_alone or BLANK.search(config.battery[0]):  # so it stays when a second one comes
            parts += self.label
        battery = check_battery_id("-".join(parts)[-MAX_BATTERY_ID_CHARACTERS:])
        return battery if fnmatchcase(battery, config.match) else None

    def describe(self, battery: str) -> Notice:
        named = [f"{k} from {b.signal.name!r}" for k, b in self.bindings.items() if type(k) is str]
        if cells := len(self.bindings) - len(named):
            named.append(f"up to {cells} cells")
        return Notice("ok", "battery_found", f"{battery}: {', '.join(named)}")


def config_key(quantity: str) -> str:
    return "current_a" if quantity in ("charge_a", "discharge_a") else quantity


def bind(
    quantity: str, signals: Mapping[int | None, Signal], config: SourceConfig
) -> dict[Key, Binding]:
    """`signals` go by their cell's number, or else by None."""
    first = 0 if 0 in signals else 1
    bindings: dict[Key, Binding] = {}
    for cell, signal in signals.items():
        if cell is not None and cell - first >= MAX_CELLS:
            raise too_many_cells(cell - first + 1)
        if quantity == "cell_voltages_v" and cell is None and not signal.is_list:
            fix = "put {cell} in the name, for the cell's number"
            raise PayloadError("bad_cell", f"{signal.name!r} is only one cell: {fix}")
        scale, offset = _conversion(config_key(quantity), signal, config)
        sign = config.sign if quantity == "current_a" else 1
        key = quantity if cell is None else cell - first
        bindings[key] = Binding(signal, sign * scale, sign * offset)
    return bindings


def _conversion(key: str, signal: Signal, config: SourceConfig) -> tuple[float, float]:
    """The config's scale and offset take the place of the announced unit."""
    given = config.readings.get(key)
    if given and {"scale", "offset"} & given.model_fields_set:
        return given.scale, given.offset
    unit = unit_of(signal)
    if unit in UNITS[key]:
        return UNITS[key][unit]
    if signal.unit:
        raise PayloadError(
            "unknown_unit", f"{signal.name!r} is in {signal.unit!r}: set {key}.scale to convert it"
        )
    return 1.0, 0.0

"""A map says where a device keeps each of our quantities: in a DBC file, or in registers.

A map is a TOML file with the keys of `CanMap` or of `ModbusMap`. Its current is positive on charge.

- `min` and `max` replace the range in a DBC file. A reading outside them is missing.
- So is a value that the DBC file names `SNA`, `invalid` or the like. So is the largest value of a
  register's integer type, and the lowest of a signed one.
- On CAN, cells are a list of names, or a pattern whose signals are ordered by the numbers in their
  names. They may be multiplexed.
- An address is the one that goes over the wire, counted from 0. With `byte_addresses` it counts
  bytes, as in JK's BMS. Each of `requests` is a first address and a count, to be read at once.
"""

import math
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from cellgauge.config.base import Section
from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.config.bus import names_a_file
from cellgauge.config.file import read_toml
from cellgauge.config.paths import ConfigPath
from cellgauge.errors import InputError, explain
from cellgauge.samples import MAX_CELLS

SHIPPED_MAPS = Path(__file__).with_name("maps")
CELLS = "cell_voltages_v"
MOST_REGISTERS = 125  # in one Modbus request

# Zero is what many a device sends for a voltage that it does not know.
_CELL_V = (0.1, HIGHEST_CELL_V)
POSSIBLE = {
    "voltage_v": (0.1, math.inf),
    "temperature_c": (-100.0, 200.0),
    "soc_pct": (0.0, 100.0),
    "cell_min_v": _CELL_V,
    "cell_max_v": _CELL_V,
    CELLS: _CELL_V,
}

Address = Annotated[int, Field(ge=0, le=0xFFFF)]
Count = Annotated[int, Field(ge=1, le=MOST_REGISTERS)]


class Signal(Section):
    """A reading is the device's value times `scale`, plus `offset`."""

    scale: float = 1.0
    offset: float = 0.0
    min: float | None = None
    max: float | None = None
    not_available: list[int] = Field(default_factory=list)
    """Raw values, before any scale."""

    def limits(self, quantity: str) -> tuple[float, float]:
        low, high = POSSIBLE.get(quantity, (-math.inf, math.inf))
        return low if self.min is None else self.min, high if self.max is None else self.max

    @model_validator(mode="after")
    def _can_give_a_reading(self) -> Self:
        if not self.scale:
            raise ValueError("scale cannot be 0")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class CanSignal(Signal):
    signal: list[str] = Field(min_length=1, max_length=MAX_CELLS)
    """Names in the DBC file, each as `Signal` or `Message.Signal`, which may hold a *."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_bare_name(cls, entry: Any) -> Any:
        table = entry if isinstance(entry, dict) else {"signal": entry}
        names = table.get("signal")
        return table | {"signal": [names]} if isinstance(names, str) else table


class Register(Signal):
    address: Address
    type: Literal["uint16", "int16", "uint32", "int32", "float32", "low_byte", "high_byte"]
    count: Count = 1
    """The number of cells, whose registers follow each other."""
    scale_factor: Address | None = None
    """Where the power of ten stands, as in SunSpec."""


Place = TypeVar("Place", CanSignal, Register)


class Signals(Section, Generic[Place]):
    voltage_v: Place
    current_a: Place
    temperature_c: Place | None = None
    soc_pct: Place | None = None
    cell_min_v: Place | None = None
    cell_max_v: Place | None = None
    cell_voltages_v: Place | None = None
    heartbeat: Place | None = None
    """A counter that runs while the device measures."""

    def given(self) -> dict[str, Place]:
        return {quantity: place for quantity, place in self if place is not None}

    @model_validator(mode="after")
    def _has_cells_in_one_way(self) -> Self:
        if self.cell_voltages_v and (self.cell_min_v or self.cell_max_v):
            raise ValueError(f"with {CELLS}, leave out cell_min_v and cell_max_v")
        return self


class _Map(Section):
    max_age_s: float = Field(5, gt=0, le=600)
    """How long a reading holds, if no newer one comes."""


class CanMap(_Map):
    dbc: ConfigPath
    baud: int = Field(500_000, gt=0)
    signals: Signals[CanSignal]


class ModbusMap(_Map):
    function: Literal[3, 4]  # the two that only read
    unit: int = Field(1, ge=0, le=255)
    baud: int = Field(9600, gt=0)
    parity: Literal["none", "even", "odd"] = "none"
    pause_s: float = Field(0.05, ge=0, le=5)
    """The pause before each request on a serial line."""
    low_word_first: bool = False
    byte_addresses: bool = False
    sunspec_model: int | None = Field(None, ge=1, lt=0xFFFF)
    """Addresses then count from this model's id, wherever the device has it."""
    requests: list[tuple[Address, Count]] = Field(default_factory=list)
    """A signal that lies in none of them gets a request of its own."""
    signals: Signals[Register]


def shipped_maps() -> list[str]:
    return sorted(path.stem for path in SHIPPED_MAPS.glob("*.toml"))


def load_map(name: str) -> CanMap | ModbusMap:
    """A shipped map by its name, or the user's by its path."""
    path = Path(name) if names_a_file(name) else SHIPPED_MAPS / f"{name.lower()}.toml"
    if not names_a_file(name) and name.lower() not in shipped_maps():
        known = ", ".join(shipped_maps())
        raise InputError(f"there is no map {name!r}: give one of {known}, or a .toml file")
    if path.suffix.lower() == ".dbc":
        raise InputError(
            f"{path} does not say which signals are the battery's: give a map, which is a .toml "
            f'file with dbc = "{path.name}" and a table [signals]. See docs/operate/buses.md'
        )
    table = read_toml(path)
    if "dbc" not in table and "function" not in table:
        raise InputError(f"{path}: a map opens with `dbc` for CAN, or `function` for Modbus")
    try:
        kind = CanMap if "dbc" in table else ModbusMap
        return kind.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, toml=True)}") from None

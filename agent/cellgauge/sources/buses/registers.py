"""Modbus registers as readings, by a register table."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.errors import InputError
from cellgauge.sources.buses.device_map import CELLS, MOST_REGISTERS, ModbusMap, Register
from cellgauge.sources.buses.readings import NEEDED, Conversion, Decoder, Readings, cell_key

LARGEST_POWER = 10  # of a SunSpec scale factor; 0x8000 is "not implemented"


class _Type(NamedTuple):
    layout: str
    """For `struct`."""
    not_available: tuple[int, ...]

    @property
    def words(self) -> int:
        return struct.calcsize(self.layout) // 2


TYPES = {
    "uint16": _Type(">H", (0xFFFF,)),
    "int16": _Type(">h", (-0x8000, 0x7FFF)),
    "uint32": _Type(">I", (0xFFFF_FFFF,)),
    "int32": _Type(">i", (-0x8000_0000, 0x7FFF_FFFF)),
    "float32": _Type(">f", ()),
    "low_byte": _Type(">xB", (0xFF,)),
    "high_byte": _Type(">Bx", (0xFF,)),
}


class Request(NamedTuple):
    address: int
    registers: int


class _Field(NamedTuple):
    address: int
    register: Register
    conversion: Conversion


class RegisterDecoder(Decoder):
    def __init__(self, device: ModbusMap) -> None:
        super().__init__()
        self._low_word_first = device.low_word_first
        self._stride = 2 if device.byte_addresses else 1  # addresses to a register
        self._fields: list[_Field] = []
        self.requests = [Request(*request) for request in device.requests]
        for quantity, register in device.signals.given().items():
            self._add(quantity, register)

    def is_needed(self, request: Request) -> bool:
        """Whether there is no sample without it."""
        return any(f.conversion.key in NEEDED and self._holds(request, f) for f in self._fields)

    def decode(self, address: int, words: Sequence[int]) -> Readings:
        """The readings of the signals that lie wholly in this block, with their scale factors."""
        block = Request(address, len(words))
        held = (field for field in self._fields if self._holds(block, field))
        return self._convert([(f.conversion, self._value(f, address, words)) for f in held])

    def _add(self, quantity: str, register: Register) -> None:
        if quantity == CELLS:
            self.cells = register.count
        elif register.count > 1:
            raise InputError(f"{quantity}: only {CELLS} can have a count")
        step, fields = TYPES[register.type].words * self._stride, []
        for index in range(register.count):
            key = cell_key(index + 1) if quantity == CELLS else quantity
            conversion = Conversion(key, register, *register.limits(quantity))
            fields.append(_Field(register.address + index * step, register, conversion))
        self._fields += fields
        unread = [f for f in fields if not any(self._holds(each, f) for each in self.requests)]
        if unread:
            first, last = self._span(unread[0])[0], self._span(unread[-1])[1]
            self.requests.append(Request(first, (last - first) // self._stride + 1))
            if self.requests[-1].registers > MOST_REGISTERS:
                raise InputError(
                    f"{quantity}: with its scale factor, it must lie within {MOST_REGISTERS} "
                    "registers, which is the most that one request can read"
                )

    def _span(self, field: _Field) -> tuple[int, int]:
        """The addresses of the first and the last register that it needs."""
        last = field.address + (TYPES[field.register.type].words - 1) * self._stride
        factor = field.address if (at := field.register.scale_factor) is None else at
        return min(field.address, factor), max(last, factor)

    def _holds(self, block: Request, field: _Field) -> bool:
        first, last = self._span(field)
        return block.address <= first and last < block.address + block.registers * self._stride

    def _value(self, field: _Field, start: int, words: Sequence[int]) -> float:
        def unpack(address: int, kind: _Type) -> float:
            at = (address - start) // self._stride
            own = words[at : at + kind.words]
            ordered = reversed(own) if self._low_word_first else own
            return struct.unpack(kind.layout, struct.pack(f">{kind.words}H", *ordered))[0]

        register, kind = field.register, TYPES[field.register.type]
        raw = unpack(field.address, kind)
        power = 0 if (at := register.scale_factor) is None else unpack(at, TYPES["int16"])
        if raw in (*kind.not_available, *register.not_available) or abs(power) > LARGEST_POWER:
            return math.nan
        return raw * 10.0**power

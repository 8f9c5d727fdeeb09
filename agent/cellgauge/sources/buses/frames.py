"""CAN frames as readings, by a DBC file."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, cast

import cantools
from can import Message as Frame
from cantools.database.can import Database, Message, Signal

from cellgauge.common.text import some
from cellgauge.config.file import read_text
from cellgauge.errors import InputError
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.buses.device_map import CELLS, CanMap, CanSignal
from cellgauge.sources.buses.readings import (
    CHECK_MAP,
    NEEDED,
    Conversion,
    Decoder,
    Readings,
    cell_key,
)

MOST_IDS = 64  # remembered of the frames that the map does not know
NO_READING = re.compile(r"\bsna\b|_sna|not.?avail|unavail|invalid|error|fault|init", re.IGNORECASE)


class _Place(NamedTuple):
    message: Message
    signal: Signal

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"


class _Field(NamedTuple):
    signal: Signal
    not_available: frozenset[int]
    conversion: Conversion

    def value(self, frame: Mapping[str, Any]) -> float:
        if (raw := frame[self.signal.name]) in self.not_available:
            return math.nan
        return raw * self.signal.scale + self.signal.offset


class _Part:
    """Our signals in one message, that share a multiplexer or have none.

    cantools cannot decode a message in which any two signals overlap, as they do in real files.
    So it is given only ours.
    """

    def __init__(self, message: Message, fields: list[_Field]) -> None:
        self.fields = fields
        signals = {field.signal.name: field.signal for field in fields}
        multiplexer = fields[0].signal.multiplexer_signal
        while multiplexer and multiplexer not in signals:
            signals[multiplexer] = message.get_signal_by_name(multiplexer)
            multiplexer = signals[multiplexer].multiplexer_signal
        self._message = Message(0, message.name, message.length, list(signals.values()))

    def values(self, data: bytes) -> list[tuple[Conversion, float]]:
        """A short frame gives what it holds."""
        try:
            raw = self._message.decode_simple(
                data, decode_choices=False, scaling=False, allow_truncated=True
            )
        except cantools.database.DecodeError:  # a page of the multiplexer with none of ours
            return []
        return [(f.conversion, f.value(raw)) for f in self.fields if f.signal.name in raw]


class FrameDecoder(Decoder):
    def __init__(self, device: CanMap) -> None:
        super().__init__()
        self._ids_heard: set[int] = set()
        self._unheard = set(NEEDED)
        self._parts: dict[tuple[int, bool], list[_Part]] = defaultdict(list)
        for (message, _), fields in self._fields(device).items():
            try:
                part = _Part(message, fields)
            except (cantools.database.Error, KeyError) as error:
                raise InputError(f"{device.dbc}: correct {message.name} ({error})") from error
            self._parts[message.frame_id, message.is_extended_frame].append(part)

    def decode(self, frame: Frame) -> Readings:
        """Empty for a frame that the map does not know."""
        if frame.is_error_frame or frame.is_remote_frame:
            return {}
        if len(self._ids_heard) < MOST_IDS:
            self._ids_heard.add(frame.arbitration_id)
        readings: Readings = {}
        for part in self._parts.get((frame.arbitration_id, frame.is_extended_id), ()):
            readings |= self._convert(part.values(bytes(frame.data)))
        self._unheard.difference_update(readings)
        return readings

    def why_no_sample(self) -> str | None:
        if self._objection or not self._ids_heard:
            return super().why_no_sample()
        if not self._unheard:
            return "its voltage and its current never come together: raise the map's max_age_s"
        wanted = [
            frame_id
            for (frame_id, _), parts in self._parts.items()
            if any(f.conversion.key in self._unheard for part in parts for f in part.fields)
        ]
        return (
            f"the map needs frame {' or '.join(map(_hex, wanted))}, and the frames are "
            f"{some(map(_hex, sorted(self._ids_heard)), 8)}: {CHECK_MAP}"
        )

    def start_over(self) -> None:
        super().start_over()
        self._ids_heard, self._unheard = set(), set(NEEDED)

    def _fields(self, device: CanMap) -> dict[tuple[Message, str | None], list[_Field]]:
        """The map's signals, by message and multiplexer."""
        fields = defaultdict(list)
        places = [_Place(m, s) for m in _load(device.dbc).messages for s in m.signals]
        for quantity, entry in device.signals.given().items():
            found = [p for name in entry.signal for p in _find(name, places, quantity, device.dbc)]
            if quantity == CELLS:
                self.cells = len(found)
            for number, (message, signal) in enumerate(found, 1):
                key = cell_key(number) if quantity == CELLS else quantity
                field = _field(signal, entry, quantity, key)
                fields[message, signal.multiplexer_signal].append(field)
        if self.cells > MAX_CELLS:
            raise InputError(f"{CELLS} fits {self.cells} signals, and the limit is {MAX_CELLS}")
        return fields


def _load(path: Path) -> Database:
    """Not strictly: real files have signals that overlap."""
    text = read_text(path, errors="replace")  # only comments and units are ever not ASCII
    try:
        database = cantools.database.load_string(text, "dbc", strict=False)
    except Exception as error:  # the parser raises errors of every kind
        raise InputError(f"{path} is not a DBC file, or is damaged ({error})") from error
    return cast(Database, database)


def _find(name: str, places: list[_Place], quantity: str, dbc: Path) -> list[_Place]:
    """In the order of the numbers in their names, which is that of the cells."""
    pattern = name if "." in name else f"*.{name}"
    found = [place for place in places if fnmatchcase(place.name, pattern)]
    if not found:
        alike = get_close_matches(name.rpartition(".")[2], {p.signal.name for p in places})
        hint = f"the nearest are {some(alike)}" if alike else "check its spelling"
        raise InputError(f"{quantity}: {dbc} has no signal {name}: {hint}")
    if len(found) > 1 and not (quantity == CELLS and "*" in name):
        raise InputError(
            f"{quantity}: {name} could be {some((p.name for p in found), 6)}: write one of those"
        )
    return sorted(found, key=lambda place: [int(n) for n in re.findall(r"\d+", place.signal.name)])


def _field(signal: Signal, entry: CanSignal, quantity: str, key: str) -> _Field:
    """The DBC's range holds too, unless the map gives its own."""
    low, high = entry.limits(quantity)
    stated = [end for end in (signal.minimum, signal.maximum) if end is not None]
    if entry.min is None and entry.max is None and len(stated) == 2:
        ends = [end * entry.scale + entry.offset for end in stated]
        low, high = max(low, round(min(ends), 9)), min(high, round(max(ends), 9))
    named = [raw for raw, name in (signal.choices or {}).items() if NO_READING.search(str(name))]
    return _Field(signal, frozenset(named + entry.not_available), Conversion(key, entry, low, high))


def _hex(frame_id: int) -> str:
    return f"0x{frame_id:X}"

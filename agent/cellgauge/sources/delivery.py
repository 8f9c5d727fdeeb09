"""What a message yields."""

import struct
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cellgauge.samples import ROW, Floats, Samples
from cellgauge.sources.payload import PayloadError

pack_row = struct.Struct("<5d").pack  # one ROW, at a tenth of numpy's cost

Item = TypeVar("Item")


@dataclass(slots=True)
class Delivery:
    """Samples of one battery. Times are finite; every other value is finite or NaN."""

    battery: str
    rows: bytes
    """Packed `samples.ROW` records."""
    cell_voltages_v: Floats | None = None
    """Rows by cells."""
    end: bool = False
    """The stream ends after these rows."""

    @property
    def samples(self) -> Samples:
        return Samples(np.frombuffer(bytearray(self.rows), ROW), self.cell_voltages_v)


def gather(parts: Iterable[Callable[[], list[Item]]], counters: Counter[str]) -> list[Item]:
    """What the parts of a message yield. A fault is counted, or raised if that is nothing."""
    items: list[Item] = []
    causes: Counter[str] = Counter()
    first_fault = None
    for part in parts:
        try:
            items += part()
        except PayloadError as fault:
            first_fault = first_fault or fault
            causes[fault.cause] += 1
    if first_fault and not items:
        raise first_fault
    counters.update(causes)
    return items

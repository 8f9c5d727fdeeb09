"""What a message yields."""

import struct
from dataclasses import dataclass

import numpy as np

from cellgauge.samples import ROW, Floats, Samples

pack_row = struct.Struct("<5d").pack  # one ROW, at a tenth of numpy's cost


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

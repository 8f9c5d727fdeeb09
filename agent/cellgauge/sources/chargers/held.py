"""The samples of a transaction, kept until its vehicle is known and no more can come."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Set

import numpy as np

from cellgauge.direction import IDLE_SHARE
from cellgauge.samples import ROW, Samples
from cellgauge.sources.memory import Memory

PART_BYTES = 16 * ROW.itemsize  # a commit rewrites only the last part, which spares the SD card
CONNECTED_WITHIN = 0.1  # of the voltage under current
_KEY = "held/"


class Held:
    """The held samples, by the transaction's serial number."""

    def __init__(self, memory: Memory, serials: Set[int]) -> None:
        self._memory = memory
        self._rows: dict[int, bytearray] = defaultdict(bytearray)
        parts = {tuple(map(int, key.split("/"))): rows for key, rows in memory.recall(_KEY).items()}
        for key in sorted(parts):
            self._rows[key[0]] += parts[key]
        self.size_bytes = sum(map(len, self._rows.values()))
        for orphan in self._rows.keys() - serials:
            self.take(orphan)

    @property
    def fullest(self) -> int:
        return max(self._rows, key=lambda serial: len(self._rows[serial]))

    def add(self, serial: int, row: bytes) -> None:
        rows = self._rows[serial]
        part = len(rows) // PART_BYTES
        rows += row
        self.size_bytes += len(row)
        self._memory.keep(f"{_KEY}{serial}/{part}", rows[part * PART_BYTES :])

    def take(self, serial: int) -> Samples:
        rows = self._rows.pop(serial, bytearray())
        self.size_bytes -= len(rows)
        for start in range(0, len(rows), PART_BYTES):
            self._memory.drop(f"{_KEY}{serial}/{start // PART_BYTES}")
        return Samples(np.frombuffer(rows, ROW))


def connected_samples(samples: Samples) -> Samples:
    """The samples that were taken with the battery connected.

    Without current, the meter may see an insulation test, or a cable with the contactors open. So
    such a sample counts only if its voltage is near that of the last sample with current.
    """
    current_a, voltage_v = abs(samples.current_a), samples.voltage_v
    flows = current_a > IDLE_SHARE * current_a.max(initial=0)
    if not flows.any():
        return samples[:0]
    last = np.maximum.accumulate(np.where(flows, np.arange(len(flows)), flows.argmax()))
    return samples[abs(voltage_v - voltage_v[last]) <= CONNECTED_WITHIN * abs(voltage_v[last])]

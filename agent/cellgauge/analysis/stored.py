"""A stored battery's raw samples, as a recording."""

from collections.abc import Iterator

from cellgauge.samples import Samples
from cellgauge.store.reader import StateReader

CHUNK_ROWS = 4096


def stored_samples(reader: StateReader, battery: str) -> Iterator[Samples]:
    """In order of arrival. The store has a few samples a piece, which are gathered into chunks."""
    parts: list[Samples] = []
    rows = 0
    for part in reader.samples(battery):
        parts.append(part)
        rows += len(part)
        if rows >= CHUNK_ROWS:
            yield Samples.join(parts)
            parts, rows = [], 0
    if parts:
        yield Samples.join(parts)

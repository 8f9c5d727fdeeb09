"""A stored battery's raw samples, as a recording."""

from collections.abc import Iterable, Iterator

import numpy as np

from cellgauge.gaps import LONGEST_USUAL_S
from cellgauge.samples import Samples
from cellgauge.store.reader import StateReader

CHUNK_ROWS = 4096


def stored_samples(reader: StateReader, battery: str, last: int | None = None) -> Iterator[Samples]:
    """In order of arrival, up to that head of the journal. Imported ones are in their place."""
    live = _in_chunks(reader.samples(battery, last=last))
    return (samples for samples, _ in interleaved(live, reader.imported_samples(battery)))


def interleaved(
    main: Iterable[Samples], inserts: Iterable[Samples]
) -> Iterator[tuple[Samples, bool]]:
    """Each chunk, with whether it was imported.

    Imported chunks are in order, and fall into gaps.
    """
    rest = (samples for samples in inserts if len(samples))
    waiting = next(rest, None)
    for piece in unbroken(main):
        while waiting is not None and (cut := waiting.time_s.searchsorted(piece.time_s[0])):
            yield waiting[:cut], True
            waiting = waiting[cut:] if cut < len(waiting) else next(rest, None)
        yield piece, False
    if waiting is not None:
        yield waiting, True
        yield from ((samples, True) for samples in rest)


def unbroken(chunks: Iterable[Samples]) -> Iterator[Samples]:
    """The chunks, cut wherever the time leaps either way."""
    for samples in filter(len, chunks):
        cuts = np.flatnonzero(abs(np.diff(samples.time_s)) > LONGEST_USUAL_S) + 1
        for first, end in zip([0, *cuts], [*cuts, len(samples)], strict=True):
            yield samples[first:end]


def _in_chunks(pieces: Iterable[Samples]) -> Iterator[Samples]:
    """Joins the store's pieces, which hold only a few samples each."""
    parts: list[Samples] = []
    rows = 0
    for part in pieces:
        parts.append(part)
        rows += len(part)
        if rows >= CHUNK_ROWS:
            yield Samples.join(parts)
            parts, rows = [], 0
    if parts:
        yield Samples.join(parts)

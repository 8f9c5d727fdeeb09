"""What only the samples tell: a few charges, and how warm each discharge was."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge, Phase
from cellgauge.samples import Samples

SHOWN = 5
MOST_KEPT = 64


def pick_charges(
    chunks: Iterable[Samples],
    ratings: Ratings,
    on_discharge: Callable[[Discharge], None] = lambda discharge: None,
) -> list[Charge]:
    """Evenly from first to last, each the largest among its neighbours. Memory is bounded."""
    kept: list[Charge] = []
    stride = 1
    for number, charge in enumerate(_charges(_phases(chunks, ratings), on_discharge)):
        if number == MOST_KEPT * stride:
            kept, stride = list(map(_larger, kept[::2], kept[1::2])), 2 * stride
        kept.append(_larger(kept.pop(), charge) if number % stride else charge)
    if len(kept) <= SHOWN:
        return kept
    reach = len(kept) // (4 * SHOWN)
    places = np.linspace(0, len(kept) - 1, SHOWN).round().astype(int)
    return [_larger(*kept[max(place - reach, 0) : place + reach + 1]) for place in places]


def _phases(chunks: Iterable[Samples], ratings: Ratings) -> Iterator[Phase]:
    extractor = Extractor(ratings)
    for samples in chunks:
        yield from extractor.feed(samples)
    yield from extractor.finish()


def _charges(
    phases: Iterable[Phase], on_discharge: Callable[[Discharge], None]
) -> Iterator[Charge]:
    for phase in phases:
        if isinstance(phase, Charge):
            yield phase
        elif isinstance(phase, Discharge):
            on_discharge(phase)


def _larger(*charges: Charge) -> Charge:
    return max(charges, key=lambda charge: charge.charge_ah)

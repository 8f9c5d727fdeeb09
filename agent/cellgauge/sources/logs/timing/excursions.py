"""Rows that were dated far ahead for a while, until the logger's clock was set right."""

from collections.abc import Iterable, Iterator

import numpy as np

from cellgauge.samples import Samples
from cellgauge.sources.logs.notes import Notes
from cellgauge.units import DAY_S

SHORTEST_EXCURSION_ROWS, LONGEST_EXCURSION_ROWS = 2, 1 << 15  # a single row is a stray


def without_excursions(chunks: Iterable[Samples], notes: Notes) -> Iterator[Samples]:
    """They are moved back to where they left off."""
    waiting, last_s = Samples.join([]), np.inf
    for chunk in chunks:
        samples = Samples.join([waiting, chunk]) if len(waiting) else chunk
        time_s = samples.time_s
        steps_s = np.diff(time_s, prepend=last_s)
        leaps = np.flatnonzero(steps_s > DAY_S)
        for back in np.flatnonzero(steps_s < -DAY_S):
            near = (leaps >= back - LONGEST_EXCURSION_ROWS) & (
                leaps <= back - SHORTEST_EXCURSION_ROWS
            )
            for first in leaps[near][-1:]:
                if steps_s[first] > time_s[first] - time_s[back] > 0:
                    time_s[first:back] -= steps_s[first] - steps_s[first + 1]
                    leaps = leaps[leaps != first]
                    notes.count("rows that were dated far ahead, moved back", back - first)
        settled = min(leaps[leaps >= len(samples) - LONGEST_EXCURSION_ROWS], default=len(samples))
        waiting = samples[settled:]
        if settled:
            last_s = time_s[settled - 1]
            yield samples[:settled]
    if len(waiting):
        yield waiting

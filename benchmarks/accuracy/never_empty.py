"""Capacity of measured cells that never reach empty, each type with constants that left it out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.accuracy.left_out import TYPES, fitted_without
from benchmarks.accuracy.pages import Row
from benchmarks.accuracy.partial_cycles import Scored, capacities, read_cells
from cellgauge.health.capacity.model.sisters import Lesson, pool
from cellgauge.monitor import Monitor
from cellgauge_trainer.data.datasets import CellLog
from cellgauge_trainer.data.never_empty import Cycle, never_empty, whole_cycles

TAUGHT, TOLD, UNTOLD = "Two whole cycles", "The first capacity", "Nothing"
SISTERS = {"A new sister": 1.0, "A worn sister": 0.87}  # of its first capacity
WHOLE = 2
LAST = 12  # the cycles that teach, of a cell that never wears so far


def never_empty_cells() -> Iterator[Row]:
    sets = {name: [(cell, whole_cycles(cell)) for cell in read_cells(name)] for name in TYPES}
    for given in (TAUGHT, TOLD, UNTOLD, *SISTERS):
        for name, cells in sets.items():
            if given in SISTERS and len(cells) == 1:
                continue
            with fitted_without(name):
                parts = [
                    score(*cell, given, lesson_of(*cells[k - 1], given))
                    for k, cell in enumerate(cells)
                ]
            found = Scored.pooled(parts)
            band = f"±{np.nanmedian(found.high - found.low) / 2:.1%}"
            yield {"Given": given} | found.row(name, len(cells)) | {"Median band": band}


def score(cell: CellLog, cycles: list[Cycle], given: str, sister: Lesson | None = None) -> Scored:
    """Each cycle by the latest result at its end."""
    life = never_empty(cycles, WHOLE if given == TAUGHT else 0, cell.random(0))
    if given == TOLD:
        cell = replace(cell, ratings=cell.ratings.model_copy(update={"measured_ah": life.first_ah}))
    results = capacities(cell, life.samples, sisters=sister)
    latest = np.searchsorted([result.time_s for result in results], life.end_s, side="right") - 1
    return Scored.of(life.capacity_ah, [results[k] for k in latest], cell.ratings.nominal_ah)


def lesson_of(cell: CellLog, cycles: list[Cycle], given: str) -> Lesson | None:
    if given not in SISTERS:
        return None
    worn_ah = SISTERS[given] * cycles[0].capacity_ah
    first = next((k for k, cycle in enumerate(cycles) if cycle.capacity_ah <= worn_ah), -LAST)
    life = never_empty(cycles[first:], WHOLE, cell.random(0))
    monitor = Monitor(cell.name, cell.ratings)
    monitor.feed(life.samples[life.samples.time_s <= life.end_s[0]])
    return pool(filter(None, [monitor.lesson]))

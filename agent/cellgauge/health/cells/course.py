"""How each cell has moved against the others, to be drawn."""

from typing import NamedTuple

import numpy as np

from cellgauge.health.cells import fit as unknown
from cellgauge.health.cells.fit import CellFit
from cellgauge.samples import Floats


class Lines(NamedTuple):
    days_ago: Floats
    values: Floats
    """A row for each of those days, and a column for each cell. NaN where it is not read."""


class Course(NamedTuple):
    offset: Lines
    """In shares of the capacity."""
    resistance: Lines
    """In shares of the usual cell's, with the busbars."""
    extremes_only: bool

    @classmethod
    def of(cls, fit: CellFit) -> "Course":
        def lines(now: tuple[int, ...], changes: slice, knots: Floats) -> Lines:
            present = fit.now(*now).value
            return Lines(
                fit.days * knots, np.vstack([present, present - fit.changes(changes).value])
            )

        resistances = unknown.RESISTANCE, unknown.BUSBAR
        return cls(
            lines((unknown.CHARGE_OFFSET,), unknown.OFFSET_CHANGES, unknown.OFFSET_AGE_KNOTS),
            lines(resistances, unknown.RESISTANCE_CHANGES, unknown.RESISTANCE_AGE_KNOTS),
            fit.extremes_only,
        )

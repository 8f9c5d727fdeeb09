"""How each cell's offset and resistance have moved against the others, for the charts."""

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
    """The charge that each cell holds above the others, in shares of the capacity."""
    resistance: Lines
    """The resistance above the others, with the busbars, in shares of the median cell's."""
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

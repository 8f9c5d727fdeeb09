"""A value that stays as it is until the next one."""

import numpy as np

from cellgauge.samples import Floats


class Carry:
    """Fills each NaN with the value before it in its column, from one block to the next."""

    def __init__(self, first: float = np.nan) -> None:
        self._last: Floats | float = first

    def __call__(self, values: Floats) -> Floats:
        rows = np.insert(values, 0, self._last, axis=0)
        numbers = np.indices(rows.shape)[0]
        latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, numbers), axis=0)
        filled = np.take_along_axis(rows, latest, axis=0)
        self._last = filled[-1]
        return filled[1:]

"""Linear interpolation of many curves at once."""

import numpy as np

from cellgauge.features.jit import Matrix, kernel
from cellgauge.samples import Floats


def interp_rows(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """`np.interp` row by row, with linear extrapolation. A single row is broadcast."""
    x, known_x, known_y = (np.array(table, float, order="C") for table in (x, known_x, known_y))
    y = np.empty((max(len(x), len(known_x), len(known_y)), x.shape[1]))
    _interpolate(x, known_x, known_y, y)
    return y


@kernel
def _interpolate(x: Matrix, known_x: Matrix, known_y: Matrix, y: Matrix) -> None:
    for row in range(len(y)):
        asked, xs, ys = x[row % len(x)], known_x[row % len(known_x)], known_y[row % len(known_y)]
        for column in range(len(asked)):
            lower = 0
            for inner in range(1, len(xs) - 1):
                lower += asked[column] > xs[inner]
            slope = (ys[lower + 1] - ys[lower]) / np.maximum(xs[lower + 1] - xs[lower], 1e-9)
            y[row, column] = ys[lower] + slope * (asked[column] - xs[lower])

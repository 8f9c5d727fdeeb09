"""The arithmetic of fitting the cell's equation to a window of points, by least squares.

Each point has a position of its own, and gives two residuals:

- Its voltage must follow the equation. The equation's error mostly carries over from one point to
  the next, so only the change of that error counts.
- Its position must follow from the one before, by the charge that was counted. After a gap this
  constraint is loose, so gaps need no rule of their own.

Givens rotations eliminate the positions one by one, as in a square-root information smoother. That
leaves a row for each point, in the cell's unknowns alone.
"""

from typing import Annotated

import numpy as np

from cellgauge.features.cell_equation import CELL, ELECTRODES, LOAD, voltage
from cellgauge.features.jit import Array, Matrix, Record, Records, Vector, kernel, part, record
from cellgauge.samples import Floats

SENSOR_FAULTS = 4
UNKNOWNS = CELL.itemsize // 8 + SENSOR_FAULTS
# The columns of a row, after those of the unknowns.
RESIDUAL, EARLIER, LATER = UNKNOWNS, UNKNOWNS + 1, UNKNOWNS + 2
COLUMNS = UNKNOWNS + 3
DEGREES_OF_FREEDOM = 5.0  # errors follow Student's t, so that a wild one counts little
BISECTIONS, SEARCH_MARGIN = 10, 0.3  # a position is sought this far past the cell's lithium

POINT = record(
    load=LOAD,
    voltage_v="f8",
    slope_v="f8",  # by position, which `evaluate` fills in
    noise_v="f8",  # of the error that is new at this point
    kept="f8",  # the share that stays of the error before
    charged="f8",  # since the point before, as the sensor read it
    exposure=("f8", SENSOR_FAULTS),  # how much of that each fault of the sensor would explain
    charged_sd="f8",
)

Cells = Annotated[Records, Array(CELL)]
Electrodes = Annotated[Records, Array(ELECTRODES)]
Points = Annotated[Records, Array(POINT)]


@kernel
def eliminate(
    cells: Cells,
    faults: Vector,
    electrodes: Electrodes,
    points: Points,
    positions: Vector,
    noise_factor: float,
    gradients: Cells,
    work: Matrix,
    rows: Matrix,
    pivots: Matrix,
) -> tuple[float, float]:
    """Fills `rows`, and `pivots` for `move`. `gradients` is the first row of `work` as a cell.

    Returns the misfit, which is minus the log likelihood, and the mean square of the voltage's
    errors in units of their noise.
    """
    gradient, earlier_gradient, carried, counted = work[0], work[1], work[2], work[3]
    work[:] = 0.0
    carried[LATER] = 1e-6
    misfit = squares = earlier_error_v = earlier_slope = 0.0
    for index in range(len(points)):
        point, row, pivot = points[index], rows[index], pivots[index]
        gradient[:] = 0.0
        volts, slope = voltage(cells[0], electrodes[0], point.load, positions[index], gradients[0])
        error_v = point.voltage_v - volts
        new_error = (error_v - point.kept * earlier_error_v) / (noise_factor * point.noise_v)
        weight = _student_t_weight(new_error) / (noise_factor * point.noise_v)
        for column in range(UNKNOWNS):
            row[column] = weight * (gradient[column] - point.kept * earlier_gradient[column])
            earlier_gradient[column] = gradient[column]
        row[RESIDUAL] = new_error * _student_t_weight(new_error)
        row[EARLIER], row[LATER] = -weight * point.kept * earlier_slope, weight * slope
        earlier_error_v, earlier_slope = error_v, slope
        misfit += _student_t_cost(new_error) + np.log(noise_factor)
        squares += (noise_factor * row[RESIDUAL]) ** 2

        misfit += _count_row(point, faults, positions, index, counted)
        for column in range(COLUMNS):
            pivot[column] = carried[column]
        pivot[EARLIER], pivot[LATER] = carried[LATER], 0.0
        _rotate(pivot, counted, EARLIER)
        _rotate(pivot, row, EARLIER)
        _rotate(counted, row, LATER)
        for column in range(COLUMNS):
            carried[column] = counted[column]
    for column in range(COLUMNS):
        pivots[len(points), column] = carried[column]
    pivots[len(points), EARLIER], pivots[len(points), LATER] = carried[LATER], 0.0
    return misfit, squares / len(points)


@kernel
def move(pivots: Matrix, step: Vector, shifts: Vector) -> None:
    """Fills in how far each position moves with that step of the unknowns."""
    later = 0.0
    for index in range(len(shifts), 0, -1):
        pivot = pivots[index]
        left = pivot[RESIDUAL] - pivot[LATER] * later
        for column in range(UNKNOWNS):
            left -= pivot[column] * step[column]
        shifts[index - 1] = later = left / pivot[EARLIER]


@kernel
def locate(
    cells: Cells, electrodes: Electrodes, points: Points, positions: Vector, gradients: Cells
) -> None:
    """Fills in where each point lies, by its voltage alone. `gradients` is only scratch."""
    cell, scratch = cells[0], gradients[0]
    for index in range(len(points)):
        point, full, empty = points[index], -SEARCH_MARGIN, np.exp(cell.lithium) + SEARCH_MARGIN
        full_v = empty_v = np.nan
        for _ in range(BISECTIONS):
            middle = (full + empty) / 2
            volts, _ = voltage(cell, electrodes[0], point.load, middle, scratch)
            if volts > point.voltage_v:
                full, full_v = middle, volts
            else:
                empty, empty_v = middle, volts
        share = (full_v - point.voltage_v) / (full_v - empty_v)
        positions[index] = full + (empty - full) * (0.5 if np.isnan(share) else share)


@kernel
def evaluate(
    cells: Cells, electrodes: Electrodes, points: Points, positions: Vector, gradients: Cells
) -> None:
    """Fills in each point's voltage, its slope and its gradient."""
    for index in range(len(points)):
        point, gradient = points[index], gradients[index]
        point.voltage_v, point.slope_v = voltage(
            cells[0], electrodes[0], point.load, positions[index], gradient
        )


@part
def _count_row(point: Record, faults: Floats, positions: Floats, index: int, row: Floats) -> float:
    """The row that ties a position to the one before. Returns its misfit."""
    row[:] = 0.0
    if not index:
        return 0.0
    unexplained = positions[index - 1] - positions[index] - point.charged
    for fault in range(SENSOR_FAULTS):
        unexplained += point.exposure[fault] * faults[fault]
    unexplained /= point.charged_sd
    weight = 1 / point.charged_sd
    for fault in range(SENSOR_FAULTS):
        row[UNKNOWNS - SENSOR_FAULTS + fault] = -weight * point.exposure[fault]
    row[RESIDUAL], row[EARLIER], row[LATER] = unexplained, -weight, weight
    return unexplained**2 / 2


@part
def _rotate(keeper: Floats, other: Floats, column: int) -> None:
    """A Givens rotation of two rows, which zeroes that column in the second."""
    length = np.sqrt(keeper[column] ** 2 + other[column] ** 2)
    if length > 0:
        cosine, sine = keeper[column] / length, other[column] / length
        for each in range(COLUMNS):
            kept = cosine * keeper[each] + sine * other[each]
            keeper[each], other[each] = kept, cosine * other[each] - sine * keeper[each]


@part
def _student_t_weight(error: float) -> float:
    return np.sqrt((DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + error**2))


@part
def _student_t_cost(error: float) -> float:
    return (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(error**2 / DEGREES_OF_FREEDOM)

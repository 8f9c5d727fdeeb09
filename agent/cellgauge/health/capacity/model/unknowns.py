"""The unknowns of a fit as one vector: the cell's, then the current sensor's faults."""

import numpy as np
from numpy.typing import NDArray

from cellgauge.features.cell_equation import CELL
from cellgauge.features.cell_fit import SENSOR_FAULTS, UNKNOWNS
from cellgauge.samples import Floats

CELL_SIZE = UNKNOWNS - SENSOR_FAULTS
FAULT_UNKNOWNS = slice(CELL_SIZE, UNKNOWNS)


def slice_of(name: str) -> slice:
    """Where one of the cell's fields lies in the vector."""
    assert CELL.fields
    field, offset = CELL.fields[name][:2]
    return slice(offset // 8, (offset + field.itemsize) // 8)


AMOUNTS = slice(0, 3)
LITHIUM, RESERVE = slice_of("lithium").start, slice_of("reserve").start


def vector(**fields: float | Floats) -> Floats:
    """A vector of unknowns with these fields set, and zero elsewhere."""
    unknowns = np.zeros(UNKNOWNS)
    for name, value in fields.items():
        unknowns[slice_of(name)] = value
    return unknowns


def as_cell(unknowns: Floats) -> NDArray[np.void]:
    """The cell's unknowns as a record for the kernels. It shares the vector's memory."""
    return unknowns[:CELL_SIZE].view(CELL)


def independent(**sd: float) -> Floats:
    """The covariance of fields that each vary alone."""
    return np.diag(vector(**sd) ** 2)


def smooth(name: str, sd: float | Floats, reach: float) -> Floats:
    """The covariance of a spline whose values stay alike over that share of its knots."""
    knots, covariance = knots_of(name), np.zeros((UNKNOWNS, UNKNOWNS))
    apart = np.sqrt(3) * abs(knots[:, None] - knots) / reach
    each_sd = np.broadcast_to(sd, knots.shape)
    field = slice_of(name)
    covariance[field, field] = np.outer(each_sd, each_sd) * (1 + apart) * np.exp(-apart)
    return covariance


def knots_of(name: str) -> Floats:
    return np.linspace(0.0, 1.0, CELL[name].shape[0])

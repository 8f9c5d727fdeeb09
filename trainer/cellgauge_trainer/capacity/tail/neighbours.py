"""Which pseudo-labels to trust: those that agree with their neighbours' labels."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cellgauge.samples import Floats
from cellgauge_trainer.capacity.tail.examples import Indices, Tails

GLOBAL_NEIGHBOURS = TEMPORAL_NEIGHBOURS = 3
NEARBY_CHARGES = 5  # before and after, of the same cell
TRUSTED_SHARE = 0.2
COMPONENTS = 10  # distances are taken along so many principal axes, which a tree can search


def find_neighbours(tails: Tails) -> Indices:
    """For each charge, the most alike of all charges, then the most alike of those around it."""
    points = _principal_components(tails.logged)
    rows = np.arange(len(tails))[:, None]
    anywhere = KDTree(points).query(points, GLOBAL_NEIGHBOURS + 1)[1]
    # Among equal curves, a charge need not come first in its own list.
    others = np.argsort(anywhere == rows, axis=1, kind="stable")[:, :GLOBAL_NEIGHBOURS]
    anywhere = np.take_along_axis(anywhere, others, axis=1)

    around = (rows + np.arange(-NEARBY_CHARGES, NEARBY_CHARGES + 1)).clip(0, len(tails) - 1)
    around = np.where(tails.cell[around] == tails.cell[rows], around, rows)
    distance = np.linalg.norm(points[around] - points[rows], axis=2)
    nearest = np.argsort(np.where(around == rows, np.inf, distance), axis=1)
    return np.hstack([anywhere, np.take_along_axis(around, nearest[:, :TEMPORAL_NEIGHBOURS], 1)])


def most_trusted(soh: Floats, neighbours: Indices, candidates: NDArray[np.bool_]) -> Indices:
    """`soh` holds a label, a pseudo-label or a prediction for every charge."""
    rows = np.flatnonzero(candidates)
    disagreement = np.abs(soh[rows] - soh[neighbours[rows]].mean(axis=1))
    return rows[np.argsort(disagreement)[: math.ceil(TRUSTED_SHARE * len(rows))]]


def _principal_components(curves: NDArray[np.float32]) -> Floats:
    centred = curves.astype(float) - curves.mean(axis=0)
    flat = (centred / (centred.std(axis=(0, 2), keepdims=True) + 1e-3)).reshape(len(curves), -1)
    return flat @ np.linalg.eigh(flat.T @ flat)[1][:, -COMPONENTS:]

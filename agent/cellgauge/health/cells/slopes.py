"""Linearises the curve between the median cell and each other cell, for the fit.

Each array has a row for each cell, and a column for each row of the history. A line is uncertain
where the median cell's depth is uncertain, and where a cell may lie on a plateau.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.cells.curve import PLATEAU_DEPTH, UNSURE_DROP, DepthCurve
from cellgauge.health.cells.history import Table
from cellgauge.samples import Floats

FOOT_V = 0.03  # a cell this near a plateau may be on it: the curve is not known better
RISEN_V = 0.005
LEAST_SHARE = 0.002
CANCELLING = 0.5
UNVISITED = 0.5  # of the way by which a cell is deeper than the median one has ever been


class Line(NamedTuple):
    """A cell with a share more charge reads `intercept_v + slope_v * share` higher."""

    slope_v: Floats
    intercept_v: Floats | float
    above_v: Floats
    """How much higher the cell reads at the point where the line was drawn."""
    vague_v: Floats

    def replaced_where(self, where: NDArray[np.bool_], other: "Line") -> "Line":
        return Line(*(np.where(where, *pair) for pair in zip(other, self, strict=True)))


def split_at_top(table: Table, curve: DepthCurve, apart_v: Floats) -> NDArray[np.bool_]:
    """Where one of the two cells is at the top, and the other may be anywhere on a plateau."""
    if not curve.has_plateau:
        return np.zeros(apart_v.shape, bool)
    usual_v, plateau_v = curve.voltage_v(table.depth), curve.voltage_v(np.array(PLATEAU_DEPTH))
    at_top = (table.depth < PLATEAU_DEPTH) | (usual_v + apart_v > plateau_v + FOOT_V)
    # The count may put a row on the plateau whose voltage has already left it.
    least_v = curve.resting_v(table.rows) - UNSURE_DROP * abs(table.rows["drop_v"])
    at_top |= least_v > plateau_v + RISEN_V
    # A cell that leads the others may have been up there for a part of a row.
    leads = (at_top & (apart_v > FOOT_V)).any(1, keepdims=True)
    at_top |= leads & (table.depths[0] - table.reach < PLATEAU_DEPTH)
    return at_top & (usual_v + np.minimum(apart_v, 0.0) < plateau_v + FOOT_V)


def secants(
    table: Table,
    curve: DepthCurve,
    apart_v: Floats,
    other_causes_v: Floats,
    parted: NDArray[np.bool_],
) -> Line:
    """The lines for the first pass. Each runs to the nearest depth that has the cell's voltage."""
    usual = table.depths[:, None]
    reach_v = apart_v + np.copysign(np.hypot(table.noise_v, other_causes_v), apart_v)
    shares = abs(usual - curve.depth(curve.voltage_v(usual) + reach_v))
    least, most = np.maximum(shares.min(0), 1e-6), shares.max(0)
    beyond = (least > table.reach) | table.at_an_end | parted  # else the row's mean slope holds
    slope_v = np.where(beyond, abs(reach_v) / least, table.slope_v)
    return Line(slope_v, 0.0, apart_v, beyond * abs(apart_v) * (most - least) / (2 * least))


def tangents(
    table: Table, curve: DepthCurve, shares: Floats, cancelled: Floats, charge_v: Floats
) -> Line:
    """The lines for later passes, at cells that hold `shares` more and read `charge_v` higher.

    Where an offset and a capacity cancel, a wrong slope would mislead about both.
    """
    usual, at = table.depths[:, None], table.depth - shares
    above_v = shares * curve.slope_v(usual - shares / 2, np.hypot(table.reach, shares / 2))
    slopes_v = curve.slope_v(usual - shares, table.reach)
    slope_v, at_v, mean_v = slopes_v.mean(0), curve.voltage_v(at), above_v.mean(0)

    unsure_v = slopes_v.std(0)
    vague_v = np.hypot(above_v.std(0), LEAST_SHARE * unsure_v) * slope_v / slopes_v.min(0)
    vague_v = np.hypot(vague_v, CANCELLING * cancelled * unsure_v)

    # A tangent on a plateau would throw the next pass far up the knee.
    missed_v = charge_v - mean_v
    moved = abs(at - curve.depth(at_v + missed_v))
    slope_v = np.maximum(slope_v, abs(missed_v) / (moved + table.reach))
    if not curve.has_plateau:  # the model knows a sloping curve only where the pack has been
        unvisited = np.maximum(at - table.depth.max(), 0.0)
        vague_v = np.hypot(vague_v, UNVISITED * unvisited * slope_v)
    return Line(slope_v, mean_v - slope_v * shares, mean_v, vague_v)

"""Each cell of a pack: where it stands at the end of a sweep, and its resistance."""

import numpy as np
from numpy.typing import NDArray

from cellgauge.config.battery import HIGHEST_CELL_V
from cellgauge.features import spells
from cellgauge.features.jit import Record, part, record
from cellgauge.results.charge import Cells
from cellgauge.samples import ADD_UP_WITHIN, Floats

CELL_JUMP_WEIGHT_KEPT = 0.8  # weight that older jumps of current keep at each new one
FURTHEST_FROM_MEAN_V = 1.5  # from the mean: beyond, `series` is not set, or a sense wire is loose
CELL_READING_LASTS_S = 600.0  # many a BMS reports its cells less often than its current

# How far the lowest and highest cell stand from the mean.
EDGES = record(low_v="f8", high_v="f8", seen_s="f8", extremes_only="?")

# Zero stands for "not measured": no cell reads it.
PACK_CELL = record(
    last_v="f8", charged_v="f8", discharged_v="f8", jump_va="f8", jump_aa="f8", **spells.CELL_FIELDS
)


@part
def add(
    cells: NDArray[np.void], readings_v: Floats, point: Record, headway: int, jumped: bool
) -> int:
    """Takes each cell's reading. Returns how many were absurd."""
    absurd, jump_a = 0, point.current_a - point.previous_a
    for index in range(len(cells)):
        cell = cells[index]
        voltage_v = readings_v[index] if index < len(readings_v) else np.nan
        if not 0 < voltage_v < HIGHEST_CELL_V:
            absurd += not np.isnan(voltage_v)
            cell.last_v = 0.0
            continue
        # An unchanged reading is stale: many a BMS reports its cells less often than its current.
        if jumped and cell.last_v > 0 and voltage_v != cell.last_v:
            cell.jump_va = CELL_JUMP_WEIGHT_KEPT * cell.jump_va + (voltage_v - cell.last_v) * jump_a
            cell.jump_aa = CELL_JUMP_WEIGHT_KEPT * cell.jump_aa + jump_a * jump_a
        cell.last_v = voltage_v
        if headway == 1:
            cell.charged_v = voltage_v
        elif headway == -1:
            cell.discharged_v = voltage_v
    return absurd


@part
def find_edges(edges: Record, readings_v: Floats, point: Record, series: float) -> None:
    """Finds how far the lowest and the highest cell stand from the mean.

    Two readings that do not add up to the pack's voltage are taken for just those two cells.
    """
    mean_v, low_v, high_v = point.voltage_v, np.inf, -np.inf
    for voltage_v in readings_v:
        if abs(voltage_v - mean_v) < FURTHEST_FROM_MEAN_V:
            low_v, high_v = min(low_v, voltage_v), max(high_v, voltage_v)
    if low_v <= high_v:
        edges.low_v, edges.high_v = min(low_v - mean_v, 0.0), max(high_v - mean_v, 0.0)
        edges.seen_s = point.time_s
    elif abs(point.time_s - edges.seen_s) > CELL_READING_LASTS_S:
        edges.low_v = edges.high_v = 0.0
    if len(readings_v) == 2:
        sum_v, pack_v = readings_v[0] + readings_v[1], series * mean_v
        if 0 < readings_v[0] <= readings_v[1] < HIGHEST_CELL_V:
            edges.extremes_only = abs(sum_v - pack_v) > ADD_UP_WITHIN * pack_v
    elif len(readings_v) > 2 and readings_v[2] > 0:
        edges.extremes_only = False


def voltages(cells: NDArray[np.void], name: str) -> Floats | None:
    known = cells[name] > 0
    return np.where(known, cells[name], np.nan) if known.sum() > 1 else None


def take(cells: NDArray[np.void]) -> Cells | None:
    """The cells at the end of a charge.

    Their voltages are then cleared, so that none goes stale.
    """
    charged_v, discharged_v = cells["charged_v"].tolist(), cells["discharged_v"].tolist()
    cells["charged_v"] = cells["discharged_v"] = 0
    charged, discharged = [v for v in charged_v if v], [v for v in discharged_v if v]
    if len(charged) < 2:
        return None
    jumps = zip(cells["jump_va"].tolist(), cells["jump_aa"].tolist(), strict=True)
    return Cells(
        spread_v=max(charged) - min(charged),
        end_v=[v or None for v in charged_v],
        resistance_ohm=[va / aa if va > 0 and aa > 0 else None for va, aa in jumps],
        limiting_cell=charged_v.index(max(charged)) + 1,
        emptiest_cell=discharged_v.index(min(discharged)) + 1 if discharged else None,
    )

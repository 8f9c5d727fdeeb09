"""True fade curves, from a folder of logs or of per-cycle records."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH
from cellgauge_trainer.data.datasets import Dataset, read_dataset
from cellgauge_trainer.data.life_data import CAPACITY, LifeData, read_life_data

NEARLY_SOH = 0.005  # a test that was stopped this close to the threshold has reached it
LEAST_POINTS = 5


@dataclass(frozen=True)
class FadeCurve:
    cell: str
    cycles: Floats
    soh: Floats
    nominal_ah: float
    held_out: bool = False

    @cached_property
    def steady_soh(self) -> Floats:
        """Without single glitches. A curve that only falls is unchanged."""
        return median_filter(self.soh, LEAST_POINTS, mode="nearest")

    def life(self, eol_soh: float = EOL_SOH) -> float | None:
        """The first cycle at or below the threshold, interpolated between sparse check-ups."""
        soh = self.steady_soh
        below = np.flatnonzero(soh <= eol_soh + 1e-9)
        if not below.size:
            return float(self.cycles[-1]) if soh[-1] <= eol_soh + NEARLY_SOH else None
        if below[0] == 0:
            return None
        pair = [below[0], below[0] - 1]
        return float(np.ceil(np.interp(eol_soh, soh[pair], self.cycles[pair]) - 1e-6))


def read_curves(folder: Path, *, of_first: bool = False) -> list[FadeCurve]:
    """From either kind of folder. With `of_first`, as shares of each cell's first capacity."""
    if is_life_data(folder):
        curves = from_life_data(read_life_data(folder, curves=False))
    else:
        curves = from_labels(read_dataset(folder))
    if not curves:
        raise InputError(f"{folder} has no cell with {LEAST_POINTS} capacities or more")
    if of_first:
        return [
            replace(c, soh=c.soh / c.soh[0], nominal_ah=c.nominal_ah * c.soh[0]) for c in curves
        ]
    return curves


def is_life_data(folder: Path) -> bool:
    return (folder / CAPACITY).exists()


def from_labels(dataset: Dataset) -> list[FadeCurve]:
    return [
        FadeCurve(
            cell.name,
            cell.labels.cycle,
            cell.labels.capacity_ah / dataset.nominal_ah,
            dataset.nominal_ah,
            cell.is_test,
        )
        for cell in dataset.cells
        if len(cell.labels) >= LEAST_POINTS
    ]


def held_out(data: LifeData, cell: str) -> bool:
    """`split` may name several test sets, such as test1 and test2."""
    return str(data.cells.loc[cell].get("split")).lower().startswith("test")


def from_life_data(data: LifeData) -> list[FadeCurve]:
    return [
        FadeCurve(
            str(cell),
            rows["cycle"].to_numpy(float),
            rows["capacity_ah"].to_numpy(float) / data.cells["nominal_ah"][cell],
            float(data.cells["nominal_ah"][cell]),
            held_out(data, str(cell)),
        )
        for cell, rows in data.capacity.groupby("cell")
        if len(rows) >= LEAST_POINTS
    ]

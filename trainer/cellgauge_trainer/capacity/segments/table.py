"""The segments of every charge, as the agent's kernels publish them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.rules import cut, fragment_rule
from cellgauge_trainer.datasets import CellLog
from cellgauge_trainer.parallel import Workers


@dataclass(frozen=True)
class Segments:
    """A row for each charge, by cell and then by time. All in shares of nominal."""

    shares: Floats
    """A column for each window. NaN where it was not wholly crossed."""
    soh: Floats
    """NaN without a label."""
    cell: NDArray[np.str_]

    def __getitem__(self, which: NDArray[np.bool_] | slice) -> Segments:
        return Segments(*(column[which] for column in vars(self).values()))

    def earlier(self, spacing: int) -> Floats:
        """The same cell's segments so many charges before."""
        rows = np.arange(len(self.cell)) - spacing
        same_cell = (rows >= 0) & (self.cell[rows.clip(min=0)] == self.cell)
        return np.where(same_cell[:, None], self.shares[rows.clip(min=0)], np.nan)

    def remembering(self, charges: int) -> Segments:
        """Each missing segment is filled with its latest value from so many charges back."""
        shares = self.shares
        for spacing in range(1, charges + 1):
            shares = np.where(np.isnan(shares), self.earlier(spacing), shares)
        return replace(self, shares=shares)

    def thinned(self, every: int) -> Segments:
        """Only labels at this interval are kept."""
        soh, kept = np.full(len(self.soh), np.nan), np.flatnonzero(np.isfinite(self.soh))[::every]
        soh[kept] = self.soh[kept]
        return replace(self, soh=soh)


def read_segments(
    cells: Sequence[CellLog], windows_v: list[float], seed: int, workers: Workers
) -> tuple[Segments, Segments]:
    """Of the whole charges, and of the same charges cut by the fragment rule."""
    work = partial(_of_cell, windows_v=windows_v, seed=seed)
    parts = workers.map(work, cells, "reading segments")
    whole, fragments, soh, cell = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Segments(whole, soh, cell), Segments(fragments, soh, cell)


def _of_cell(cell: CellLog, windows_v: list[float], seed: int) -> tuple[NDArray, ...]:
    random = cell.random(seed)
    samples, nominal_ah = cell.samples(), cell.ratings.nominal_ah
    assert nominal_ah is not None
    found = find_charges(cell, samples, windows_v)
    whole_ah = np.array([charge.features.segments_ah for charge in found.charges], float)
    whole_ah = whole_ah.reshape(-1, len(windows_v) - 1)
    fragments_ah, ends_s = np.full_like(whole_ah, np.nan), [c.end_s for c in found.charges]
    for piece in find_charges(cell, cut(samples, found, fragment_rule, random), windows_v).charges:
        row = np.searchsorted(ends_s, piece.end_s)
        fragments_ah[row] = np.array(piece.features.segments_ah, float)
    shares = (ah / nominal_ah for ah in (whole_ah, fragments_ah, found.capacity_ah))
    return *shares, np.array([cell.name] * len(whole_ah), str)

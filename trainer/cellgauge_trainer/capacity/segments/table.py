"""The segments of every charge, as the agent's kernels publish them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.capacity.fragments.inputs import segment_shares
from cellgauge.samples import Floats, Samples
from cellgauge_trainer.capacity.charges import CellCharges, find_charges, middles_s
from cellgauge_trainer.capacity.rules import Rule, cut, fragment_rule, mixed_rule
from cellgauge_trainer.data.datasets import CellLog, Labels
from cellgauge_trainer.parallel import Workers

COLUMNS = ("shares", "soh", "cell")


@dataclass(frozen=True)
class Segments:
    """A row for each charge, by cell and then by time. All in shares of nominal."""

    shares: Floats
    """A column for each window. NaN where it was not wholly crossed."""
    soh: Floats
    """NaN without a label."""
    cell: NDArray[np.str_]

    @classmethod
    def join(cls, parts: Sequence[Segments]) -> Segments:
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in COLUMNS))

    def __getitem__(self, which: NDArray[np.bool_] | slice) -> Segments:
        return Segments(*(getattr(self, name)[which] for name in COLUMNS))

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


@dataclass(frozen=True)
class Pass(Segments):
    """One cell's life, with each charge cut once."""

    time_s: Floats

    def labelled_by(self, labels: Labels) -> Pass:
        return replace(self, soh=np.where(np.isfinite(labels.at(self.time_s)), self.soh, np.nan))


def passes_over(
    found: CellCharges,
    samples: Samples,
    windows_v: list[float],
    count: int,
    random: np.random.Generator,
) -> list[Pass]:
    return [_cut_by(mixed_rule, found, samples, windows_v, random) for _ in range(count)]


def read_segments(
    cells: Sequence[CellLog], windows_v: list[float], seed: int, workers: Workers
) -> tuple[Segments, Segments]:
    """The segments of the whole charges, and of the same charges cut by the fragment rule."""
    work = partial(_of_cell, windows_v=windows_v, seed=seed)
    whole, fragments = zip(*workers.map(work, cells, "reading segments"), strict=True)
    return Segments.join(whole), Segments.join(fragments)


def _of_cell(cell: CellLog, windows_v: list[float], seed: int) -> tuple[Segments, Segments]:
    samples = cell.samples()
    found = find_charges(cell, samples, windows_v)
    fragments = _cut_by(fragment_rule, found, samples, windows_v, cell.random(seed))
    whole_ah = np.array([charge.features.segments_ah for charge in found.charges], float)
    whole = whole_ah.reshape(fragments.shares.shape) / cell.ratings.nominal_ah
    return replace(fragments, shares=whole), fragments


def _cut_by(
    rule: Rule,
    found: CellCharges,
    samples: Samples,
    windows_v: list[float],
    random: np.random.Generator,
) -> Pass:
    cell, ends_s = found.cell, [charge.end_s for charge in found.charges]
    nominal_ah = cell.ratings.nominal_ah
    assert nominal_ah is not None
    shares = np.full((len(ends_s), len(windows_v) - 1), np.nan)
    for piece in find_charges(cell, cut(samples, found, rule, random), windows_v).charges:
        shares[np.searchsorted(ends_s, piece.end_s)] = segment_shares(piece, nominal_ah)
    names = np.array([cell.name] * len(shares), str)
    return Pass(shares, found.capacity_ah / nominal_ah, names, middles_s(found.charges))

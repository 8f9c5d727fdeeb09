"""Capacity from partial cycles with no trained model, on real logs, through the monitor."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy.left_out import fitted_without
from benchmarks.accuracy.pages import ROOT, Row
from benchmarks.timing import data_folder
from cellgauge.health.capacity import learnt
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.results import CapacityResult
from cellgauge.samples import Floats, Samples
from cellgauge.tools.learn import learn, write_profile
from cellgauge_trainer.data.datasets import CellLog, read_dataset
from cellgauge_trainer.data.duty import cut_to_duty
from cellgauge_trainer.stretch.rules import long_fragments

SETS = ("tju_nca", "calce_lco", "nasa")
NASA_V_MIN = 2.7  # of their labels
FIRST_SCORED, LOWEST_SOH = 4, 0.75
# Each saw neither the cell type nor its cathode. `make accuracy` trains them.
LEFT_OUT_NETWORKS = {"tju_nca": "without-nca", "calce_lco": "without-lco", "nasa": "without-lco"}


@dataclass(frozen=True)
class Scored:
    """A row for each cycle, in shares of nominal. NaN where the agent had no answer."""

    true: Floats
    value: Floats
    low: Floats
    high: Floats
    fresh: Floats
    """Whether the answer rests on that cycle, not on history alone."""

    @classmethod
    def of(
        cls, true_ah: Floats, results: list[CapacityResult | None], nominal_ah: float
    ) -> "Scored":
        rows = np.full((len(results), 4), np.nan)
        for row, result in zip(rows, results, strict=True):
            if result:
                row[:3] = result.capacity_ah, result.low_ah, result.high_ah
                row[3] = result.status == "ok" and result.method != "history"
        return cls(true_ah / nominal_ah, *(rows[:, :3].T / nominal_ah), np.nan_to_num(rows[:, 3]))

    @classmethod
    def pooled(cls, parts: list["Scored"]) -> "Scored":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def rmse_pct(self) -> float:
        return float(100 * np.sqrt(np.nanmean((self.value - self.true) ** 2)))

    @property
    def holds(self) -> float:
        inside = (self.low <= self.true) & (self.true <= self.high)
        return float(inside[np.isfinite(self.value)].mean())

    def row(self, name: str, cells: int) -> Row:
        return {
            "Cells": f"{cells} of `{name}`",
            "Median error": f"{100 * np.nanmedian(np.abs(self.value - self.true)):.2f}%",
            "RMSE": f"{self.rmse_pct:.2f}%",
            "Answered": f"{self.fresh.mean():.0%}",
            "Band holds": f"{self.holds:.0%}",
        }


def capacities(
    cell: CellLog, samples: Samples, bundle: Bundle | None = None, sisters: Lesson | None = None
) -> list[CapacityResult]:
    monitor = Monitor(cell.name, cell.ratings, bundle)
    monitor.learn_from(sisters)
    return [r for r in monitor.feed(samples) + monitor.finish() if isinstance(r, CapacityResult)]


def under_duty(
    cell: CellLog, is_whole: Callable[[int], bool], bundle: Bundle | None = None
) -> Scored:
    """Each cycle is scored by its last result."""
    nominal_ah, labels, samples = cell.ratings.nominal_ah, cell.labels, cell.samples()
    healthy = np.flatnonzero(labels.capacity_ah >= LOWEST_SOH * nominal_ah)
    samples = samples[samples.time_s <= labels.end_s[healthy[-1]]]
    duty = cut_to_duty(samples, nominal_ah, is_whole, cell.random(0))
    results = capacities(cell, duty.samples, bundle)
    times_s = duty.original_s[np.searchsorted(duty.samples.time_s, [r.time_s for r in results])]
    scored = healthy[healthy >= FIRST_SCORED - 1]
    last = np.searchsorted(times_s, labels.end_s[scored], side="right") - 1
    inside = (last >= 0) & (times_s[last] >= labels.start_s[scored])
    picked = [results[index] if ok else None for index, ok in zip(last, inside, strict=True)]
    return Scored.of(labels.capacity_ah[scored], picked, nominal_ah)


def with_a_sister(cell: CellLog, sister: CellLog) -> Scored:
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "sister")
        write_profile(profile, learn([sister.samples()], sister.ratings), sister.name)
        return under_duty(cell, lambda number: False, Bundle(profile))


def from_long_fragments(cell: CellLog) -> Scored:
    cut = long_fragments(cell, cell.random(0))
    by_time = {result.time_s: result for result in capacities(cell, cut.samples())}
    picked = [by_time.get(cut.stretches[index].time_s[-1]) for index in np.flatnonzero(cut.scored)]
    return Scored.of(cut.capacity_ah[cut.scored], picked, cell.ratings.nominal_ah)


RULES: dict[str, Callable[[CellLog, CellLog], Scored]] = {
    "Two whole cycles, then none": lambda cell, _: under_duty(cell, lambda n: n <= 2),
    "One whole cycle in 20": lambda cell, _: under_duty(cell, lambda n: n <= 2 or n % 20 == 0),
    "A sister's profile, and no whole cycle": with_a_sister,
}


def read_cells(name: str) -> list[CellLog]:
    folder = data_folder() / "logs" / name
    return (
        read_dataset(folder)
        .with_limits(NASA_V_MIN if name.startswith("nasa") else None, None)
        .cells
    )


def partial_cycles() -> Iterator[Row]:
    sets = {name: read_cells(name) for name in SETS}
    for rule, score in RULES.items():
        for name, cells in sets.items():
            with fitted_without(name):
                parts = [score(cell, cells[k - 1]) for k, cell in enumerate(cells)]
            yield {"Taught by": rule} | Scored.pooled(parts).row(name, len(cells))


def charges_alone() -> Iterator[Row]:
    for name, folder in LEFT_OUT_NETWORKS.items():
        cells = read_cells(name)
        with patch.object(learnt, "shipped_bundle", return_value=Bundle(ROOT / "build" / folder)):
            parts = [from_long_fragments(cell) for cell in cells]
        yield Scored.pooled(parts).row(name, len(cells))

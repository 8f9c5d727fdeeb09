"""Counted capacity on measured cells: whole cycles, the cold, hard loads and a pack."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.pages import Row
from benchmarks.accuracy.partial_cycles import SETS, Scored, capacities, read_cells
from benchmarks.timing import data_folder
from cellgauge.results import CapacityResult
from cellgauge_trainer.data.datasets import CellLog
from tests.support.field import Told, half_band, holds, measured

LG_CELLS = [f"Cell{n}_0p1C" for n in (782, 783, 784)] + [f"Cell{n}_0p5C" for n in range(785, 789)]
A123_TESTS = ["50_P25", "50_P45", "50_P35", "45_P15", "45_P05", "30_N05", "10_N15", "10_N25"]
A123_WARM_FIRST = [f"A123_DYN_{test}" for test in A123_TESTS]


def whole_cycles() -> Iterator[Row]:
    for name in SETS:
        cells = read_cells(name)
        yield Scored.pooled([_after_each_discharge(cell) for cell in cells]).row(name, len(cells))


def cold_and_load() -> Iterator[Row]:
    data = data_folder()
    yield _drive_cycles(data)
    warm_ah = {cell: _labels(data, "lg_m50", f"{cell}_25degC")[-1] for cell in LG_CELLS}
    for what, temperatures in (("at 25, 10, then 0 °C", (25, 10, 0)), ("at 0 °C alone", (0,))):
        batteries = [
            (measured(data, "lg_m50", *(f"{cell}_{t}degC" for t in temperatures)), true_ah)
            for cell, true_ah in warm_ah.items()
        ]
        yield _against_one_label(f"{len(batteries)} of `lg_m50` {what}", batteries)
    for name, what, cells in (
        (
            "plett_a123",
            "45 to -25 °C, with no thermometer",
            A123_WARM_FIRST,
        ),
        ("leaf_lmo", "at 1, 2 and 3C", [f"cell-discharge-bitrode-{rate}c" for rate in "123"]),
        ("oks_lfp_4s", "an unbalanced pack", ["pack_90ah"]),
    ):
        true_ah = _labels(data, name, cells[0])[-1]
        yield _against_one_label(f"`{name}`, {what}", [(measured(data, name, *cells), true_ah)])


def _after_each_discharge(cell: CellLog) -> Scored:
    results = [r for r in capacities(cell, cell.samples()) if r.after == "discharge"]
    last = np.searchsorted([r.time_s for r in results], cell.labels.end_s, side="right") - 1
    picked = [
        results[index] if results[index].time_s >= start_s and index >= 0 else None
        for index, start_s in zip(last, cell.labels.start_s, strict=True)
    ]
    return Scored.of(cell.labels.capacity_ah, picked, cell.ratings.nominal_ah)


def _drive_cycles(data: Path) -> Row:
    told = measured(data, "panasonic_18650pf", "18650PF")
    labels = pd.read_csv(data / "logs/panasonic_18650pf/labels.csv")
    pairs = [
        ([r for r in told.known if r.time_s <= label.end_s][-1], label.capacity_ah)
        for label in labels.itertuples()
    ]
    return _row("`panasonic_18650pf`, 137 days of drive cycles, 25 to -20 °C", pairs, [told])


def _against_one_label(what: str, batteries: list[tuple[Told, float]]) -> Row:
    """Each battery comes with its capacity in the warm, at 1C or less."""
    pairs = [(result, true_ah) for told, true_ah in batteries for result in told.known]
    return _row(what, pairs, [told for told, _ in batteries])


def _row(what: str, pairs: list[tuple[CapacityResult, float]], batteries: list[Told]) -> Row:
    worst = max(abs(r.capacity_ah - true_ah) / r.nominal_ah for r, true_ah in pairs)
    widths = [half_band(result) for told in batteries for result in told.known]
    alerts = {code for told in batteries for code in told.alerts}
    return {
        "Cells": what,
        "Worst error": f"{worst:.1%}",
        "Band holds": f"{sum(holds(*pair) for pair in pairs)} of {len(pairs)}",
        "Median band": f"±{np.median(widths):.1f}%",
        "Widest band": f"±{max(widths):.1f}%",
        "Alerts": ", ".join(sorted(alerts)) or "None",
    }


def _labels(data: Path, name: str, cell: str) -> list[float]:
    labels = pd.read_csv(data / "logs" / name / "labels.csv")
    return labels.capacity_ah[labels.cell == cell].tolist()

"""Counted capacity on measured cells: whole cycles, the cold, hard loads and a pack.

CELLGAUGE_DATA=path/to/data python -m benchmarks in_service
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.any_cell import SETS, Scored, capacities, read_cells
from benchmarks.figure import Figure
from benchmarks.timing import data_folder
from tests.support.field import Told, half_band, holds, measured

MEDIAN_PCT = 0.2
LG_CELLS = [f"Cell{n}_0p1C" for n in (782, 783, 784)] + [f"Cell{n}_0p5C" for n in range(785, 789)]
A123_WARM_FIRST = ["50_P25", "50_P45", "50_P35", "45_P15", "45_P05", "30_N05", "10_N15", "10_N25"]


def measure() -> Iterator[Figure]:
    data = data_folder()
    for name in SETS:
        yield _whole_cycles(name)
    yield _drive_cycles(data)

    warm_ah = {cell: _labels(data, "lg_m50", f"{cell}_25degC")[-1] for cell in LG_CELLS}
    for what, temperatures in (("at 25, 10, then 0 °C", (25, 10, 0)), ("at 0 °C alone", (0,))):
        yield _against(
            f"lg_m50 {what}",
            [
                (measured(data, "lg_m50", *(f"{cell}_{t}degC" for t in temperatures)), true_ah)
                for cell, true_ah in warm_ah.items()
            ],
        )
    for what, name, cells in (
        ("from 25 to -25 °C", "plett_a123", [f"A123_DYN_{test}" for test in A123_WARM_FIRST]),
        ("at 1, 2 and 3C", "leaf_lmo", [f"cell-discharge-bitrode-{rate}c" for rate in "123"]),
        ("between its BMS's cut-offs", "oks_lfp_4s", ["pack_90ah"]),
    ):
        true_ah = _labels(data, name, cells[0])[-1]
        yield _against(f"{name} {what}", [(measured(data, name, *cells), true_ah)])

    cells = pd.read_csv(data / "logs/nasa_more/cells.csv").cell
    replaced = sum("battery_replaced" in measured(data, "nasa_more", cell).alerts for cell in cells)
    yield Figure("nasa_more: replacements", f"{replaced} in {len(cells)}", "", "0", not replaced)


def _whole_cycles(name: str) -> Figure:
    parts = []
    for cell in read_cells(name):
        results = [r for r in capacities(cell, cell.samples()) if r.after == "discharge"]
        last = np.searchsorted([r.time_s for r in results], cell.labels.end_s, side="right") - 1
        picked = [
            results[index] if results[index].time_s >= start_s and index >= 0 else None
            for index, start_s in zip(last, cell.labels.start_s, strict=True)
        ]
        parts.append(Scored.of(cell.labels.capacity_ah, picked, cell.ratings.nominal_ah))
    found = Scored.pooled(parts)
    median_pct = float(100 * np.nanmedian(np.abs(found.value - found.true)))
    return Figure(
        f"Whole cycles, {name}: median error",
        f"{median_pct:.2f}%",
        f"RMSE {found.rmse_pct:.2f}%, {found.fresh.mean():.0%} answered",
        f"{MEDIAN_PCT}%",
        median_pct < MEDIAN_PCT,
    )


def _drive_cycles(data: Path) -> Figure:
    told = measured(data, "panasonic_18650pf", "18650PF")
    labels = pd.read_csv(data / "logs/panasonic_18650pf/labels.csv")
    held = sum(
        holds([r for r in told.known if r.time_s <= label.end_s][-1], label.capacity_ah)
        for label in labels.itertuples()
    )
    sohs = [result.soh for result in told.known]
    return Figure(
        "panasonic_18650pf: labels inside their bands",
        f"{held} of {len(labels)}",
        f"{len(sohs)} results from {min(sohs):.0%} to {max(sohs):.0%}; {_bands([told])}",
    )


def _against(what: str, batteries: list[tuple[Told, float]]) -> Figure:
    """Each battery comes with its capacity in the warm, at 1C or less."""
    pairs = [(result, true_ah) for told, true_ah in batteries for result in told.known]
    worst = max(abs(r.capacity_ah - true_ah) / r.nominal_ah for r, true_ah in pairs)
    return Figure(
        f"{what}: bands that hold the label",
        f"{sum(holds(*pair) for pair in pairs)} of {len(pairs)}",
        f"off by up to {100 * worst:.1f} points; {_bands([told for told, _ in batteries])}",
    )


def _bands(batteries: list[Told]) -> str:
    widths = [half_band(result) for told in batteries for result in told.known]
    alerts = ", ".join(sorted({code for told in batteries for code in told.alerts})) or "none"
    return f"bands ±{np.median(widths):.1f}, at most ±{max(widths):.1f}; alerts: {alerts}"


def _labels(data: Path, name: str, cell: str) -> list[float]:
    labels = pd.read_csv(data / "logs" / name / "labels.csv")
    return labels.capacity_ah[labels.cell == cell].tolist()

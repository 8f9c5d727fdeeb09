"""End of life and the life grade, as `cellgauge-train` scores them."""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.accuracy.pages import Row
from benchmarks.timing import data_folder

AGES = ("25%", "50%", "75%")
UNSEEN_SETS = {
    "logs/calce_lco": "--all-cells",
    "logs/nasa": "--all-cells",
    "logs/tju_nca": "--all-cells",
    "life/hust": "--all-cells",
    "life/rwth": "--of-first",
}
GRADERS = {
    "`lfp-1100mah`, 4C discharges": ("life/severson", "--repeats", "2"),
    "`nca-3500mah`, charges": ("life/tju", "--material", "NCA", "--repeats", "1"),
}


def forecast() -> Iterator[Row]:
    for folder, flag in UNSEEN_SETS.items():
        [table] = _train("trajectory", "score", data_folder() / folder, flag)
        yield _forecast_row(folder, table, "straight line")


def forecast_with_profile() -> Iterator[Row]:
    [table] = _train("trajectory", "cross-validate", data_folder() / "logs/attia_lfp")
    yield _forecast_row("logs/attia_lfp", table, "mean life")


def grade() -> Iterator[Row]:
    for grader, (folder, *flags) in GRADERS.items():
        flags += ["--cycles", "5,20,50,100", "--labels", "1", "--nested"]
        for unit in ("cells", "batches"):
            scores = _train("grade", "score", data_folder() / folder, *flags, "--leave-out", unit)
            row = {"Grader": grader, "Cells": _cells(scores[0]["cells"], folder), "Left out": unit}
            yield row | {f"Cycle {s['cycle']}": f"{s['balanced_accuracy']:.2f}" for s in scores}


def _forecast_row(folder: str, table: dict[str, Any], baseline: str) -> Row:
    def figures(label: str) -> list[float | None]:
        [row] = [row for row in table["rows"] if label in row["At this share of life"].lower()]
        return [row[age] for age in AGES]

    def percents(label: str) -> str:
        texts = ("-" if value is None else f"{value:.0f}%" for value in figures(label))
        return " / ".join(texts)

    answered, held = figures("with a forecast"), figures("inside the 90% band")
    return {
        "Cells": _cells(max(answered), folder),
        "Error": percents("life error"),
        baseline.capitalize(): percents(baseline),
        "Width of the band": percents("width of the band"),
        "Band holds": f"{sum(held)} of {sum(answered)}",
    }


def _cells(count: int, folder: str) -> str:
    return f"{count} of `{folder.partition('/')[2]}`"


def _train(*words: object) -> list[dict[str, Any]]:
    command = [sys.executable, "-m", "cellgauge_trainer", *map(str, words), "--json"]
    return list(map(json.loads, subprocess.check_output(command, text=True).splitlines()))

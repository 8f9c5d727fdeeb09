"""A data set folder for the trainer: `cells.csv`, `labels.csv` and a log for each cell."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pydantic import ValidationError

from cellgauge.analysis.labels import Label, Labeller
from cellgauge.common.output import new_folder
from cellgauge.common.text import safe_cell, some
from cellgauge.config.battery import BatteryConfig, Ratings
from cellgauge.errors import InputError, explain
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.sources.logs.small_table import MISSING
from cellgauge.tools.export.recordings import Progress, Recording

EXPORTED_RATINGS = ("nominal_ah", "v_min", "v_max", "series")
LOG_COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c")
TAKEN_NAMES = {"cells", "labels", "total", "totals", "sum", *MISSING}
LONGEST_NAME = 100


@dataclass(frozen=True)
class ExportedCell:
    cell: str
    """Its name in the data set: the battery's id, made safe as a file name."""
    battery: str
    ratings: Ratings
    charges: int
    labels: list[Label]
    fault: str | None


def cell_type(config: BatteryConfig) -> tuple[dict[str, Any], str]:
    """The ratings that were given, completed from the profile, and the profile's chemistry."""
    given = config.model_dump(exclude_unset=True, exclude={"profile"})
    if not config.profile:
        return given, ""
    bundle = load_bundle(config.profile)
    rated = {"nominal_ah", "v_min", "v_max"}
    given |= bundle.complete(config).model_dump(include=rated, exclude_none=True)
    return given, bundle.manifest.cell.chemistry if bundle.manifest.cell else ""


def write_dataset(
    recordings: Sequence[Recording],
    folder: Path,
    overrides: dict[str, Any],
    chemistry: str,
    show_progress: Progress = lambda share: None,
) -> list[ExportedCell]:
    """`overrides` are ratings that beat the store's. A battery with no charge is left out."""
    ratings = [_ratings(recording, overrides) for recording in recordings]
    _check_one_type(recordings, ratings)
    cells: list[ExportedCell] = []
    with new_folder(folder) as draft:
        for name, recording, own in zip(_names(recordings), recordings, ratings, strict=True):
            chunks = recording.read(
                lambda share: show_progress((len(cells) + share) / len(ratings))
            )
            cells.append(_write_cell(draft / f"{name}.csv", recording.battery, chunks, own))
        kept = [cell for cell in cells if cell.charges]
        if not kept:
            why = next((f": {cell.fault}" for cell in cells if cell.fault), "")
            raise InputError(f"no charge was found, so there is nothing to train on{why}")
        _write_table(
            draft / "cells.csv",
            ("cell", "chemistry", *EXPORTED_RATINGS, "battery"),
            (
                (
                    c.cell,
                    chemistry,
                    *(getattr(c.ratings, key) for key in EXPORTED_RATINGS),
                    c.battery,
                )
                for c in kept
            ),
        )
        labels = ((cell.cell, *label) for cell in kept for label in cell.labels)
        _write_table(draft / "labels.csv", ("cell", *Label._fields), labels)
    return cells


def _write_cell(
    path: Path, battery: str, chunks: Iterable[Samples], ratings: Ratings
) -> ExportedCell:
    assert ratings.nominal_ah is not None
    monitor, labeller = Monitor(battery, ratings), Labeller(ratings.nominal_ah)
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(LOG_COLUMNS) + "\n")
        for samples in chunks:
            _write_rows(samples, file)
            labeller.add(monitor.feed(samples))
    labeller.add(monitor.finish())
    if not labeller.charges:
        path.unlink()
    labels = list(labeller.labels.values())
    return ExportedCell(path.stem, battery, ratings, labeller.charges, labels, labeller.fault)


def _write_rows(samples: Samples, file: TextIO) -> None:
    table = np.column_stack([getattr(samples, column) for column in LOG_COLUMNS])
    table[np.isinf(table)] = np.nan
    file.write(
        "".join([",".join(map(repr, row)) + "\n" for row in table.tolist()]).replace("nan", "")
    )


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *(map(safe_cell, row) for row in rows)])


def _ratings(recording: Recording, overrides: dict[str, Any]) -> Ratings:
    given = recording.ratings | overrides
    if missing := [key for key in EXPORTED_RATINGS[:3] if given.get(key) is None]:
        flags = ", ".join("--" + key.replace("_", "-") for key in missing)
        raise InputError(f"counting the cycles of {recording.battery} needs {flags}, or a profile")
    try:
        return Ratings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{recording.battery}: {explain(error)}") from error


def _check_one_type(recordings: Sequence[Recording], ratings: list[Ratings]) -> None:
    types = {
        f"{own.nominal_ah:g} Ah, {own.v_min:g} to {own.v_max:g} V": recording.battery
        for recording, own in zip(recordings, ratings, strict=True)
    }
    if len(types) > 1:
        examples = some([f"{battery} ({kind})" for kind, battery in types.items()])
        raise InputError(f"a data set holds one cell type, not {examples}: choose with --battery")


def _names(recordings: Sequence[Recording]) -> Iterator[str]:
    """Distinct on any file system, and read back from a table as they were written."""
    taken = set(TAKEN_NAMES)
    for recording in recordings:
        name = stem = re.sub(r"[^A-Za-z0-9_-]", "_", recording.battery)[:LONGEST_NAME].lstrip("-")
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        yield name

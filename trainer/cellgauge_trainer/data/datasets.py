"""A data set folder: `cells.csv`, a log for each cell, and `labels.csv`.

Everything that can be wrong with the folder is found here, before any training starts.

    cells.csv    cell, nominal_ah (the same for all), v_min, v_max. Optional: series, chemistry,
                 split (train or test), protocol, temperature_c, cycle_life (as measured)
    labels.csv   cell, start_s, end_s, capacity_ah. Optional: cycle. A charge within that span of
                 the log's time has that capacity
    CELL.csv     the cell's log, or the same with the ending of any other format

`cellgauge export dataset` makes each id safe as a file name, and keeps the original as `battery`.
"""

from __future__ import annotations

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cellgauge.analysis.labels import PLAUSIBLE_SOH
from cellgauge.common.text import some
from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError, explain
from cellgauge.models.manifest import Cell
from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs import read_log, read_table

CELLS, LABELS = "cells.csv", "labels.csv"
TEST_EVERY = 4  # without a `split` column, every fourth labelled cell is held out
_NUMBERS = ("nominal_ah", "v_min", "v_max", "series", "cycle_life", "temperature_c")


@dataclass(frozen=True)
class Labels:
    """The true capacity in spans of time, in order."""

    start_s: Floats
    end_s: Floats
    capacity_ah: Floats
    cycle: Floats

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, which: np.ndarray) -> Labels:
        return Labels(*(column[which] for column in vars(self).values()))

    def at(self, time_s: Floats) -> Floats:
        """The capacity at each time, NaN where there is no label."""
        if not len(self):
            return np.full(len(time_s), np.nan)
        index = np.maximum(np.searchsorted(self.start_s, time_s, side="right") - 1, 0)
        inside = (self.start_s[index] <= time_s) & (time_s <= self.end_s[index])
        return np.where(inside, self.capacity_ah[index], np.nan)


@dataclass(frozen=True)
class CellLog:
    name: str
    path: Path
    ratings: Ratings
    labels: Labels
    is_test: bool
    condition: str
    """Protocol and temperature: cells that share it were cycled alike."""
    cycle_life: float | None
    ambient_c: float | None = None

    def samples(self) -> Samples:
        return read_log(self.path)

    def random(self, seed: int) -> np.random.Generator:
        """This cell's own draws, the same whichever other cells or workers there are."""
        return np.random.default_rng([seed, zlib.crc32(self.name.encode())])


@dataclass(frozen=True)
class Dataset:
    folder: Path
    chemistry: str
    simulated: bool
    cells: list[CellLog]

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def train(self) -> list[CellLog]:
        return [cell for cell in self.cells if not cell.is_test]

    @property
    def test(self) -> list[CellLog]:
        return [cell for cell in self.cells if cell.is_test]

    @property
    def nominal_ah(self) -> float:
        nominal_ah = self.cells[0].ratings.nominal_ah
        assert nominal_ah is not None
        return nominal_ah

    def cell_type(self) -> Cell:
        """What a bundle trained on this set is for."""
        v_mins = [cell.ratings.v_min for cell in self.cells if cell.ratings.v_min is not None]
        v_maxes = [cell.ratings.v_max for cell in self.cells if cell.ratings.v_max is not None]
        if not v_mins or not v_maxes:
            raise InputError(
                f"{self.folder / CELLS} gives no v_min and v_max: add the columns, or pass "
                "--v-min and --v-max"
            )
        return Cell(
            chemistry=self.chemistry,
            nominal_ah=self.nominal_ah,
            v_min=max(v_mins),
            v_max=min(v_maxes),
        )

    def with_limits(self, v_min: float | None, v_max: float | None) -> Dataset:
        """The same set, with these voltage limits where they are given."""
        given = {name: v for name, v in (("v_min", v_min), ("v_max", v_max)) if v is not None}
        cells = [
            replace(cell, ratings=_ratings(cell.ratings.model_dump() | given, cell.name))
            for cell in self.cells
        ]
        return replace(self, cells=cells)


def read_dataset(folder: Path, test_cells: Sequence[str] | None = None) -> Dataset:
    """`test_cells` overrides the `split` column."""
    if not (folder / CELLS).is_file():
        raise InputError(f"{folder} is not a data set: it has no {CELLS}")
    rows: list[dict[str, Any]] = read_table(folder / CELLS, ["cell", "nominal_ah"], _NUMBERS)
    names = [str(row["cell"] or "") for row in rows]
    _check_cells(folder, rows, names)
    labels = _read_labels(folder, names, rows[0]["nominal_ah"])
    held_out = _held_out(folder, rows, [name for name in names if len(labels[name])], test_cells)
    paths = _find_logs(folder, names)
    cells = [
        CellLog(
            name=name,
            path=paths[name],
            ratings=_ratings(row, f"{folder / CELLS}, cell {name}"),
            labels=labels[name],
            is_test=name in held_out,
            condition=f"{row.get('protocol') or ''} {row.get('temperature_c') or ''}".strip(),
            cycle_life=row.get("cycle_life"),
            ambient_c=row.get("temperature_c"),
        )
        for name, row in zip(names, rows, strict=True)
    ]
    chemistry = str(rows[0].get("chemistry") or "unstated")
    return Dataset(folder, chemistry, "simulated" in chemistry.lower(), cells)


def _check_cells(folder: Path, rows: list[dict[str, Any]], names: list[str]) -> None:
    path = folder / CELLS
    if not rows or not all(names):
        raise InputError(f"{path} needs a row for each cell, with its name under `cell`")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path} lists {some(repeated)} more than once")
    if unrated := [name for name, row in zip(names, rows, strict=True) if not row["nominal_ah"]]:
        raise InputError(f"{path} gives no nominal_ah for {some(unrated)}")
    if len(ratings := {row["nominal_ah"] for row in rows}) > 1:
        raise InputError(
            f"{path} mixes cells of {some(f'{ah:g}' for ah in sorted(ratings))} Ah: "
            "make a data set for each cell type"
        )


def _ratings(row: dict[str, Any], where: str) -> Ratings:
    """A data set's `cycle_life` is the life that was measured: the agent must not be told it."""
    keys = Ratings.model_fields.keys() - {"cycle_life", "chemistry"}
    given = {key: row[key] for key in keys if row.get(key) is not None}
    try:
        return Ratings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error)}") from error


def _read_labels(folder: Path, names: list[str], nominal_ah: float) -> dict[str, Labels]:
    path, columns = folder / LABELS, ["start_s", "end_s", "capacity_ah"]
    rows: list[dict[str, Any]] = []
    if path.is_file():
        rows = read_table(path, ["cell", *columns], [*columns, "cycle"])
    spans: dict[str, list[list[float]]] = defaultdict(list)
    for row in rows:
        if row["capacity_ah"] is None:
            continue  # an unlabelled cycle
        if not row["cell"]:
            raise InputError(f"{path}: a label has no name under `cell`")
        if row["start_s"] is None or row["end_s"] is None or row["end_s"] < row["start_s"]:
            raise InputError(f"{path}: a label of {row['cell']} needs start_s, and a later end_s")
        if not PLAUSIBLE_SOH[0] <= row["capacity_ah"] / nominal_ah <= PLAUSIBLE_SOH[1]:
            raise InputError(
                f"{path}: {row['capacity_ah']:g} cannot be the capacity of {row['cell']}, rated "
                f"{nominal_ah:g} Ah: give capacity_ah in Ah"
            )
        own = spans[str(row["cell"])]
        own.append([*(row[column] for column in columns), row.get("cycle") or len(own) + 1])
    if strangers := sorted(set(spans) - set(names)):
        raise InputError(f"{path} names {some(strangers)}, which {CELLS} does not list")
    return {name: Labels(*np.array(sorted(spans[name])).reshape(-1, 4).T) for name in names}


def _held_out(
    folder: Path, rows: list[dict[str, Any]], labelled: list[str], chosen: Sequence[str] | None
) -> set[str]:
    splits = {str(row["cell"]): str(row.get("split") or "").lower() for row in rows}
    if chosen:
        if strangers := sorted(set(chosen) - set(splits)):
            raise InputError(f"{folder / CELLS} does not list the test cell {some(strangers)}")
        return set(chosen)
    if odd := sorted(set(splits.values()) - {"train", "test", ""}):
        raise InputError(f"{folder / CELLS}: split must be train or test, not {some(odd)}")
    if any(splits.values()):
        return {name for name, split in splits.items() if split == "test"}
    return set(labelled[2::TEST_EVERY])  # from the third on, so that two cells both train


def _find_logs(folder: Path, names: list[str]) -> dict[str, Path]:
    """A cell's log bears its name, with any ending."""
    paths = {}
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.name not in (CELLS, LABELS):
            paths[Path(path.name.removesuffix(".gz")).stem] = path
    if missing := [name for name in names if name not in paths]:
        unlisted = sorted(paths[stem].name for stem in set(paths) - set(names))
        hint = f"; {CELLS} does not list {some(unlisted)}" if unlisted else ""
        raise InputError(f"{folder} has no log named after {some(missing)}{hint}")
    return paths

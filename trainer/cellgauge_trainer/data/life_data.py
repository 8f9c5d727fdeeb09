"""A folder of per-cycle records: `cells.csv`, `capacity.parquet` and optionally `qv.parquet`.

cells.csv          cell, nominal_ah, v_min, v_max, cycle_life (blank where not reached).
                   Optional: chemistry, batch, temperature_c, charge_rate_c, discharge_rate_c
capacity.parquet   cell, cycle, capacity_ah
qv.parquet         cell, cycle, voltage_v, and discharge_q_ah or charge_q_ah. A grader needs
                   cycles 2 to 5, and 10, 20, 50 and 100 for its revisions
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

from cellgauge.common.text import some
from cellgauge.errors import InputError
from cellgauge.sources.logs import read_table

CELLS, CAPACITY, CURVES = "cells.csv", "capacity.parquet", "qv.parquet"
NUMERIC = (
    "nominal_ah", "v_min", "v_max", "series", "cycle_life",
    "temperature_c", "charge_rate_c", "discharge_rate_c",
)  # fmt: skip
POSITIVE = ("nominal_ah", "cycle_life", "charge_rate_c", "discharge_rate_c")
CURVE_COLUMNS = ("charge_q_ah", "discharge_q_ah")
GLITCH_SHARE = 1.5  # of nominal: no cell holds that much


@dataclass(frozen=True)
class LifeData:
    name: str
    cells: pd.DataFrame
    """Indexed by `cell`. Has every column of NUMERIC, NaN where blank or absent."""
    capacity: pd.DataFrame
    """`cell`, `cycle`, `capacity_ah`, sorted, without glitches."""
    curves: pd.DataFrame | None
    """`cell`, `cycle`, `voltage_v`, and `charge_q_ah` or `discharge_q_ah` or both."""

    def fade(self, cell: str) -> tuple[np.ndarray, np.ndarray]:
        """One cell's cycles and capacities."""
        rows = self.capacity[self.capacity["cell"] == cell]
        return rows["cycle"].to_numpy(float), rows["capacity_ah"].to_numpy(float)


def read_life_data(folder: Path, *, curves: bool = True) -> LifeData:
    """Read and cross-check the folder. `curves=False` skips the large Q(V) table."""
    cells = read_cells(folder)
    capacity = _capacity(folder / CAPACITY, cells)
    has_curves = curves and (folder / CURVES).exists()
    table = _curves(folder / CURVES, cells) if has_curves else None
    return LifeData(folder.resolve().name, cells, capacity, table)


def read_cells(folder: Path) -> pd.DataFrame:
    """`cells.csv`, indexed by `cell`."""
    path = folder / CELLS
    if not path.is_file():
        raise InputError(f"{path} not found: a data set lists its cells there, one a row")
    cells = pd.DataFrame(read_table(path, ("cell", "nominal_ah"), NUMERIC))
    if cells.empty:
        raise InputError(f"{path} lists no cell")
    for name in NUMERIC:
        cells[name] = cells[name].astype(float) if name in cells else np.nan
    for name in ("cell", "nominal_ah"):
        if cells[name].isna().any():
            raise InputError(
                f"{path}: {name} is blank in data row {cells[name].isna().argmax() + 1}"
            )
    cells = cells.set_index("cell")
    if cells.index.has_duplicates:
        repeated = cells.index[cells.index.duplicated()]
        raise InputError(f"{path} repeats {some(map(repr, repeated))}")
    for name in POSITIVE:
        if len(wrong := cells.index[(cells[name] <= 0) | np.isinf(cells[name])]):
            raise InputError(
                f"{path}: {name} must be above 0, and is not for {some(map(repr, wrong))}"
            )
    return cells


def _capacity(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    table = _parquet(path, cells, ["cycle"])
    if "capacity_ah" not in table:  # such as `q_at_2v_ah`: unambiguous while it is the only one
        in_ah = [name for name in table if name.endswith("_ah")]
        if len(in_ah) != 1:
            raise InputError(f"{path}: no column named capacity_ah")
        table = table.rename(columns={in_ah[0]: "capacity_ah"})
    table = table[["cell", "cycle"]].assign(capacity_ah=_numbers(path, table, "capacity_ah"))
    if len(absent := cells.index.difference(table["cell"].unique())):
        raise InputError(f"{path} has no rows for {some(map(repr, absent))}, which {CELLS} lists")
    share = table["capacity_ah"] / table["cell"].map(cells["nominal_ah"])
    if not 0 < share.median() < GLITCH_SHARE:
        raise InputError(
            f"{path}: capacities are {share.median():.3g} times nominal_ah: give both in Ah"
        )
    table = table[(share > 0) & (share < GLITCH_SHARE)].dropna()
    table = table.drop_duplicates(["cell", "cycle"], keep="last")
    return table.sort_values(["cell", "cycle"], ignore_index=True)


def _curves(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    table = _parquet(path, cells, ["cycle", "voltage_v"])
    if not (present := [name for name in CURVE_COLUMNS if name in table]):
        raise InputError(f"{path}: no column named {' or '.join(CURVE_COLUMNS)}")
    return table.assign(**{name: _numbers(path, table, name) for name in present})


def _parquet(path: Path, cells: pd.DataFrame, numeric: Sequence[str]) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"{path} not found: it needs a row for each cell and cycle")
    try:
        table = pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from error
    table.columns = [str(name).strip().lower() for name in table.columns]
    if missing := [name for name in ("cell", *numeric) if name not in table]:
        raise InputError(f"{path}: no column named {', '.join(missing)}")
    table["cell"] = table["cell"].astype(str).str.strip()
    if len(unlisted := pd.Index(table["cell"].unique()).difference(cells.index)):
        raise InputError(
            f"{path} has rows for {some(map(repr, unlisted))}, which {CELLS} does not list"
        )
    return table.assign(**{name: _numbers(path, table, name) for name in numeric})


def _numbers(path: Path, table: pd.DataFrame, name: str) -> pd.Series:
    try:
        return pd.to_numeric(table[name])
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {name} must hold numbers only: {error}") from error

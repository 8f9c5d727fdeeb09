"""A data set as graders see it: for each checkpoint, a table of cells and their indicators."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cellgauge.errors import InputError
from cellgauge.health.grade.history import CHECKPOINTS, Direction, EarlySweeps, Window
from cellgauge.health.grade.indicators import Indicators, indicators
from cellgauge.health.grade.settings import Envelope
from cellgauge.models.bundle import shipped_bundle, shipped_profiles
from cellgauge.models.manifest import Cell
from cellgauge_trainer.data.life_data import CAPACITY, CELLS, CURVES, read_cells
from cellgauge_trainer.grade import classes, sources
from cellgauge_trainer.grade.options import Bounds, Relative

UNNAMED = "unnamed"
CAPACITY_MARGIN = 0.025  # of nominal
VOLTAGE_MARGIN_V = 0.04
GRADER_TEMPERATURE_MARGIN_K = 10.0
SLOWER, FASTER = 2.0, 1.5  # a taper lowers the mean rate under that of the protocol


@dataclass(frozen=True)
class Cohort:
    name: str
    cells: pd.DataFrame
    cell: Cell | None
    window: Window
    opening: list[float]
    indicators: dict[int, pd.DataFrame]
    """For each checkpoint, the indicators of the cells that reached it."""
    envelope: Envelope

    @property
    def simulated(self) -> bool:
        return bool(self.cells["material"].str.contains("simulated", case=False).any())


def read_cohort(
    folder: Path,
    *,
    cell: Cell | None = None,
    material: str | None = None,
    direction: Direction | None = None,
) -> Cohort:
    """A folder with Q(V) tables or with logs. `cell` gives the agent's voltage grid."""
    cells = _described(read_cells(folder), folder, material)
    cell = cell or _cell_type(cells)
    limits_v = (cell.v_min, cell.v_max) if cell else None
    if (folder / CURVES).exists() or (folder / CAPACITY).exists():
        window, opening, cycles = sources.from_tables(folder, cells, limits_v, direction)
    elif limits_v:
        window, opening, cycles = sources.from_logs(folder, cells, limits_v, direction)
    else:
        raise InputError(f"{folder / CELLS} needs the columns v_min and v_max")
    tables = _indicators(window, cycles)
    if CHECKPOINTS[0] not in tables:
        raise InputError(f"no cell of {folder} has full {window.direction}s in cycles 2 to 5")
    envelope = _envelope(tables[CHECKPOINTS[0]], cycles)
    return Cohort(folder.resolve().name, cells, cell, window, opening, tables, envelope)


def table(
    cohorts: list[Cohort], checkpoint: int, relative: Relative, bounds: Bounds
) -> pd.DataFrame:
    """The cells that reached a checkpoint, with `population`, `label` and their indicators.

    Classes come from all lives, so that they mean the same at every checkpoint.
    """
    cells = pd.concat({cohort.name: cohort.cells for cohort in cohorts})
    cells["population"] = cells["material"]
    if relative is Relative.BATCH:
        cells["population"] += " " + cells["batch"]
    cells["label"] = classes.classify(cells["cycle_life"], cells["population"], bounds)
    reached = {c.name: c.indicators[checkpoint] for c in cohorts if checkpoint in c.indicators}
    if not reached:
        raise InputError(f"no cell has a curve at cycle {checkpoint}")
    values = pd.concat(reached)
    return cells.drop(columns=values.columns, errors="ignore").join(values, how="inner")


def _cell_type(cells: pd.DataFrame) -> Cell | None:
    """The commonest in the table. Voltage limits that it lacks are those of a shipped profile."""
    own = cells[cells["material"] == cells["material"].mode()[0]]
    chemistry = own["material"].iloc[0]
    nominal_ah, v_min, v_max = own[["nominal_ah", "v_min", "v_max"]].median()
    if v_min >= 0 and v_max > v_min:
        return Cell(chemistry=chemistry, nominal_ah=nominal_ah, v_min=v_min, v_max=v_max)
    for profile in shipped_profiles():
        cell = shipped_bundle(profile).manifest.cell
        if cell and cell.nominal_ah == nominal_ah and chemistry.startswith(cell.chemistry):
            return cell
    return None


def _described(cells: pd.DataFrame, folder: Path, material: str | None) -> pd.DataFrame:
    text = (
        cells.reindex(columns=["chemistry", "batch"]).astype("string").fillna(UNNAMED).astype(str)
    )
    text = text.apply(lambda names: names.groupby(names.str.casefold()).transform("first"))
    cells = cells.assign(material=text["chemistry"], batch=text["batch"])
    if material is None:
        return cells
    if not (chosen := cells["material"].str.casefold() == material.casefold()).any():
        known = ", ".join(cells["material"].unique())
        raise InputError(f"{folder / CELLS} has no chemistry {material!r}, only {known}")
    return cells[chosen]


def _indicators(window: Window, cycles: dict[str, list[sources.Cycle]]) -> dict[int, pd.DataFrame]:
    rows: dict[int, dict[str, Indicators]] = {checkpoint: {} for checkpoint in CHECKPOINTS}
    for name, own in cycles.items():
        history = EarlySweeps(window=window)
        for cycle in own:
            history.add(cycle.number, cycle.capacity, cycle.curve)
            for checkpoint, done in rows.items():
                if cycle.curve is not None and name not in done and history.reaches(checkpoint):
                    done[name] = indicators(history, cycle.curve)
    return {
        checkpoint: pd.DataFrame(list(done.values()), index=pd.Index(list(done), name="cell"))
        for checkpoint, done in rows.items()
        if done
    }


def _envelope(new: pd.DataFrame, cycles: dict[str, list[sources.Cycle]]) -> Envelope:
    def span(values: pd.Series, margin: float) -> tuple[float, float] | None:
        if values.isna().all():
            return None
        return round(values.min() - margin, 3), round(values.max() + margin, 3)

    first = [cycles[name][0] for name in new.index]
    rates_c = span(pd.Series([cycle.rate_c for cycle in first]), 0.0)
    return Envelope.model_validate(
        {
            "capacity": span(new["first_capacity"], CAPACITY_MARGIN),
            "middle_v": span(new["middle_v"], VOLTAGE_MARGIN_V),
            "rate_c": rates_c and (round(rates_c[0] / SLOWER, 3), round(rates_c[1] * FASTER, 3)),
            "temperature_c": span(
                pd.Series([cycle.temperature_c for cycle in first]), GRADER_TEMPERATURE_MARGIN_K
            ),
        }
    )

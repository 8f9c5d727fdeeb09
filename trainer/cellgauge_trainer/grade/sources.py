"""The early cycles of a data set's cells, on the agent's grid, from Q(V) tables or from logs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge, Phase
from cellgauge.features.sweep import GRID_POINTS
from cellgauge.health.capacity.tracker import CapacityState, CapacityTracker
from cellgauge.health.grade.history import (
    CHECKPOINTS,
    FIRST_GRADED_CYCLE,
    LANDMARK_CYCLES,
    OUTLINE_BANDS,
    Direction,
    Window,
    last_stand_in,
)
from cellgauge.health.grade.tracker import Count
from cellgauge.health.observation import Observation
from cellgauge.samples import Floats, Samples
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.life_data import CURVES, read_life_data

DIRECTIONS: tuple[Direction, ...] = ("discharge", "charge")  # in the agent's order of preference
LAST_CYCLE = last_stand_in(CHECKPOINTS[-1])
OPENING_SHARE = 0.06  # of nominal: the most of a curve that a typical one may stand in for
PIECE_SAMPLES = 4096
CROSSED_BY = 0.95  # the window holds the voltages that this share of the full sweeps cross


@dataclass(frozen=True)
class Cycle:
    number: int
    capacity: float
    curve: Floats | None
    rate_c: float
    temperature_c: float


class EarlyCycles(NamedTuple):
    window: Window
    opening: list[float]
    cycles: dict[str, list[Cycle]]


def from_tables(
    folder: Path, cells: pd.DataFrame, limits_v: tuple[float, float] | None, way: Direction | None
) -> EarlyCycles:
    """From `qv.parquet`. Without `limits_v`, the grid spans the table's own voltages."""
    data = read_life_data(folder)
    if data.curves is None:
        raise InputError(f"{folder / CURVES} not found: a grade needs the early Q(V) curves")
    direction = _direction(folder, way, [d for d in DIRECTIONS if f"{d}_q_ah" in data.curves])
    column = f"{direction}_q_ah"
    table = data.curves[data.curves["cycle"].between(FIRST_GRADED_CYCLE, LAST_CYCLE)]
    table = table[table["cell"].isin(cells.index)].dropna(subset=["voltage_v", column])
    spans = table.groupby(["cell", "cycle"])["voltage_v"].agg(["min", "max"])
    low_v, high_v = spans["min"].quantile(CROSSED_BY), spans["max"].quantile(1 - CROSSED_BY)
    v_min, v_max = limits_v or (low_v, high_v)
    grid_v = np.linspace(v_min, v_max, GRID_POINTS)
    margin_v = (grid_v[1] - grid_v[0]) / 2  # a cycler stops on its limit, and may not cross it
    window = _window(direction, grid_v[(grid_v > low_v + margin_v) & (grid_v < high_v - margin_v)])
    stored = set(table["cycle"].unique())
    window = window.model_copy(
        update={"landmarks": tuple(n for n in LANDMARK_CYCLES if n in stored)}
    )
    cycles = {}
    for name, rows in table.sort_values("voltage_v").groupby("cell"):
        cell = cells.loc[name]
        cut = {
            int(number): window.cut(own["voltage_v"].to_numpy(float), own[column].to_numpy(float))
            for number, own in rows.groupby("cycle")
        }
        curves = {n: q / cell["nominal_ah"] for n, q in cut.items() if q is not None and q[-1] > 0}
        conditions = cell[f"{direction}_rate_c"], cell["temperature_c"]
        cycles[name] = [
            Cycle(number, capacity, curves.get(number), *conditions)
            for number, capacity in _capacities(curves, *data.fade(name)).items()
        ]
    opening = _opening([cycle.curve for own in cycles.values() for cycle in own])
    return EarlyCycles(window, opening, cycles)


def from_logs(
    folder: Path, cells: pd.DataFrame, limits_v: tuple[float, float], way: Direction | None
) -> EarlyCycles:
    """From telemetry, through the agent's kernels."""
    seen: dict[Direction, list[tuple[str, int, Observation]]] = {d: [] for d in DIRECTIONS}
    for cell in read_dataset(folder).with_limits(*limits_v).cells:
        if cell.name in cells.index:
            for direction, number, observation in _full_sweeps(cell.samples(), cell.ratings):
                seen[direction].append((cell.name, number, observation))
    direction = _direction(folder, way, [d for d in DIRECTIONS if seen[d]])
    sweeps = [observation.sweep for *_, observation in seen[direction]]
    crossed = np.mean([np.isfinite(sweep.q_ah) for sweep in sweeps], axis=0) >= CROSSED_BY
    crossed[[0, -1]] = False  # a cycler stops on its limit, and may not cross it
    window = _window(direction, sweeps[0].grid_v[crossed], whole_sweeps=True)
    nominal_ah = cells["nominal_ah"].iloc[0]  # a folder of logs has one cell type
    opening = _opening([window.cut(sweep.grid_v, sweep.q_ah / nominal_ah) for sweep in sweeps])
    cycles: dict[str, list[Cycle]] = {}
    for name, number, observation in seen[direction]:
        sweep = observation.sweep
        if reading := window.read(observation, nominal_ah, opening):
            curve, capacity = reading
            temperature_c = np.nan if sweep.temperature_c is None else sweep.temperature_c
            cycle = Cycle(number, capacity, curve, sweep.mean_current_a / nominal_ah, temperature_c)
            cycles.setdefault(name, []).append(cycle)
    return EarlyCycles(window, opening, cycles)


def _full_sweeps(log: Samples, ratings: Ratings) -> Iterator[tuple[Direction, int, Observation]]:
    extractor, capacity = Extractor(ratings), CapacityTracker(ratings, None, CapacityState())
    counts = {direction: Count() for direction in DIRECTIONS}
    for phase in _phases(log, extractor):
        if not isinstance(phase, Charge | Discharge):
            continue
        observation = capacity.update(phase, None).observation
        direction: Direction = "charge" if isinstance(phase, Charge) else "discharge"
        count = counts[direction]
        count.advance(phase.charge_ah / (ratings.nominal_ah or np.inf), full=observation.whole)
        if count.cycles > LAST_CYCLE:
            return
        if observation.whole and count.cycles >= FIRST_GRADED_CYCLE:
            yield direction, int(count.cycles), observation


def _phases(log: Samples, extractor: Extractor) -> Iterator[Phase]:
    """Piece by piece, since only the start of a whole life's log is wanted."""
    for start in range(0, len(log), PIECE_SAMPLES):
        yield from extractor.feed(log[start : start + PIECE_SAMPLES])
    yield from extractor.finish()


def _opening(curves: list[Floats | None]) -> list[float]:
    if not (known := [curve for curve in curves if curve is not None]):
        return [0.0]
    typical = np.maximum.accumulate(np.median(known, axis=0))
    return typical[typical <= OPENING_SHARE].round(5).tolist()


def _capacities(curves: dict[int, Floats], numbers: Floats, fade_ah: Floats) -> dict[int, float]:
    """The charge across the window. Between curves it follows the capacity table."""
    capacities = {number: float(curve[-1]) for number, curve in curves.items()}
    if capacities and len(numbers):
        ratios = list(capacities.values()) / np.interp(list(capacities), numbers, fade_ah)
        scaled = fade_ah * np.interp(numbers, list(capacities), ratios)
        between = (numbers > min(capacities)) & (numbers < max(capacities))
        filled = zip(numbers[between].astype(int).tolist(), scaled[between].tolist(), strict=True)
        capacities = dict(filled) | capacities
    return dict(sorted(capacities.items()))


def _direction(folder: Path, wanted: Direction | None, present: list[Direction]) -> Direction:
    if not present or (wanted and wanted not in present):
        raise InputError(
            f"{folder} holds no full {wanted or 'charge or discharge'} among its early cycles: "
            "check the ratings and --curves"
        )
    return wanted or present[0]


def _window(direction: Direction, grid_v: Floats, *, whole_sweeps: bool = False) -> Window:
    if len(grid_v) < OUTLINE_BANDS:
        raise InputError(
            f"the {direction}s of cycles {FIRST_GRADED_CYCLE} to {LAST_CYCLE} share too few "
            "voltages between v_min and v_max: check those, and that voltages are in V per cell"
        )
    return Window(
        direction=direction,
        low_v=grid_v[0],
        high_v=grid_v[-1],
        points=len(grid_v),
        whole_sweeps=whole_sweeps,
    )

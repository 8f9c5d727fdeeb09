"""Puts cells through the agent, to be scored."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Discharge
from cellgauge.health.observation import Observation, Reading
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge.monitor import Monitor
from cellgauge.results import Result
from cellgauge_trainer.datasets import CellLog, read_dataset
from cellgauge_trainer.parallel import Workers
from cellgauge_trainer.trajectory.curves import FadeCurve, is_life_data, read_curves
from cellgauge_trainer.trajectory.evaluation import Run, report
from cellgauge_trainer.trajectory.tables import Table

LABEL_SD_SOH = 0.003
_NO_SWEEP = Discharge(
    start_s=0.0, end_s=0.0, charge_ah=0.0, before_v=None, start_v=0.0, end_v=0.0, next_v=0.0,
    mean_current_a=0.0, end_current_a=0.0, temperature_c=None, odometer_ah=0.0, stretch=0,
    grid_v=np.empty(0), q_ah=np.empty(0),
)  # fmt: skip


def score(
    folder: Path,
    profile: str | None,
    *,
    all_cells: bool = False,
    of_first: bool = False,
    plots: Path | None = None,
    workers: Workers | None = None,
) -> Table:
    """Logs go through the whole agent, and per-cycle capacities straight to its forecast."""
    curves, workers = read_curves(folder, of_first=of_first), workers or Workers()
    chosen = curves if all_cells else [curve for curve in curves if curve.held_out] or curves
    if is_life_data(folder):
        runs = workers.map(partial(run_capacities, profile=profile), chosen, "Forecasting")
    else:
        cells = {cell.name: cell for cell in read_dataset(folder).cells}
        jobs = [(cells[curve.cell], curve) for curve in chosen]
        runs = workers.map(partial(run_log, profile=profile), jobs, "Forecasting")
    return report(folder.resolve().name, runs, curves, plots)


def run_log(job: tuple[CellLog, FadeCurve], profile: str | None) -> Run:
    cell, curve = job
    ratings = cell.ratings.model_copy(update={"nominal_ah": curve.nominal_ah})
    monitor = Monitor("cell", ratings, _bundle(profile))
    return Run.of(curve, cell.labels.end_s, monitor.feed(cell.samples()) + monitor.finish())


def run_capacities(curve: FadeCurve, profile: str | None) -> Run:
    """The cycle number serves as the clock."""
    ratings, sd_ah = Ratings(nominal_ah=curve.nominal_ah), LABEL_SD_SOH * curve.nominal_ah
    tracker = TrajectoryTracker(ratings, _bundle(profile), TrajectoryState())
    results: list[Result] = []
    for cycle, soh in zip(curve.cycles.tolist(), curve.soh.tolist(), strict=True):
        reading, sweep = Reading(soh * curve.nominal_ah, sd_ah), replace(_NO_SWEEP, end_s=cycle)
        results += tracker.update(Observation(sweep, cycle, False, reading, reading))
    return Run.of(curve, curve.cycles, results)


def _bundle(profile: str | None) -> Bundle | None:
    return load_bundle(profile) if profile else None

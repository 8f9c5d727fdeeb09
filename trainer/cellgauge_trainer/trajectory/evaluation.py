"""Scores published forecasts against true fade curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgauge.health.trajectory.history.knee import KNEE
from cellgauge.results import AlertResult, Result, TrajectoryResult
from cellgauge.samples import Floats
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.trajectory.baselines import BASELINES
from cellgauge_trainer.trajectory.curves import FadeCurve, from_labels
from cellgauge_trainer.trajectory.plots import draw
from cellgauge_trainer.trajectory.tables import Table, Value

SHARES = (0.25, 0.5, 0.75)
FIRST_SCORED_CYCLE = 10


@dataclass(frozen=True)
class Run:
    """What the agent said of one cell."""

    curve: FadeCurve
    forecasts: list[TrajectoryResult | None]
    """Those that stood at each of SHARES of life, unless `unknown` or too early to score."""
    knee_cycle: float | None

    @classmethod
    def of(cls, curve: FadeCurve, ends_s: Floats, results: Sequence[Result]) -> "Run":
        """`ends_s` dates the curve's cycles. Only the scorer knows the life: the agent ran on."""
        said = [result for result in results if isinstance(result, TrajectoryResult)]
        cycles = np.round(np.array(SHARES) * (curve.life() or 0))
        counts = np.searchsorted(
            [result.time_s for result in said], np.interp(cycles, curve.cycles, ends_s), "right"
        )
        counts[cycles < FIRST_SCORED_CYCLE] = 0
        forecasts = [said[n - 1] if n and said[n - 1].status == "ok" else None for n in counts]
        knees_s = [r.time_s for r in results if isinstance(r, AlertResult) and r.code == KNEE]
        knee_cycle = float(np.interp(knees_s[0], ends_s, curve.cycles)) if knees_s else None
        return cls(curve, forecasts, knee_cycle)


def evaluate(dataset: Dataset, results: dict[str, list[Result]], plots: Path | None) -> str:
    """A Markdown table for the cells in `results`, and their forecasts drawn into `plots`."""
    curves = from_labels(dataset)
    ends_s = {cell.name: cell.labels.end_s for cell in dataset.cells}
    runs = [Run.of(c, ends_s[c.cell], results[c.cell]) for c in curves if c.cell in results]
    return report(dataset.name, runs, curves, plots).markdown()


def report(
    name: str, runs: Sequence[Run], curves: Sequence[FadeCurve], plots: Path | None
) -> Table:
    """The baselines learn from the curves that are not scored, or else from all but the cell."""
    scored = {run.curve.cell for run in runs}
    known = [curve for curve in curves if curve.cell not in scored] or curves
    runs = [run for run in runs if run.curve.life()]
    columns = ["At this share of life", *(f"{share:.0%}" for share in SHARES)]
    if not runs:
        return Table(f"No scored cell of {name} reaches its end of life.", columns, [])
    if plots:
        draw(name, [(run.curve, run.forecasts) for run in runs], plots)

    lives = np.array([[run.curve.life()] for run in runs], dtype=float)
    figures = np.array([[_figures(run.curve, at) for at in run.forecasts] for run in runs])
    low, end, high, curve_error = figures.transpose(2, 0, 1)
    answered, scored_points = np.isfinite(end), np.round(lives * SHARES) >= FIRST_SCORED_CYCLE
    rows: list[list[Value]] = [["Life error, %", *_means(100 * np.abs(end / lives - 1))]]
    for label, baseline in BASELINES.items():
        guesses = [
            [baseline(run.curve, share * life, _without(known, run.curve)) for share in SHARES]
            for run, (life,) in zip(runs, lives, strict=True)
        ]
        errors = np.where(scored_points, 100 * np.abs(guesses / lives - 1), np.nan)
        rows.append([f"- {label}", *_means(errors)])
    rows += [
        ["Cells with a forecast", *answered.sum(axis=0).tolist()],
        ["Lives inside the 90% band", *((low <= lives) & (lives <= high)).sum(axis=0).tolist()],
        ["Width of the band, % of life", *_means(100 * (high - low) / lives)],
        ["Capacity MAPE of the curve, %", *_means(curve_error)],
    ]
    return Table(f"End of life on {len(runs)} cells of {name}. {_knees(runs)}", columns, rows)


def _figures(curve: FadeCurve, forecast: TrajectoryResult | None) -> Floats:
    """The band's ends and middle, and the error of the curve up to the true end of life."""
    if forecast is None:
        return np.full(4, np.nan)
    error = np.nan
    ahead = (curve.cycles > forecast.cycles) & (curve.cycles <= (curve.life() or 0))
    if forecast.curve and ahead.any():
        points = np.array([(point.cycle, point.capacity_ah) for point in forecast.curve])
        soh = np.interp(curve.cycles[ahead], *points.T) / curve.nominal_ah
        error = 100 * float(np.mean(np.abs(soh / curve.steady_soh[ahead] - 1)))
    return np.array([forecast.eol_low, forecast.eol_cycle, forecast.eol_high, error], dtype=float)


def _knees(runs: Sequence[Run]) -> str:
    shares = [cycle / (run.curve.life() or 1) for run in runs if (cycle := run.knee_cycle)]
    if not shares:
        return "No knee alert."
    return f"A knee alert on {len(shares)}, at a median {np.median(shares):.0%} of life."


def _without(curves: Sequence[FadeCurve], curve: FadeCurve) -> list[FadeCurve]:
    return [other for other in curves if other.cell != curve.cell]


def _means(values: Floats) -> list[float]:
    known = [column[np.isfinite(column)] for column in values.T]
    return [float(column.mean()) if column.size else np.nan for column in known]

"""Forecasts, drawn over the true curves."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellgauge.results import TrajectoryResult
from cellgauge.units import EOL_SOH
from cellgauge_trainer.trajectory.curves import FadeCurve

MOST_CELLS = 12
COLUMNS = 3
COLOURS = ("#0072b2", "#e69f00", "#009e73")  # apart with any colour vision

Forecasts = Sequence[TrajectoryResult | None]


def draw(name: str, cells: Sequence[tuple[FadeCurve, Forecasts]], folder: Path) -> Path:
    """Of many cells, an even sample from the shortest life to the longest."""
    ordered = sorted(cells, key=lambda cell: cell[0].life() or 0)
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_CELLS)).round().astype(int)
    columns, rows = min(len(picks), COLUMNS), math.ceil(len(picks) / COLUMNS)
    figure = Figure(figsize=(4.4 * columns, 3.2 * rows), layout="constrained")
    for place, pick in enumerate(picks, 1):
        _draw_cell(figure.add_subplot(rows, columns, place), *ordered[pick])
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"trajectory-{re.sub(r'[^A-Za-z0-9._-]+', '-', name)}.png"
    figure.savefig(path, dpi=110)
    return path


def _draw_cell(axes: Axes, curve: FadeCurve, forecasts: Forecasts) -> None:
    axes.plot(curve.cycles, curve.soh * curve.nominal_ah, color="black", lw=1.2, label="true")
    axes.axhline(EOL_SOH * curve.nominal_ah, color="grey", lw=0.8, ls=":")
    for forecast, colour in zip(forecasts, COLOURS, strict=True):
        if forecast and forecast.curve:
            points = [(p.cycle, p.low_ah, p.capacity_ah, p.high_ah) for p in forecast.curve]
            cycles, low_ah, median_ah, high_ah = np.array(points).T
            axes.fill_between(cycles, low_ah, high_ah, color=colour, alpha=0.15, lw=0)
            axes.plot(cycles, median_ah, color=colour, label=f"from cycle {forecast.cycles:.0f}")
    axes.set(
        xlabel="cycle",
        ylabel="capacity, Ah",
        xlim=(0, 1.4 * (curve.life() or curve.cycles[-1])),
        ylim=np.array([EOL_SOH - 0.05, curve.steady_soh.max() + 0.02]) * curve.nominal_ah,
    )
    axes.set_title(curve.cell, parse_math=False)
    axes.legend(fontsize="small", frameon=False, loc="lower left")

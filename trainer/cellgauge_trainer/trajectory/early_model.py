"""Trains and scores life from the change in discharge Q(V) over the first 100 cycles."""

from dataclasses import dataclass

import numpy as np
import torch
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from cellgauge.health.trajectory.early_life import delta_q
from cellgauge.health.trajectory.early_life.delta_q import SUMMARIES, EarlySettings
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge.units import Z90
from cellgauge_trainer.bundle.export import to_onnx
from cellgauge_trainer.data.life_data import LifeData
from cellgauge_trainer.trajectory.curves import held_out
from cellgauge_trainer.trajectory.networks import spread, tensor
from cellgauge_trainer.trajectory.records import widened_range
from cellgauge_trainer.trajectory.tables import Table, Value

COLUMN = "discharge_q_ah"
LEAST_CELLS = 15
# Regressions to average: how many of the summaries each reads, and how it weighs the shape.
MEMBERS = ((SUMMARIES, 0.15), (2, 0.3), (4, 0.0))
PENALTIES = np.logspace(-2, 3, 20)
NEW_BATCH_ERROR = 1.5  # cells left out come from the training batches; a user's will not
SHORTEST_SCORED_CYCLES = 2 * delta_q.LAST_CYCLE  # as published: such a cell is already failing


@dataclass(frozen=True)
class Early:
    graph: bytes
    settings: EarlySettings
    probe: Floats
    scores: Table


def early_cells(data: LifeData, ends_v: list[float]) -> dict[str, Floats]:
    """The agent's inputs for each cell that has a life and both curves."""
    if data.curves is None or COLUMN not in data.curves:
        return {}
    compared = (delta_q.REFERENCE_CYCLE, delta_q.LAST_CYCLE)
    table = data.curves[data.curves["cycle"].isin(compared)].dropna(subset=[COLUMN])
    curves = dict(iter(table.sort_values("voltage_v").groupby(["cell", "cycle"])))
    inputs = {}
    for cell, row in data.cells.dropna(subset=["cycle_life"]).iterrows():
        cycles, capacity_ah = data.fade(cell)
        seen = (cycles >= delta_q.FIRST_CYCLE) & (cycles <= delta_q.LAST_CYCLE)
        pair = [curves[cell, cycle] for cycle in compared if (cell, cycle) in curves]
        if len(pair) == 2 and seen.sum() >= delta_q.LEAST_DISCHARGES:
            before, after = (delta_q.on_grid(c["voltage_v"], c[COLUMN], ends_v) for c in pair)
            soh, change = (
                capacity_ah[seen] / row["nominal_ah"],
                (after - before) / row["nominal_ah"],
            )
            inputs[cell] = delta_q.early_inputs(cycles[seen], soh, change)
    return inputs


def train_early(data: LifeData, ends_v: list[float]) -> Early | None:
    """Ridge regressions on log life. None if too few training cells have the curves."""
    inputs = early_cells(data, ends_v)
    cells = [cell for cell in inputs if not held_out(data, cell)]
    if len(cells) < LEAST_CELLS:
        return None
    rows = np.array([inputs[cell] for cell in cells])
    log_lives = np.log(data.cells["cycle_life"][cells].to_numpy())
    scales = [_scale(rows, *member) for member in MEMBERS]
    fits = [RidgeCV(PENALTIES).fit(rows * scale, log_lives) for scale in scales]
    unseen = np.mean(
        [
            cross_val_predict(RidgeCV(PENALTIES), rows * scale, log_lives, cv=LeaveOneOut())
            for scale in scales
        ],
        axis=0,
    )
    weights = np.mean([fit.coef_ * scale for fit, scale in zip(fits, scales, strict=True)], axis=0)
    layer = torch.nn.Linear(len(weights), 1)
    bias = np.mean([fit.intercept_ for fit in fits])
    layer.load_state_dict({"weight": tensor([weights]), "bias": tensor([bias])})
    # A straight line in log life runs wild beyond the lives that it has seen.
    model = torch.nn.Sequential(layer, torch.nn.Hardtanh(0.0, float(log_lives.max())))
    low, high = widened_range(rows[:, :SUMMARIES])
    rate_c = data.cells["discharge_rate_c"][cells].median()
    settings = EarlySettings(
        log_errors=[round(NEW_BATCH_ERROR * float(np.std(unseen - log_lives)), 4)],
        low=low,
        high=high,
        discharge_rate_c=rate_c if np.isfinite(rate_c) else None,
        voltages_v=(ends_v[0], ends_v[1]),
    )
    graph = to_onnx(model, rows)
    return Early(graph, settings, rows.mean(axis=0), _scores(data, inputs, cells, graph, settings))


def _scale(rows: Floats, summaries: int, shape: float) -> Floats:
    scale = np.full(rows.shape[1], shape)
    scale[:SUMMARIES] = (np.arange(SUMMARIES) < summaries) / spread(rows[:, :SUMMARIES])
    return scale


def _scores(
    data: LifeData,
    inputs: dict[str, Floats],
    trained: list[str],
    graph: bytes,
    settings: EarlySettings,
) -> Table:
    lives, network = data.cells["cycle_life"], Network(graph, delta_q.EARLY_MODEL)
    line = np.polyfit([inputs[cell][0] for cell in trained], np.log(lives[trained]), 1)
    tested = [c for c in inputs if c not in trained and lives[c] >= SHORTEST_SCORED_CYCLES]
    table: list[list[Value]] = []
    for split, cells in data.cells.loc[tested].groupby("split") if tested else ():
        rows, truth = np.array([inputs[cell] for cell in cells.index]), lives[cells.index]
        predicted = np.exp(network(rows)[:, 0])
        guesses = predicted, np.exp(np.polyval(line, rows[:, 0])), lives[trained].mean()
        held = np.abs(np.log(predicted / truth)) <= Z90 * settings.log_errors[0]
        table.append(
            [
                str(split),
                len(cells),
                *(float(np.sqrt(np.mean((guess - truth) ** 2))) for guess in guesses),
                100 * float(np.mean(np.abs(predicted / truth - 1))),
                int(held.sum()),
                sum(settings.covers(row[:SUMMARIES]) for row in rows),
            ]
        )
    columns = ["Test set", "Cells", "RMSE", "Variance of the change alone", "Always the mean life"]
    columns += ["Mean error, %", "Inside the band", "Inside the training range"]
    return Table(f"Life from 100 cycles on {data.name}; RMSE in cycles.", columns, table)

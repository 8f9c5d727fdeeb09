"""The shipped models on real cells that they never saw. The bounds guard against regressions."""

import numpy as np
import pytest

from cellgauge.monitor import Monitor
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.life_data import read_life_data
from cellgauge_trainer.studies.temperatures import score_transfer
from cellgauge_trainer.trajectory.curves import from_labels
from cellgauge_trainer.trajectory.runs import run_log
from tests.support.fading import forecasts


def test_a_fast_charged_cell_is_forecast_from_its_step_features(data):
    dataset = read_dataset(data / "logs/attia_lfp")
    curve = next(curve for curve in from_labels(dataset) if curve.held_out)
    run = run_log((dataset.test[0], curve), "lfp-1100mah")
    errors = np.abs([forecast.eol_cycle / run.curve.life() - 1 for forecast in run.forecasts])
    assert (errors < [0.2, 0.15, 0.08]).all()
    assert all("step_drift" in forecast.method for forecast in run.forecasts)
    assert 0.5 < run.knee_cycle / run.curve.life() < 1


def test_a_cell_cycled_far_past_its_end_is_reported_as_spent(data):
    dataset = read_dataset(data / "logs/calce_lco")
    cell, curve = dataset.cells[0], from_labels(dataset)[0]
    result = forecasts(Monitor("b", cell.ratings).feed(cell.samples()))[-1]
    assert result.past_eol
    assert result.eol_cycle == pytest.approx(curve.life(), rel=0.1)


def test_the_transfer_between_temperatures_meets_its_target(data):
    table = score_transfer(read_life_data(data / "life/tbsi"), [25, 55], 200)
    assert table.rows[0][1] < 1.2

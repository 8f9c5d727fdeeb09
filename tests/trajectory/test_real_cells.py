"""The shipped models on real cells that they never saw. The bounds guard against regressions."""

import numpy as np

from cellgauge_trainer.datasets import read_dataset
from cellgauge_trainer.life_data import read_life_data
from cellgauge_trainer.trajectory.curves import from_labels
from cellgauge_trainer.trajectory.runs import run_log
from cellgauge_trainer.trajectory.temperatures import score_transfer


def run_first(cells, dataset, profile):
    curves = {curve.cell: curve for curve in from_labels(dataset)}
    return run_log((cells[0], curves[cells[0].name]), profile)


def test_a_fast_charged_cell_is_forecast_from_its_step_features(data):
    dataset = read_dataset(data / "logs/attia_lfp")
    run = run_first(dataset.test, dataset, "lfp-1100mah")
    errors = np.abs([forecast.eol_cycle / run.curve.life() - 1 for forecast in run.forecasts])
    assert (errors < [0.2, 0.15, 0.08]).all()
    assert all("step_drift" in forecast.method for forecast in run.forecasts)
    assert 0.5 < run.knee_cycle / run.curve.life() < 1


def test_a_cell_with_no_profile_gets_a_band_that_holds(data):
    dataset = read_dataset(data / "logs/calce_lco")
    run = run_first(dataset.cells, dataset, None)
    assert all(at.eol_low < run.curve.life() < at.eol_high for at in run.forecasts)


def test_the_transfer_between_temperatures_meets_its_target(data):
    table = score_transfer(read_life_data(data / "life/tbsi"), [25, 55], 200)
    assert table.rows[0][1] < 1.2

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cellgauge.models.bundle import Bundle
from cellgauge_trainer import cli
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.simulated import write_dataset
from cellgauge_trainer.stretch import rules
from cellgauge_trainer.stretch.ageing import new_cells
from cellgauge_trainer.stretch.calibration import Trial, calibrate
from cellgauge_trainer.stretch.cell import MOST_STEPS, RUN, STEP, charge, stored_at
from cellgauge_trainer.stretch.electrodes import Electrodes
from tests.support.commands import run

X = np.linspace(0, 1, 50)
CURVES = {
    "low": ("cathode", "NMC", 3.5 + 0.8 * X),
    "high": ("cathode", "LCO", 4.3 - 0.3 * X),  # against stoichiometry, so falling
    "carbon": ("anode", "Graphite", 0.08 + 0.1 * (1 - X) + np.exp(-30 * X)),
}


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    index = [(name, kind, material) for name, (kind, material, _) in CURVES.items()]
    pd.DataFrame(index, columns=["curve", "kind", "material"]).to_csv(folder / "index.csv")
    points = [pd.DataFrame({"curve": n, "x": X, "voltage_v": c[2]}) for n, c in CURVES.items()]
    pd.concat(points).to_parquet(folder / "curves.parquet")
    return folder


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data") / "cells"
    write_dataset(folder, 1, life_cycles=30)
    return folder


def train(*arguments):
    return run("stretch", *arguments, main=cli.main)


def test_the_rule_keeps_two_cycles_and_then_one_stretch_of_each_charge(cells):
    cell = read_dataset(cells).cells[0]
    cut, nominal_ah = rules.long_fragments(cell, cell.random(0)), cell.ratings.nominal_ah
    assert cut.whole.current_a.min() < 0
    assert np.diff(cut.whole.time_s).max() < 300  # or no count would span the rests
    assert cut.whole.time_s[-1] <= cell.labels.end_s[2]
    ends_s = [cut.whole.time_s[-1], *(stretch.time_s[-1] for stretch in cut.stretches)]
    for stretch, after_s in zip(cut.stretches, ends_s, strict=False):
        assert stretch.time_s[0] - after_s >= 4 * 3600 - 1e-6
        assert stretch.current_a.min() > 0
        passed_ah = np.trapezoid(stretch.current_a, stretch.time_s) / 3600
        assert 0.3 < passed_ah / nominal_ah <= 0.6
    assert not cut.scored[0]
    assert cut.scored.sum() > 20
    assert cut.capacity_ah[cut.scored].min() >= 0.75 * nominal_ah


def test_a_simulated_charge_tapers_at_the_limit_and_fills_the_capacity(curves):
    random, electrodes, count = np.random.default_rng(0), Electrodes(curves), 30
    new = new_cells([electrodes.draw(random) for _ in range(count)], np.full(count, 0.1), random)
    runs, slow_c = np.zeros(count, RUN), np.full(count, 0.02)
    runs["offered_c"], runs["cut_off_c"], runs["ambient_c"] = 1.0, slow_c, 25.0
    runs["empty"], runs["last"] = stored_at(new, new["v_min"].copy(), -slow_c), MOST_STEPS
    charge(new, runs)
    assert STEP * runs["last"] == pytest.approx(1.0, abs=0.04)  # a taper still lags
    assert runs["voltage_v"].max(axis=1) == pytest.approx(new["v_max"])
    assert (runs["rate_c"][np.arange(count), runs["last"] - 1] < 1).all()


def test_a_material_that_is_left_out_shapes_no_electrode(curves, tmp_path):
    index = pd.read_csv(curves / "index.csv")
    index[index.material != "LCO"].to_csv(tmp_path / "index.csv")
    (tmp_path / "curves.parquet").write_bytes((curves / "curves.parquet").read_bytes())

    def drawn(electrodes):
        return [electrodes.draw(np.random.default_rng(seed)).cathode_v for seed in range(20)]

    assert np.array_equal(drawn(Electrodes(curves, ["LCO"])), drawn(Electrodes(tmp_path)))
    assert not np.array_equal(drawn(Electrodes(curves)), drawn(Electrodes(tmp_path)))


def test_calibration_finds_an_understated_change_and_tells_noise_from_bias():
    random, count = np.random.default_rng(0), 3000
    ratios = random.uniform(0.7, 1.0, count)
    error = random.normal(0, 0.03, (count, 1)) + random.normal(0, 0.02, (count, 4))
    outputs = np.full((count, 4, 4), 0.01)
    outputs[..., 0] = 1 + (ratios[:, None] + error - 1) / 1.2
    trial = Trial("made up", outputs, ratios)
    settings = calibrate([trial])
    assert settings.gain == pytest.approx(1.2, abs=0.02)
    assert settings.noise_factor == pytest.approx(2.0, abs=0.1)
    assert settings.least_bias == pytest.approx(0.028, abs=0.004)
    assert trial.held(settings) == pytest.approx(0.9, abs=0.02)
    assert replace(trial, ratios=ratios + 0.1).held(settings) < 0.3


def test_fit_writes_a_model_that_the_agent_runs(curves, cells, tmp_path):
    fitted = train("fit", curves, cells, "-o", tmp_path / "any", "--effort", 0.003)
    assert fitted.status == 0, fitted.err
    bundle = Bundle(tmp_path / "any")
    bundle.self_test()
    assert b"MatMulInteger" in (bundle.folder / "stretch.onnx").read_bytes()
    assert "750 simulated batteries" in (bundle.folder / "MODEL_CARD.md").read_text("utf-8")
    (scored,) = train("score", bundle.folder, cells, "--json").objects
    assert scored["stretches"] > 20
    assert scored["answered_pct"] > 0


def test_mistakes_are_named(curves, cells, tmp_path):
    for arguments, message in [
        (("fit", tmp_path, cells, "-o", tmp_path), "needs index.csv"),
        (("fit", curves, cells, "-o", tmp_path, "--leave-out", "lco"), "it has LCO, NMC"),
        (("score", "demo", cells), "has no stretch model"),
    ]:
        outcome = train(*arguments)
        assert outcome.status == 2
        assert message in " ".join(outcome.err.split())

import json
from functools import partial

import numpy as np
import pytest
import torch
from distributed import LocalCluster
from typer.testing import CliRunner

from cellgauge.common.program import build
from cellgauge.errors import InputError
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge_trainer.bundle import export
from cellgauge_trainer.capacity import calibration
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.fragment.examples import INPUTS
from cellgauge_trainer.capacity.fragment.network import KEPT_IN_FLOAT, MEMORY, FragmentNetwork
from cellgauge_trainer.capacity.fragment.training import starting_weights
from cellgauge_trainer.capacity.material import read_cell_data
from cellgauge_trainer.capacity.rules import cut, fragment_rule, tail_rule
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.simulated import write_dataset
from cellgauge_trainer.parallel import Workers
from tests.support.paths import RELEASED_BUNDLE


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set")
    write_dataset(folder, 3, life_cycles=25)
    return folder


def train(*arguments):
    app = build("cellgauge_trainer.cli", ["capacity", "evaluate"], "")
    result = CliRunner().invoke(app, [*map(str, arguments), "--jobs", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_trained_bundle_beats_the_mean_on_an_unseen_simulated_cell(folder, tmp_path):
    bundle = tmp_path / "my cell"
    flags = "--only", "fragment", "--effort", 0.06, "--from", "demo", "--data-share", 0.6
    assert "on 3 simulated cells" in train("capacity", folder, "-o", bundle, *flags)
    Bundle(bundle).self_test()
    printed = json.loads(train("evaluate", bundle, folder, "--json", "--card", "--plots", tmp_path))
    labels = read_dataset(folder).test[0].labels
    assert printed["cells"] == ["simulated_03"]
    assert printed["capacity"][0]["own"]["rmse_pct"] < 100 * labels.capacity_ah.std() / 2.5 / 2
    assert (tmp_path / "capacity-fragment.png").read_bytes().startswith(b"\x89PNG")
    card = (bundle / "MODEL_CARD.md").read_text()
    assert "Trained on simulated cells" in card
    assert "fine-tuned from `demo@" in " ".join(card.split())
    assert card.count("| fragment rule |") == card.count("| fragment rule, by `segments` |") == 2


def test_fine_tuning_starts_from_the_shipped_network():
    bundle = load_bundle("demo")
    probe = torch.tensor([bundle.manifest.models["fragment"].self_test.input])
    network = FragmentNetwork(probe[:, :INPUTS].repeat(2, 1), torch.ones(2), 1.0)
    weights = starting_weights(bundle)
    assert not network.load_state_dict(weights, strict=False).unexpected_keys
    graph = export.quantize(export.to_onnx(network, probe), keep_float=KEPT_IN_FLOAT)
    for name, again in export.linear_weights(graph).items():
        if name in weights:
            np.testing.assert_allclose(again, weights[name], atol=0.02)


def test_a_bundle_with_another_kind_of_network_cannot_be_fine_tuned():
    released = Bundle(RELEASED_BUNDLE)
    with pytest.raises(InputError, match="start from a shipped profile"):
        starting_weights(released)


@torch.no_grad()
def test_a_run_read_charge_by_charge_is_as_in_training_and_a_new_life_starts_empty():
    torch.manual_seed(0)
    run = 1 + torch.rand(9, INPUTS)
    network = FragmentNetwork(run, torch.rand(9), 1.0).eval()
    life = torch.tensor([0] * 6 + [1] * 3)
    alone, value = (reading[0, :, 0] for reading in network.read_runs(run[None], life[None]))
    value[[0, 6]] = alone[[0, 6]]
    soh = []
    for number, stretch in enumerate(run):
        if number in (0, 6):
            memory = torch.zeros(MEMORY)
        outputs = network(torch.cat([stretch, memory])[None])[0]
        soh.append(outputs[0])
        memory = outputs[-MEMORY:]
    np.testing.assert_allclose(soh, network.soh_centre + network.soh_spread * value, atol=1e-5)


@pytest.mark.parametrize(
    ("rule", "low", "high"), [(fragment_rule, 0.2, 0.45), (tail_rule, 0.25, 0.45)]
)
def test_a_rule_keeps_one_stretch_of_each_charge(folder, rule, low, high):
    cell = read_dataset(folder).cells[0]
    whole = find_charges(cell)
    kept = find_charges(cell, cut(cell.samples(), whole, rule, np.random.default_rng(0)))
    shares = np.array([charge.charge_ah for charge in kept.charges]) / 2.5
    np.testing.assert_array_equal(kept.capacity_ah, whole.capacity_ah)
    assert low - 0.02 < shares.min() < shares.max() < high + 0.01
    ends_alike = [a.end_s == b.end_s for a, b in zip(kept.charges, whole.charges, strict=True)]
    assert all(ends_alike) == (rule is tail_rule)


def test_calibration_tells_noise_from_bias():
    random = np.random.default_rng(0)
    cells = [
        calibration.Errors(random.normal(random.normal(0, 1.0), 2.0, 300), np.full(300, 2.0))
        for _ in range(200)
    ]
    assert calibration.band_factors(cells) == pytest.approx((1.0, 0.5), abs=0.08)


def test_processes_and_a_dask_cluster_give_what_one_process_gives(folder):
    dataset = read_dataset(folder)
    sizes = {"cuts": 1, "passes": 1, "seed": 0}
    work = partial(read_cell_data, cell_type=dataset.cell_type(), windows_v=[3.6, 3.8], **sizes)
    cells = dataset.cells
    alone = Workers(jobs=1).map(work, cells, "")
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        on_cluster = Workers(dask=cluster.scheduler_address).map(work, cells, "")
    for outcomes in (on_cluster, Workers(jobs=2).map(work, cells, "")):
        for ours, theirs in zip(outcomes, alone, strict=True):
            np.testing.assert_array_equal(ours.stretches.inputs, theirs.stretches.inputs)


def test_an_address_that_is_no_scheduler_is_named():
    with pytest.raises(InputError, match="no Dask scheduler answers at nonsense://"):
        Workers(dask="nonsense://").map(abs, [1], "")

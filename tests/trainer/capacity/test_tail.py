"""From a folder of simulated cells to tail estimates through the agent.

These show that the parts fit together, and nothing about accuracy on real cells.
"""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from cellgauge.errors import InputError
from cellgauge.health.capacity.networks.training_range import NetworkSettings
from cellgauge.health.capacity.tail.network import TAIL
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from cellgauge.units import Z90
from cellgauge_trainer import cli
from cellgauge_trainer.capacity.calibration import LONE_CELL_BIAS
from cellgauge_trainer.capacity.card import cross_validation
from cellgauge_trainer.capacity.fitting import Options
from cellgauge_trainer.capacity.profile import train_profile, write_profile
from cellgauge_trainer.capacity.scoring import answer_cut, run_agent, score
from cellgauge_trainer.data.datasets import Labels, read_dataset
from cellgauge_trainer.data.simulated import write_dataset
from cellgauge_trainer.parallel import Workers
from tests.support.commands import run

NO_LABELS = Labels(*np.empty((4, 0)))


def train(dataset, folder, effort=0.02, **options):
    chosen = Options([TAIL], effort=effort, workers=Workers(1), **options)
    profile = train_profile(dataset, chosen)
    write_profile(profile, dataset, folder, None)
    return cross_validation(profile, dataset, chosen)


def labelled_only(dataset, count):
    cells = [replace(cell, labels=NO_LABELS) for cell in dataset.train[count:]]
    return replace(dataset, cells=dataset.train[:count] + cells)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    write_dataset(folder, 4, life_cycles=25)
    return read_dataset(folder)


@pytest.fixture(scope="module")
def from_one_cell(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    return folder, train(labelled_only(dataset, 1), folder, effort=0.2)


def test_one_labelled_cell_is_enough_to_follow_the_fade_of_another(dataset, from_one_cell):
    answers = answer_cut(dataset.test[0], bundle=from_one_cell[0], rule="tail")
    scored = score([answers], fused=False)
    assert scored.answered > 0.9
    known = np.isfinite(soh := answers.own[:, 0])
    assert np.corrcoef(soh[known], answers.true[known])[0, 1] > 0.9
    assert scored.rmse_pct < 0.8 * 100 * answers.true.std()  # beats knowing the cell's mean
    assert scored.coverage > 0.85


def test_bands_from_one_cell_keep_an_assumed_spread_and_the_card_says_so(dataset, from_one_cell):
    folder, card = from_one_cell
    _, low, high = answer_cut(dataset.test[0], bundle=folder, rule="tail").own.T
    assert np.nanmin(high - low) >= 2 * Z90 * LONE_CELL_BIAS
    assert "error on other cells was not measured" in " ".join(card.split())


def test_the_file_is_small_int8_and_lacks_the_auxiliary_head(from_one_cell):
    path = from_one_cell[0] / "tail.onnx"
    graph = onnx.load(path).graph
    assert path.stat().st_size < 150_000
    assert any(w.data_type == onnx.TensorProto.INT8 and len(w.dims) > 1 for w in graph.initializer)
    assert any("soh_head" in node.name for node in graph.node)
    assert not any("r_t_head" in node.name for node in graph.node)


def test_a_curve_of_another_shape_is_refused(dataset, from_one_cell):
    cell = SimulatedCell(interval_s=30.0)
    cell.constant_current(NOMINAL_AH, to_soc=0.82)
    cell.constant_current(0.3 * NOMINAL_AH)
    cell.constant_voltage()
    results = run_agent(dataset.test[0], from_one_cell[0], cell.take())
    (capacity,) = [result for result in results if isinstance(result, CapacityResult)]
    (estimate,) = [estimate for estimate in capacity.estimates if estimate.method == TAIL]
    assert estimate.status == "unknown"
    assert "shape" in estimate.reason


def test_a_seed_gives_the_same_file_and_several_cells_give_measured_bands(dataset, tmp_path):
    card = train(dataset, tmp_path / "a")
    train(dataset, tmp_path / "b")
    assert (tmp_path / "a/tail.onnx").read_bytes() == (tmp_path / "b/tail.onnx").read_bytes()
    assert "on 4 simulated cells" in " ".join(card.split())
    assert Bundle(tmp_path / "a").settings(TAIL, NetworkSettings).bias_factor > 0


@pytest.mark.parametrize(
    ("change", "label_share", "message"),
    [
        (lambda cells: labelled_only(cells, 0), 1.0, "has 0 labels .* add measured capacities"),
        (lambda cells: cells, 0.02, "keep a larger share"),
        (lambda cells: cells, float("nan"), "above 0 and at most 1"),
        (lambda cells: cells.with_limits(None, 4.8), 1.0, "reaches full at 4.8 V"),
    ],
)
def test_what_cannot_be_trained_on_is_refused(dataset, tmp_path, change, label_share, message):
    with pytest.raises(InputError, match=message):
        train(change(dataset), tmp_path, label_share=label_share)
    assert not any(tmp_path.iterdir())


def test_the_study_scores_each_variant_and_each_export(dataset):
    flags = "--label-share", 0.4, "--seeds", 1, "--effort", 0.05, "--jobs", 1, "--json"
    rows = run("tail-study", dataset.folder, *flags, main=cli.main).objects
    variants = {row["variant"]: row["rmse_pct"] for row in rows if "variant" in row}
    exports = {row["precision"]: row for row in rows if "precision" in row}
    assert len(set(variants.values())) == 3
    assert exports["float"]["rmse_pct"] == pytest.approx(
        variants["with R_t and self-training"], abs=1e-3
    )
    for precision in ("static int8", "dynamic int8"):
        assert exports[precision]["file_kb"] < exports["float"]["file_kb"]

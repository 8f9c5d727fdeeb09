from dataclasses import replace

import numpy as np
import onnx
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from cellgauge.errors import InputError
from cellgauge.models.network import Network
from cellgauge_trainer.grade import classes, degradation, forward
from cellgauge_trainer.grade.choice import ALLOWED_LOSS, choose
from cellgauge_trainer.grade.degradation import Degradation
from cellgauge_trainer.grade.grader import USUAL, Preparation, fit_grader
from cellgauge_trainer.grade.material import material_effects
from cellgauge_trainer.grade.mixture import fit_mixture
from cellgauge_trainer.grade.options import Bounds, Hiding, LeaveOut, Method, Selection
from cellgauge_trainer.grade.scoring import Protocol, cross_validate
from cellgauge_trainer.grade.selection import ALL, select
from cellgauge_trainer.grade.tensor import INPUT, to_onnx
from cellgauge_trainer.grade.trial import Trial
from cellgauge_trainer.studies.graders import score_choice, score_methods
from tests.support.grading import cell_table

QUICK = Protocol(folds=4, repeats=1)
LEARNERS = [method for method in Method if method is not Method.ALWAYS_NORMAL]


def run(output, x):
    return Network(to_onnx(output, x.shape[1], 3), "test")(x)


def test_classes_are_relative_to_each_population():
    lives = pd.Series([*range(100, 200, 10), *range(1000, 2000, 100), np.nan, 5])
    batches = pd.Series([*"a" * 10, *"b" * 11, "too small"])
    labels = classes.classify(lives, batches, Bounds.QUANTILES)
    assert labels.tolist() == [0, 0, 1, 1, 1, 1, 1, 1, 2, 2] * 2 + [-1, -1]


def test_mean_and_sd_bounds_differ_on_skewed_lives():
    lives = pd.Series([100, 110, 120, 130, 140, 150, 1000.0])
    assert classes.classify(lives, lives * 0, Bounds.MEAN_SD).tolist() == [1] * 6 + [2]


def test_selection_leads_with_the_telling_indicator_and_drops_its_copy():
    cells = cell_table()
    cells["delta_max"] = 2 * cells["delta_mean"]
    names = select(cells[ALL].to_numpy(), classes.life_scores(cells), Selection.CORRELATION)
    assert len(names) == 8
    assert names[0] == "delta_max"
    assert "delta_mean" not in names


def test_the_material_effect_is_told_apart_from_temperature():
    cells, effects = cell_table(300, materials=list("ABC")), {"A": -0.5, "B": 0.0, "C": 0.5}
    heat_c = np.random.default_rng(0).uniform(0, 20, 300) + 15 * (cells["material"] == "C")
    cells["temperature_c"] += heat_c
    cells["cycle_life"] *= np.exp(cells["material"].map(effects) - 0.04 * heat_c)
    assert material_effects(cells) == pytest.approx(effects, abs=0.08)
    assert material_effects(cells[cells["material"] == "A"]) == {}
    with_it, without = (
        fit_grader(cells, Method.LOGISTIC, Preparation(None, on)) for on in (True, False)
    )
    assert (set(with_it.material_feature), without.material_feature) == ({"A", "B", "C"}, {})


def test_the_forest_graph_matches_scikit_learn():
    rng = np.random.default_rng(0)
    x, unseen = rng.normal(size=(2, 200, 5))
    forest = ExtraTreesRegressor(8, random_state=0).fit(x, rng.random((200, 3)))
    trees = [estimator.tree_ for estimator in forest.estimators_]
    graph = forward.forest_mean(INPUT, trees, [tree.value[:, :, 0] for tree in trees])
    assert run(graph, unseen) == pytest.approx(forest.predict(unseen), abs=1e-6)


def test_the_mixture_graph_matches_the_fit():
    cells = cell_table()
    x = cells[["delta_mean", "delta_sd", "delta_max"]].to_numpy()
    mixture = fit_mixture(x, cells["label"].to_numpy(), missingness=False)
    graph = forward.mixture_probabilities(INPUT, mixture)
    assert run(graph, x) == pytest.approx(mixture.probabilities(x), abs=1e-4)


@pytest.mark.parametrize("method", LEARNERS)
def test_each_method_learns_from_partial_labels_and_exports_as_scored(method):
    cells = degradation.hide_labels(cell_table(150), 0.6, Hiding.RANDOM, np.random.default_rng(0))
    grader, unseen = fit_grader(cells, method), cell_table(300, seed=1)
    probabilities = grader.probabilities(unseen)
    right = (probabilities / grader.shares).argmax(axis=1) == unseen["label"]
    assert right.groupby(unseen["label"]).mean().mean() > 0.6
    exported = Network(grader.export(), method)(unseen[grader.indicators])
    assert exported == pytest.approx(probabilities, abs=0.01)
    int8 = Network(replace(grader, precision="int8").export(), method)(unseen[grader.indicators])
    assert 0 < np.abs(int8 - probabilities).mean() < 0.003


@pytest.mark.parametrize("method", LEARNERS)
@pytest.mark.parametrize("seen", [[], [1], [0, 1]])
def test_hardly_any_labels_and_constant_indicators_give_probabilities(method, seen):
    cells = cell_table(20).assign(delta_sd=0.0, delta_max=1.0)
    kept = cells.index.isin(cells.drop_duplicates("label").query("label in @seen").index)
    cells.loc[~kept, ["label", "cycle_life"]] = -1, np.nan
    probabilities = fit_grader(cells, method).probabilities(cells)
    assert probabilities.min() > 0
    assert probabilities.sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_hiding_takes_the_life_with_the_label_and_can_follow_dispersion():
    cells = cell_table(200)
    cells.loc[:99, ALL] *= 3
    hidden = degradation.hide_labels(cells, 0.3, Hiding.DISPERSION, np.random.default_rng(0))
    visible = hidden["label"] != -1
    assert visible.sum() == 60
    assert visible.equals(hidden["cycle_life"].notna())
    assert visible[:100].sum() < 15


def test_label_noise_changes_the_stated_share():
    cells = cell_table(100)
    noisy = degradation.corrupt_labels(cells, 0.2, np.random.default_rng(0))
    assert (noisy["label"] != cells["label"]).sum() == 20


def test_noise_and_fewer_labels_cost_accuracy_and_an_extension_gives_it_back():
    def score(label_share=1.0, feature_noise=0.0, **extension):
        worse = Degradation(label_share, feature_noise=feature_noise)
        protocol = replace(QUICK, degradation=worse, **extension)
        (row,) = score_methods(cell_table(), [Method.LIFE_PROCESS], USUAL, protocol)
        return row["balanced_accuracy"]

    others = cell_table(seed=5).set_axis(range(1000, 1090))
    assert score() > 0.8
    assert score(feature_noise=3.0) < 0.6
    assert score(0.0, extension=others) == pytest.approx(1 / 3)
    assert score(0.0, extension=others, extension_label_share=1.0) > 0.8


def test_metrics_of_a_known_outcome():
    truth, said = np.array([[0, 0, 1, 1, 1, 1, 2, 2]]), [0, 1, 1, 1, 1, 2, 2, 2]
    lift = (np.eye(3)[said] + 0.5)[None]
    scores = Trial(truth, np.arange(8)[None] % 2, np.full((1, 8, 3), 1 / 3), lift).scores()
    expected = {
        "accuracy": 6 / 8,
        "balanced_accuracy": (1 / 2 + 3 / 4 + 1) / 3,
        "f1": (2 / 3 + 3 / 4 + 4 / 5) / 3,
        "f2": (5 / 9 + 3 / 4 + 10 / 11) / 3,
        "mcc": 24 / np.sqrt(38 * 40),
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_calibration_undoes_overconfidence():
    rng = np.random.default_rng(0)
    true = rng.dirichlet([2, 2, 2], 3000)
    truth = (rng.random((3000, 1)) > true.cumsum(axis=1)).sum(axis=1)
    trial = Trial(
        truth[None], np.arange(3000)[None] % 5, np.full((1, 3000, 3), 1 / 3), true[None] ** 3
    )
    assert trial.sharpness() == pytest.approx(1 / 3, abs=0.04)
    assert trial.scores()["calibration_error"] < 0.02


def test_with_nothing_to_learn_the_chosen_grader_repeats_the_class_shares():
    cells = cell_table(signal=0.0)
    choice = choose(cells, [Method.MIXTURE, Method.LIFE_PROCESS], QUICK)
    assert not choice.informative
    said = Network(choice.grader.export(), "test")(cells[choice.grader.indicators])
    assert said == pytest.approx(np.tile([0.16, 0.68, 0.16], (90, 1)), abs=0.02)


def test_too_few_lives_are_refused():
    with pytest.raises(InputError, match="at least 6 cells"):
        choose(cell_table(5), [Method.MIXTURE], QUICK)


def test_the_chosen_forest_is_stored_in_8_bits_and_is_as_accurate_as_in_float():
    choice = choose(cell_table(), [Method.LIFE_FOREST], QUICK)
    assert choice.trial.balanced_accuracy >= choice.best_float_accuracy - ALLOWED_LOSS > 0.7
    tables = onnx.load_from_string(choice.grader.export()).graph.initializer
    large = [onnx.numpy_helper.to_array(t) for t in tables if np.prod(t.dims) > 100]
    assert {table.dtype.name for table in large} == {"int8", "uint8"}


def test_a_batch_that_is_left_out_takes_its_unlabelled_cells_with_it():
    cells, seen = cell_table().assign(batch=np.resize(list("abc"), 90)), []
    cells.loc[:8, ["label", "cycle_life"]] = -1, np.nan

    def learn(train):
        seen.append("".join(sorted(set(train["batch"]))))
        return {"line": fit_grader(train, Method.LIFE_LINE)}

    trial = cross_validate(cells, learn, Protocol(leave_out=LeaveOut.BATCHES))["line"]
    assert (seen, trial.truth.shape) == (["bc", "ac", "ab"], (1, 81))


def test_a_grader_that_only_recognises_batches_fails_on_a_new_one():
    cells = cell_table(signal=0.0)
    cells["batch"] = cells["cycle_life"].rank(method="first").sub(1).floordiv(5).astype(int)
    marks = np.random.default_rng(0).normal(size=(18, len(ALL)))
    cells[ALL] = marks[cells["batch"]] + 0.05 * cells[ALL]
    by_cell, by_batch = (
        score_methods(cells, [Method.SELF_TRAINING_SVM], USUAL, replace(QUICK, leave_out=unit))[0]
        for unit in LeaveOut
    )
    assert by_cell["balanced_accuracy"] > 0.8
    assert by_batch["balanced_accuracy"] < 0.55


def test_a_nested_choice_never_sees_the_cells_that_score_it(monkeypatch):
    cells, offered = cell_table(), []

    def spy(train, *arguments):
        offered.append(set(train.index))
        return choose(train, *arguments)

    monkeypatch.setattr("cellgauge_trainer.studies.graders.choose", spy)
    (row,) = score_choice(cells, [Method.LIFE_LINE], USUAL, Protocol(folds=2, repeats=1))
    assert offered[0].isdisjoint(offered[1])
    assert (row["chosen"], row["unknown"]) == ("life-line 2", 0)
    assert row["balanced_accuracy"] > 0.8

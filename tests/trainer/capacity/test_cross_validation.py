"""No score and no band may rest on a cell that its model saw."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.units import Z90
from cellgauge_trainer.capacity import calibration, folds
from cellgauge_trainer.capacity.profile import why_useless
from cellgauge_trainer.capacity.scoring import Answers
from cellgauge_trainer.data.datasets import CellLog, Dataset, Labels


def dataset(conditions, test="", labels=None):
    """Cells named a, b, c..."""
    cells = []
    for name, condition, count in zip("abcdefgh", conditions, labels or [90] * 8, strict=False):
        times_s = np.arange(count, dtype=float)
        own = Labels(times_s, times_s + 0.5, np.ones(count), times_s)
        cells.append(CellLog(name, Path(name), Ratings(), own, name in test, condition, None))
    return Dataset(Path("set"), "LFP", False, cells)


def names(cells):
    return "".join(cell.name for cell in cells)


def answers(method, errors, guess=0.01):
    """One cell's, with errors by method."""
    true = np.linspace(1.0, 0.8, len(errors[method]))
    band = np.array([0, -Z90 * guess, Z90 * guess])
    estimates = {name: (true + error)[:, None] + band for name, error in errors.items()}
    return Answers("cell", true, method, estimates, estimates[method], [])


def test_each_cell_is_held_out_once_and_the_shipped_models_never_see_the_test_cells():
    plan = folds.plan(dataset("xyxyxyxy", test="ab"))
    assert [names(fold.unseen) for fold in plan.folds] == ["ab", "cd", "ef", "gh"]
    for fold in plan.folds:
        assert sorted(names(fold.seen + fold.unseen)) == list("abcdefgh")
    assert plan.shipped is plan.folds[0]


def test_without_test_cells_the_shipped_models_see_all_and_unlabelled_cells_always_train():
    plan = folds.plan(dataset("xxx", labels=[90, 90, 0]))
    assert [(names(f.seen), names(f.unseen)) for f in plan.folds] == [("bc", "a"), ("ac", "b")]
    assert (names(plan.shipped.seen), plan.lone) == ("abc", False)


def test_a_few_labels_on_a_second_cell_do_not_pass_for_a_second_cell():
    plan = folds.plan(dataset("xx", labels=[90, 5]))
    hidden = [set(fold.unseen[0].labels.cycle) for fold in plan.folds]
    assert plan.lone
    assert sorted(cycle for part in hidden for cycle in part) == list(range(90))
    for fold, part in zip(plan.folds, hidden, strict=True):
        assert part.isdisjoint(fold.seen[0].labels.cycle)


def test_a_tenth_of_the_labels_spans_the_life():
    cycles = folds.thinned(dataset("x").cells[0], 0.1).labels.cycle
    assert (len(cycles), cycles[0], cycles[-1]) == (9, 0, 89)


def test_calibration_finds_the_size_of_the_errors_their_correlation_and_what_full_changes():
    random = np.random.default_rng(0)
    by_rule = {"fragment": [], "tail": []}
    for shared, own in random.normal(0, 0.02, (60, 2, 100)):
        errors = {"fragment": shared, "segments": 0.6 * shared + 0.8 * own}
        by_rule["fragment"].append(answers("fragment", errors))
        by_rule["tail"].append(answers("tail", {"fragment": shared / 2, "tail": own}))
    found = calibration.calibrate("fragment", ["fragment", "segments", "tail"], by_rule, lone=False)
    assert np.hypot(found.noise_factor, found.bias_factor) == pytest.approx(2.0, rel=0.05)
    assert found.full_factor == pytest.approx(0.5, abs=0.02)
    assert found.correlations == pytest.approx({"segments": 0.6, "tail": 0.0}, abs=0.04)


def test_a_model_that_hardly_beats_the_mean_or_never_answers_is_of_no_use():
    good, poor = (answers("tail", {"tail": np.full(50, error)}) for error in (0.01, 0.05))
    assert why_useless("tail", {"tail": [good]}) is None
    assert "erred by 5.00%" in why_useless("tail", {"tail": [poor]})
    assert "no charge" in why_useless("tail", {"tail": [replace(good, estimates={})]})
    good.own[::3] = good.own[1::3] = np.nan
    assert "answered 32%" in why_useless("tail", {"tail": [good]})

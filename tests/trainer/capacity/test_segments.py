"""The segment method, on made-up tables and simulated cells."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge.errors import InputError
from cellgauge_trainer import cli
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.segments import choose_windows
from cellgauge_trainer.capacity.segments.learners import Learner, Regression
from cellgauge_trainer.capacity.segments.selection import Combination, ranked, screened
from cellgauge_trainer.capacity.segments.table import Segments
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.simulated import write_dataset
from cellgauge_trainer.parallel import Workers
from cellgauge_trainer.studies import segments as study
from tests.support.commands import run

CELLS, LIFE = 4, 50


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    write_dataset(folder, CELLS, life_cycles=40)
    return read_dataset(folder)


def table(*noises):
    """Each window follows the capacity, with noise of its own."""
    soh = np.tile(np.linspace(1.0, 0.8, LIFE), CELLS)
    noise = np.random.default_rng(0).normal(0.0, noises, (len(soh), len(noises)))
    return Segments(soh[:, None] + noise, soh, np.repeat(list("abcd"), LIFE))


def test_windows_take_about_equal_shares_of_a_charge(dataset):
    windows_v = choose_windows(dataset)
    charges = find_charges(dataset.test[0], windows_v=windows_v).charges
    segments_ah = np.array([charge.features.segments_ah for charge in charges], float)
    assert len(windows_v) == 12
    assert np.isfinite(segments_ah).mean() > 0.95
    means_ah = np.nanmean(segments_ah, axis=0)
    assert means_ah.max() < 1.3 * means_ah.min()


def test_windows_need_a_charge(dataset):
    huge = [
        replace(c, ratings=c.ratings.model_copy(update={"nominal_ah": 40})) for c in dataset.cells
    ]
    with pytest.raises(InputError, match="no charge of 10% of nominal"):
        choose_windows(replace(dataset, cells=huge))


def test_screening_keeps_strong_correlations_of_either_sign_and_pairs_them():
    segments = table(0.01, 1.0, 0.01, 0.01, 0.01, 0.01, 0.01)
    segments.shares[:, 2] *= -1
    segments.shares[:, 6] = np.nan
    combinations = screened(segments)
    assert [str(each) for each in combinations[:5]] == ["1", "3", "4", "5", "6"]
    assert len(combinations) == 5 + 10


def test_a_segment_from_an_earlier_cycle_never_comes_from_another_cell_or_the_future():
    segments = table(0.01, 0.01)
    inputs = Combination((0, 1), spacing=5).inputs(segments).reshape(CELLS, LIFE, 2)
    by_cell = segments.shares.reshape(CELLS, LIFE, 2)
    assert np.isnan(inputs[:, :5, 1]).all()
    assert (inputs[:, 5:, 1] == by_cell[:, :-5, 1]).all()
    assert (inputs[..., 0] == by_cell[..., 0]).all()


def test_a_missing_segment_is_remembered_only_so_long():
    segments = table(0.01)
    segments.shares[1:LIFE] = np.nan
    remembered = segments.remembering(3).shares[:5, 0]
    assert (remembered[:4] == segments.shares[0, 0]).all()
    assert np.isnan(remembered[4])


def test_validation_by_cell_exposes_a_segment_that_only_works_within_a_cell():
    segments = table(0.01, 0.0)
    segments.shares[:, 1] += np.repeat([0.0, 0.3, 0.6, 0.9], LIFE)
    shared, private = ranked([Combination((1,)), Combination((0,))], Learner.XGBOOST, segments, 0)
    assert shared.combination.windows == (0,)
    assert private.validation_pct > 4 * shared.validation_pct


@pytest.mark.parametrize("learner", Learner)
def test_fine_tuning_moves_a_model_to_another_cell_type(learner):
    source = table(0.002)
    inputs, soh = 3 * source.shares, source.soh - 0.1 - 2 * (1 - source.soh) ** 2
    regression = Regression(learner)
    base = regression.fit(source.shares, source.soh)
    tuned = regression.fit(inputs[::10], soh[::10], base)
    assert len(tuned.stages) == 2
    assert np.abs(tuned(inputs) - soh).mean() < 0.01 < 0.1 < np.abs(base(inputs) - soh).mean()


def test_a_fragment_that_crosses_no_window_is_unanswered():
    train, test = table(0.002, 0.002), table(0.002, 0.002)
    test.shares[1::2] = np.nan
    test.shares[::4, 0] = np.nan
    for finding in study.on_fragments(study.Split(train, test), Learner.LASSO, 0):
        assert finding.answered == 0.5
        assert finding.test_pct < 0.5


def test_the_command_fine_tunes_each_learner(dataset):
    flags = "--tune-from", dataset.folder, "--jobs", 1, "--json"
    rows = run("segment-study", dataset.folder, *flags, main=cli.main).objects
    tuned = {row["learner"]: row["test_pct"] for row in rows if "fine-tuned" in row["inputs"]}
    assert set(tuned) == set(Learner)
    assert max(tuned.values()) < 2.5  # always the mean would give 7


def test_whole_charges_are_scored_alone_in_pairs_and_across_cycles(dataset):
    material = study.read_study_data(dataset, 0, Workers(1))
    findings = list(study.on_whole_charges(material.whole, Learner.LASSO, 0))
    assert [len(finding.segments.split("+")) for finding in findings] == [1, 2, 2, 2, 2]
    assert findings[1].test_pct < 1.0
    assert findings[1].answered > findings[2].answered > findings[4].answered
    assert np.isnan(material.fragments.test.shares).mean() > 0.5


def test_the_command_says_when_there_are_too_few_cells(dataset):
    held_out = [flag for cell in dataset.cells[1:] for flag in ("--test-cell", cell.name)]
    outcome = run("segment-study", dataset.folder, *held_out, main=cli.main)
    assert outcome.status == 2
    assert "1 labelled cells to train on" in outcome.err

"""A faulty data set is refused before training, with a message that says which part."""

import shutil

import numpy as np
import pytest

from cellgauge.errors import InputError
from cellgauge_trainer.capacity.fitting import check_labels
from cellgauge_trainer.data.datasets import read_dataset
from cellgauge_trainer.data.simulated import write_dataset


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set")
    write_dataset(folder, 4, life_cycles=8)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "set")


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_measured_life_is_not_given_to_the_agent_as_a_rating(folder):
    cell = read_dataset(folder).cells[0]
    assert (cell.cycle_life, cell.ratings.cycle_life) == (8, None)


def test_without_a_split_every_fourth_cell_is_held_out(folder):
    dataset = read_dataset(folder)
    assert [cell.name for cell in dataset.test] == ["simulated_03"]
    assert (len(dataset.train), dataset.simulated) == (3, True)
    assert [cell.name for cell in read_dataset(folder, ["simulated_01"]).test] == ["simulated_01"]


def test_a_label_covers_its_span_and_nothing_else(folder):
    labels = read_dataset(folder).cells[0].labels
    at = labels.at(np.array([labels.start_s[0] - 1, labels.start_s[1] + 1, labels.end_s[-1] + 1]))
    np.testing.assert_array_equal(at, [np.nan, labels.capacity_ah[1], np.nan])


def test_tables_saved_by_a_spreadsheet_read_the_same(folder, original):
    for name in ("cells.csv", "labels.csv"):
        text = (
            (folder / name)
            .read_text()
            .replace(",", ";")
            .replace(".", ",")
            .replace("cell;", "Cell;")
        )
        (folder / name).write_text(text, encoding="utf-16", newline="\r\n")
    ours, theirs = read_dataset(folder).cells[1], read_dataset(original).cells[1]
    assert ours.ratings == theirs.ratings
    np.testing.assert_array_equal(ours.labels.capacity_ah, theirs.labels.capacity_ah)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: (f / "cells.csv").unlink(), "has no cells.csv"),
        (
            lambda f: (f / "simulated_02.parquet").rename(f / "sim_02.parquet"),
            "no log named after simulated_02; cells.csv does not list sim_02.parquet",
        ),
        (
            lambda f: replace_in(f / "labels.csv", "simulated_04", "simulated_4"),
            "names simulated_4,",
        ),
        (lambda f: replace_in(f / "cells.csv", "simulated_04", "simulated_01"), "more than once"),
        (lambda f: replace_in(f / "cells.csv", "02,simulated NMC,2.5", "02,NMC,3"), "mixes cells"),
        (lambda f: replace_in(f / "cells.csv", "NMC,2.5,", "NMC,2500,"), "give capacity_ah in Ah"),
        (lambda f: replace_in(f / "cells.csv", "3.0,4.2", "4.3,4.2"), "must be below v_max"),
        (lambda f: replace_in(f / "labels.csv", "start_s", "begin"), "start_s"),
        (lambda f: (f / "labels.csv").unlink(), "has 0 labels for the 4 training cells"),
    ],
)
def test_a_fault_is_named(folder, damage, cause):
    damage(folder)
    with pytest.raises(InputError, match=cause):
        check_labels(read_dataset(folder))

"""The manual's tables follow from the files and measurements that they describe."""

import pytest

from benchmarks.accuracy.__main__ import MEASURED
from benchmarks.accuracy.derived import DERIVED
from benchmarks.accuracy.pages import read_table

STALE = "run `make accuracy`"


@pytest.mark.parametrize("name", DERIVED)
def test_a_derived_table_is_up_to_date(name):
    assert read_table(name) == list(DERIVED[name]()), STALE


def test_the_table_of_cold_and_load_is_what_the_code_measures(data):
    assert read_table("cold-and-load") == list(MEASURED["cold-and-load"]()), STALE

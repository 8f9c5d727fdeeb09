"""Each import path of a release still leads to its module."""

import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

from cellgauge.moved import MOVED

INSIDES = ("cellgauge.health.", "cellgauge.features.")  # never offered
MODULES = Path(__file__).with_name("released-modules.txt").read_text().split()
RELEASED = [name for name in MODULES if not name.startswith(INSIDES)]


def test_every_released_module_imports():
    assert all(import_module(name).__file__ for name in RELEASED)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_same_module_as_the_new_one(old, new):
    module = import_module(old)
    assert module is import_module(new)
    assert module.__spec__.name == new


def test_each_way_to_write_an_old_import_works_in_a_fresh_program():
    program = """
from cellgauge_trainer.datasets import Dataset
from cellgauge.service.agent import Agent, running
from cellgauge.service import reader
from cellgauge.report import write_log_report, write_stored_report
import cellgauge.summary.verdict
print(reader.StateReader.__module__, cellgauge.summary.verdict.Verdict.__module__)
"""
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", program], text=True)
    assert printed.split() == ["cellgauge.store.reader", "cellgauge.views.summary.verdict"]


def test_the_modules_of_the_first_release_that_have_no_row_still_work():
    from cellgauge.service.alarm import Alarm
    from cellgauge.service.memory import release_compiler

    assert release_compiler() is None
    with closing(Alarm()) as alarm:
        alarm.ring()
        alarm.wait([], timeout_s=3600)  # it returns only because it was rung


def test_a_module_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        import_module("cellgauge.summary.nothing")

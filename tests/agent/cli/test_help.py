import re
import subprocess
import sys

import pytest

from tests.support.commands import run

COMMANDS = ["analyze", "report", "status", "watch", "doctor", "export", "setup"]
COMMANDS += ["export results", "export samples", "export dataset"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_fits_80_columns(command):
    outcome = run(*command.split(), "--help")
    assert f"  cellgauge {command} " in outcome.out.partition("Example")[2]
    assert max(map(len, outcome.out.splitlines())) <= 80


def sections(command):
    """The flags under each heading of a command's help."""
    parts = re.split(r"^(\S.*):$", run(*command.split(), "--help").out, flags=re.MULTILINE)
    flags = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", part, re.MULTILINE) for part in parts[2::2]]
    return dict(zip(parts[1::2], flags, strict=True))


@pytest.mark.parametrize(
    "command", ["analyze", "report", "grade", "learn", "export summary", "export dataset"]
)
def test_shared_flags_stand_under_headings(command):
    found = sections(command)
    assert "--nominal-ah" in found["The battery"]
    assert "--warranty-until" in found["Its age and warranty"]
    assert "--timezone" in found["Time"]
    assert {"--config", "--help"} <= set(found["Options"])


@pytest.mark.parametrize("command", ["analyze", "setup", "inspect", "doctor", "battery import"])
def test_no_heading_has_a_long_list(command):
    assert 0 < max(map(len, sections(command).values())) <= 12


def test_help_loads_nothing_heavy():
    traced = [sys.executable, "-X", "importtime", "-m", "cellgauge", "analyze", "--help"]
    imports = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    assert not {"numpy", "pydantic", "rich"} & set(imports.split())

import pytest

from tests.support.commands import run

COMMANDS = ["analyze", "report", "status", "watch", "doctor", "export", "setup"]
COMMANDS += ["export results", "export samples", "export dataset"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_fits_80_columns(command):
    outcome = run(*command.split(), "--help")
    assert f"  cellgauge {command} " in outcome.out.partition("Example")[2]
    assert max(map(len, outcome.out.splitlines())) <= 80

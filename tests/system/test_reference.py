"""The reference says what the code does, and its examples run."""

import json
import re
from importlib import import_module

import pytest
import typer
from pydantic import BaseModel

from cellgauge import cli
from cellgauge.common.program import build
from cellgauge.health.verdict.causes import CAUSES
from cellgauge.health.verdict.grounds import NOTICES
from cellgauge.results.schema import schemas
from cellgauge.service.addons.metrics import PER_BATTERY
from cellgauge.sources.router import Router
from docs.generate import REFERENCE, fresh
from docs.generate.fields import entries
from tests.support.commands import run


def page(name):
    return (REFERENCE / f"{name}.md").read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def quoted(text):
    return set(re.findall(r"`([\w.-]+)`", text))


def flags_of(command):
    below = getattr(command, "commands", {}).values()
    own = {option.opts[0] for option in command.params if option.opts[0].startswith("--")}
    return own.union(*map(flags_of, below))


@pytest.mark.parametrize("name", ["commands", "config", "results"])
def test_a_generated_page_is_up_to_date(name):
    assert page(name) == fresh(page(name)), "run `make reference`"


@pytest.mark.parametrize("name", ["commands", "config", "results"])
def test_a_line_that_was_changed_by_hand_is_found(name):
    changed = page(name).replace("\n- `", "\n- `x", 1)
    assert fresh(changed) == page(name) != changed


class Undescribed(BaseModel):
    first: int
    """Described."""
    second: int
    third: int
    """Described, but not for the one above."""


def test_a_field_with_no_description_is_refused():
    with pytest.raises(LookupError, match=r"does not describe second$"):
        list(entries(Undescribed))


def test_a_flag_with_no_help_is_refused(monkeypatch):
    monkeypatch.setattr("cellgauge.cli.run.command", lambda quiet=False: None)
    with pytest.raises(LookupError, match="run does not describe --quiet"):
        fresh(page("commands"))


def test_every_flag_is_on_the_page():
    program = typer.main.get_command(build(cli.__name__, cli.COMMANDS, ""))
    assert flags_of(program) <= quoted(page("commands"))


@pytest.mark.parametrize("kind", schemas())
def test_every_field_is_on_the_page_and_described_in_the_schema(kind):
    schema = json.loads(run("schema", kind).out)
    for part in [schema, *schema.get("$defs", {}).values()]:
        for name, field in part.get("properties", {}).items():
            assert name in quoted(page("results"))
            assert field["description"]


def test_every_metric_of_a_battery_is_on_the_page():
    metrics = {name for fields in PER_BATTERY.values() for name in fields}
    assert metrics <= quoted(page("results").partition("## Metrics")[2])


def test_the_alerts_are_those_of_the_code():
    codes = re.findall(r"^\| `(\w+)` \|", page("alerts"), re.MULTILINE)
    assert sorted(codes) == sorted({*CAUSES, *NOTICES, "measurement_contradicted"})


def test_the_sample_payload_is_taken():
    [payload] = blocks("results", "json")
    [delivery] = Router([]).route(
        "cellgauge/telemetry/b", payload.encode(), retained=False, now_s=0
    )
    assert delivery.samples.voltage_v.tolist() == [3.41]


def test_the_example_of_analyze_prints_what_it_says(capsys):
    code, _ = blocks("python", "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"\)  # (.*)", code) != []


def test_the_example_of_the_simulator_runs():
    _, code = blocks("python", "python")
    exec(code, names := {})
    assert 0 < names["month"].truth.capacity_ah < 280


def test_every_public_name_imports():
    rows = re.findall(r"^\| (`cellgauge.*) \| (.*) \|$", page("python"), re.MULTILINE)
    assert rows
    for modules, names in rows:
        for module in map(import_module, quoted(modules)):
            assert [name for name in quoted(names) if not hasattr(module, name)] == []

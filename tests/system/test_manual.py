"""The manual's examples run, and its links and paths lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import cellgauge_trainer.cli
from cellgauge import cli
from cellgauge.common.program import build
from cellgauge.config import load_config
from cellgauge.service.lifecycle import running
from cellgauge.sources.buses.device_map import load_map, shipped_maps
from tests.support.broker import Peer, any_broker
from tests.support.commands import run
from tests.support.paths import ROOT
from tests.support.site import life, write_log
from tests.support.telemetry import send, service_toml

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"cellgauge": cli, "cellgauge-train": cellgauge_trainer.cli}
# The others train, install or never end. They are parsed here, and run by their own tests.
RUN_HERE = {
    "analyze",
    "doctor",
    "export",
    "inspect",
    "replay",
    "report",
    "schema",
    "status",
    "watch",
}
PACKAGES = (ROOT, ROOT / "agent/cellgauge", ROOT / "trainer/cellgauge_trainer")
BRIEFLY = {"doctor": " --listen 0.2", "watch": " --seconds 0.2"}


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in PAGES for block in pattern.findall(page.read_text("utf-8"))]


def commands():
    lines = "".join(blocks("sh")).replace("\\\n", " ").splitlines()
    found = [re.sub(r"^\.venv/bin/| +(#|>|\|).*", "", line) for line in lines]
    return sorted({line for line in found if line.startswith("cellgauge")})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with all that the examples name, and the address of its broker."""
    folder = tmp_path_factory.mktemp("manual")
    samples = life(4)
    for name in ("cell.csv", "house.csv", "bench.csv", "logs/a.csv", "field/b.csv"):
        (folder / name).parent.mkdir(exist_ok=True)
        write_log(folder / name, samples)
    (folder / "bms.csv").write_text("Time,Ub,Ib\n0,3.3,500\n10,3.31,500\n")
    (folder / "rack.log").write_text("(1.0) can0 356#BE14F9FF8C00\n")
    with any_broker(folder / "broker") as broker:
        (folder / "cellgauge.toml").write_text(service_toml(broker.port))
        config = load_config(folder / "cellgauge.toml")
        with running(config), Peer(broker.port, "cellgauge/v1/+/+/capacity") as peer:
            send(peer, samples, "rack-07", size=2000)
            peer.wait_for_results(8, battery="rack-07")
        yield folder, f"127.0.0.1:{broker.port}"


@pytest.mark.parametrize("line", commands())
def test_a_command_is_spelt_as_the_program_takes_it(line):
    program, *words = shlex.split(line)
    module = PROGRAMS[program]
    command = typer.main.get_command(build(module.__name__, module.COMMANDS, ""))
    while words and words[0] in getattr(command, "commands", ()):
        command = command.commands[words.pop(0)]
    assert command.name
    flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    assert {word for word in words if re.match("--?[a-z]", word)} <= flags | {"--help"}


@pytest.mark.parametrize(
    "line", [c for c in commands() if c.startswith("cellgauge ") and c.split()[1] in RUN_HERE]
)
def test_a_command_runs(line, site, monkeypatch, request, tmp_path):
    folder, broker = site
    if "CELLGAUGE_DATA" in line:
        request.getfixturevalue("data")
    monkeypatch.chdir(folder)
    line = re.sub(r"(localhost|127\.0\.0\.1):1883", broker, os.path.expandvars(line))
    line = re.sub(r"(--seconds|--listen) [1-9]\d*", r"\1 0.2", line)
    line += BRIEFLY.get(line.split()[1], "")
    line = line.replace("-o ", f"-o {tmp_path}/")
    words = []
    for word in shlex.split(line)[1:]:
        matches = sorted(Path(word).parent.glob(Path(word).name)) if "/*" in word else [word]
        words += matches[:1]
    outcome = run(*words)
    assert outcome.status in ((0, 1) if words[0] == "doctor" else (0,)), outcome.err


def test_the_readme_shows_what_its_example_prints(tmp_path):
    readme, log = (ROOT / "README.md").read_text("utf-8"), tmp_path / "house.csv"
    example = [sys.executable, ROOT / "examples/never_empty.py", log]
    said = subprocess.run(example, check=True, capture_output=True, text=True).stdout
    [truth_ah] = re.findall(r"\d+", said)
    assert f"really holds {truth_ah} Ah" in readme
    ratings = re.search("cellgauge analyze house.csv (.*)", readme)[1].split()
    shown = re.findall(r"```text\n(.*?)```", readme, re.DOTALL)
    for flags, lines in zip(([], ["--measured-ah", truth_ah]), shown, strict=True):
        printed = run("analyze", log, *ratings, *flags).out
        assert set(lines.splitlines()) <= set(printed.splitlines()), printed


@pytest.mark.parametrize("example", blocks("toml"), ids=lambda text: text.split("\n")[0])
def test_a_config_loads(example, tmp_path):
    run("keygen", tmp_path / "fleet", main=cellgauge_trainer.cli.main)
    (tmp_path / "example.toml").write_text(example)
    assert load_config(tmp_path / "example.toml").model_fields_set


@pytest.mark.parametrize("example", blocks("toml map"), ids=lambda text: text.split()[0])
def test_a_map_loads(example, tmp_path):
    (tmp_path / "example.toml").write_text(example)
    assert "cell_voltages_v" in load_map(str(tmp_path / "example.toml")).signals.given()


@pytest.mark.parametrize("name", shipped_maps())
def test_every_shipped_map_is_in_the_manual(name):
    assert f"| `{name}` |" in (ROOT / "docs/operate/buses.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_path_into_the_source_exists():
    """Such a path stands in backticks, and names a Python file or starts in one of our folders."""
    folders = {path.name for root in PACKAGES for path in root.iterdir() if path.is_dir()}
    text = "".join(page.read_text("utf-8") for page in PAGES)
    paths = {
        path
        for path in re.findall(r"`([\w.-]+/[\w./-]*|\w+\.py)`", text)
        if path.endswith((".py", "/")) or path.split("/")[0] in folders
    }
    paths -= {"cellgauge/"}  # the root of the topics
    assert "monitor.py" in paths
    assert not {path for path in paths if not any((root / path).exists() for root in PACKAGES)}

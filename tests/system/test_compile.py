"""`cellgauge compile`, and the product with and without the module that it builds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cellgauge.features.jit import cache
from cellgauge.tools import compile as compiling
from tests.support.broker import MOSQUITTO, AgentProcess, eventually
from tests.support.paths import ROOT
from tests.support.telemetry import service_toml

CHECKS = ROOT / "deploy" / "checks"
CELLGAUGE = "-m", "cellgauge"
DOCTOR = "from cellgauge.tools.doctor.kernels import check_kernels; print(check_kernels())"
LOADED = "from cellgauge.features.jit import cache; print(bool(cache.compiled_module()))"
BY_ZERO = """
import numpy as np
from cellgauge.features import cell_fit
pivots, shift = np.zeros((2, cell_fit.COLUMNS)), np.zeros(1)
for residual in (1.0, 0.0, -1.0):
    pivots[1, cell_fit.RESIDUAL] = residual
    cell_fit.move(pivots, np.zeros(cell_fit.UNKNOWNS), shift)
    print(*shift)
"""


class Machine:
    """A kernel cache, and a folder of packages that come before the installed ones."""

    def __init__(self, folder):
        self.cache, self.packages = folder / "cache", folder / "packages"
        self.cache.mkdir(parents=True)
        self.packages.mkdir()

    def run(self, *arguments, **variables):
        paths = os.pathsep.join([str(self.packages), *sys.path])
        environment = os.environ | {"CELLGAUGE_CACHE": str(self.cache), "PYTHONPATH": paths}
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment | variables, capture_output=True, text=True)

    def output(self, *arguments):
        done = self.run(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def take_away(self, module):
        hiding = f"import sys; sys.modules[{module!r}] = None"
        (self.packages / "sitecustomize.py").write_text(hiding)


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    """`make test` has built it already."""
    if file := compiling.sound_module():
        return file
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    return Path(Machine(tmp_path_factory.mktemp("build")).output(*CELLGAUGE, "compile").strip())


@pytest.fixture
def plain(tmp_path):
    return Machine(tmp_path / "plain")


@pytest.fixture
def compiled(tmp_path, module):
    """It got a copy of the module, and has no numba."""
    machine = Machine(tmp_path / "compiled")
    machine.file = Path(shutil.copy(module, machine.cache))
    machine.take_away("numba")
    return machine


@pytest.mark.skipif(not MOSQUITTO, reason="needs Mosquitto")
def test_the_main_job_gives_the_same_bytes_both_ways(tmp_path, plain, compiled):
    compiled.output(CHECKS / "inputs.py", tmp_path / "logs")
    results = []
    for machine in (plain, compiled):
        machine.output(CHECKS / "main_job.py", tmp_path / "logs", out := machine.cache / "results")
        results.append({file.name: file.read_bytes() for file in out.glob("*.jsonl")})
    assert b'"kind":"trajectory"' in results[0]["demo.jsonl"]
    assert results[0] == results[1]
    assert any(plain.cache.rglob("*.nbc"))


def test_a_division_by_zero_gives_the_same_both_ways(plain, compiled):
    assert plain.output("-c", BY_ZERO) == compiled.output("-c", BY_ZERO) == "inf\nnan\n-inf\n"


def test_a_copied_module_needs_no_compiler(compiled):
    assert compiled.run(*CELLGAUGE, "compile", PATH="").stdout == f"{compiled.file}\n"
    assert "'ok'" in compiled.output("-c", DOCTOR)


@pytest.mark.parametrize(
    "damage",
    [
        lambda code: b"",
        lambda code: code[: len(code) // 2],
        lambda code: code[:8192] + bytes(4096) + code[12288:],
        lambda code: code[:-1] + bytes([code[-1] ^ 1]),
    ],
    ids=["empty", "cut short", "a page of zeros", "one bit"],
)
def test_a_damaged_module_is_not_loaded_and_that_is_said(compiled, damage):
    compiled.file.write_bytes(damage(compiled.file.read_bytes()))
    done = compiled.run("-c", LOADED)
    assert done.stdout == "False\n"
    assert "is damaged, so it is not used: run `cellgauge compile`" in done.stderr
    assert "is damaged" in compiled.output("-c", DOCTOR)


def test_a_module_of_other_sources_is_not_loaded_even_under_their_name(compiled):
    package = shutil.copytree(cache.PACKAGE, compiled.packages / "cellgauge")
    assert compiled.output("-c", LOADED) == "True\n"
    with (package / "units.py").open("a") as source:
        source.write("DAY_S = 1.0\n")
    assert compiled.output("-c", LOADED) == "False\n"
    assert "compiled for another version" in compiled.output("-c", DOCTOR)
    stem = compiled.output("-c", "from cellgauge.features.jit.cache import stem; print(stem())")
    compiled.file.rename(compiled.cache / compiled.file.name.replace(cache.stem(), stem.strip()))
    assert compiled.output("-c", LOADED) == "False\n"


def test_a_sound_file_that_this_machine_cannot_load_is_passed_over(plain):
    (plain.cache / cache.file_name(b"for another C library")).write_bytes(b"for another C library")
    assert "does not load on this machine" in plain.run("-c", LOADED).stderr
    assert plain.output("-c", BY_ZERO) == "inf\nnan\n-inf\n"


def test_with_no_module_the_doctor_says_what_that_costs(plain):
    assert "doubles the memory" in plain.output("-c", DOCTOR)


@pytest.mark.parametrize(
    ("cache_of_service", "said"),
    [("compiled", "the service runs on those"), ("plain", "the service does not use those")],
)
def test_the_doctor_tells_what_the_running_service_uses(
    request, tmp_path, port, peer, compiled, cache_of_service, said
):
    environment = os.environ | {"CELLGAUGE_CACHE": request.getfixturevalue(cache_of_service).cache}
    with AgentProcess(tmp_path, service_toml(port), env=environment) as agent:
        peer.wait_for_status()
        doctor = *CELLGAUGE, "doctor", "--config", agent.config_path, "--listen", "0", "--json"
        eventually(lambda: said in compiled.run(*doctor).stdout)


@pytest.mark.parametrize(
    ("missing", "variables", "cause"),
    [
        ("nothing", {"PATH": ""}, "apt-get install g++"),
        ("numba.pycc", {}, "this numba cannot compile ahead of time"),
    ],
)
def test_a_machine_that_cannot_compile_is_told_why(plain, missing, variables, cause):
    plain.take_away(missing)
    done = plain.run(*CELLGAUGE, "compile", **variables)
    assert done.returncode == 1
    assert cause in done.stderr and "Traceback" not in done.stderr
    assert not any(plain.cache.iterdir())


def test_a_cache_that_cannot_be_written_is_refused_before_any_work(plain):
    done = plain.run(*CELLGAUGE, "compile", CELLGAUGE_CACHE=os.devnull)
    assert done.returncode == 2
    assert "set CELLGAUGE_CACHE" in done.stderr


def test_the_module_gets_its_name_only_once_it_is_on_disk(tmp_path, monkeypatch, module):
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path))
    monkeypatch.setattr(compiling, "_machine_code", module.read_bytes)
    damaged = tmp_path / cache.file_name(b"whole")
    damaged.write_bytes(b"wh")
    at_each_sync = []
    monkeypatch.setattr(os, "fsync", lambda _: at_each_sync.append(list(cache.current_files())))
    file = compiling.build_module()
    assert at_each_sync == [[damaged], [file]]

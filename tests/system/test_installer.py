"""deploy/install.sh under a folder of its own, with the real pip and a wheel of a few lines.

What needs root or systemd has a stand-in on the PATH.
"""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pip
import pytest

from cellgauge.config import load_config
from tests.support.paths import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Linux")

INSTALLER = ROOT / "deploy" / "install.sh"
UNIT = "etc/systemd/system/cellgauge.service"
CONFIG = "etc/cellgauge/cellgauge.toml"
STAND_INS = {
    "id": "echo 0",
    "getconf": "echo 64",
    "chown": "",
    "sync": "",
    "systemd-sysusers": "",
    "apt-get": "exit 1",
    "runuser": 'shift 3; exec "$@"',
    "systemctl": 'echo "$*" >>"$CELLGAUGE_INSTALL_ROOT/systemctl.log"',
    # Putting pip into each environment would take most of the time, so they share ours.
    "python": f'[ "$2" != venv ] || set -- "$@" --without-pip; exec {sys.executable} "$@"',
}
BUNDLE = """
ANY_CELL = "any-cell"
class shipped_bundle(str):
    def self_test(self): {self_test}
"""
MODULES = {
    "__init__": "",
    "config": "def load_config(path): path.read_text()",
    "errors": "class InputError(Exception): pass",
    "models/bundle": BUNDLE.format(self_test="pass"),
    "monitor": "import os\ndef warm_up(): open(os.environ['CELLGAUGE_CACHE'] + '/warm', 'w')",
    "service/profiles": "def Profiles(config): pass",
}

CLI = """
import os, pathlib, sys
def main():
    if sys.argv[1:] == ["compile"]:
        pathlib.Path(os.environ["CELLGAUGE_CACHE"], "compiled").mkdir(parents=True, exist_ok=True)
    print("cellgauge {version}")
"""


class Gateway:
    def __init__(self, folder):
        self.folder, self.root = folder, folder / "root"
        (folder / "bin").mkdir()
        (folder / "lib").mkdir()
        (folder / "lib" / "pip").symlink_to(Path(pip.__file__).parent)
        for name, script in STAND_INS.items():
            self.stand_in(name, script)

    def stand_in(self, name, script):
        path = self.folder / "bin" / name
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def read(self, name):
        return (self.root / name).read_text()

    def wheel(self, version, **modules):
        path, info = self.folder / f"cellgauge-{version}-py3-none-any.whl", f"cellgauge-{version}"
        modules = MODULES | {"cli": CLI.format(version=version)} | modules
        with zipfile.ZipFile(path, "w") as wheel:
            for name, code in modules.items():
                wheel.writestr(f"cellgauge/{name}.py", code)
            for name, text in {
                "METADATA": f"Metadata-Version: 2.1\nName: cellgauge\nVersion: {version}\n"
                "Provides-Extra: buses\nProvides-Extra: formats\nProvides-Extra: sparkplug\n",
                "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
                "entry_points.txt": "[console_scripts]\ncellgauge = cellgauge.cli:main\n",
                "RECORD": "",
            }.items():
                wheel.writestr(f"{info}.dist-info/{name}", text)
        return path

    def install(self, *arguments):
        environment = {
            "CELLGAUGE_INSTALL_ROOT": str(self.root),
            "PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}",
            "PYTHONPATH": str(self.folder / "lib"),
            "PIP_NO_INDEX": "1",
        }
        command = [INSTALLER, "--python", "python", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def version(self, command="usr/local/bin/cellgauge"):
        return subprocess.check_output([self.root / command], env={}, text=True).split()[1]

    def as_made_by_hand(self):
        """Version 0, with the extra `formats`, running under systemd."""
        self.write("opt/cellgauge/pyvenv.cfg", "")
        self.write("opt/cellgauge/lib/python3.11/site-packages/NewareNDA/__init__.py", "")
        self.write("opt/cellgauge/bin/cellgauge", "#!/bin/sh\necho cellgauge 0")
        (self.root / "opt/cellgauge/bin/cellgauge").chmod(0o755)
        self.write(UNIT, "[Service]\nEnvironment=A=1 CELLGAUGE_CACHE=/data/kernels\n")
        self.write(CONFIG, 'gateway = "mine"')
        (self.root / "run/systemd/system").mkdir(parents=True)


@pytest.fixture
def gateway(tmp_path):
    return Gateway(tmp_path)


def test_it_installs_and_then_upgrades_keeping_config_state_and_extras(gateway):
    first = gateway.install("--extras=sparkplug", gateway.wheel(1))
    assert "cellgauge setup" in first.stderr
    assert gateway.version() == "1"
    assert gateway.read(UNIT) == (ROOT / "deploy/systemd/cellgauge.service").read_text()
    assert gateway.read("systemctl.log") == "enable --quiet cellgauge\n"
    assert (gateway.root / "var/cache/cellgauge/warm").exists()
    config = load_config(gateway.root / CONFIG)
    assert config.battery == []  # the sample's ratings would give wrong numbers
    assert config.state_dir == Path("/var/lib/cellgauge")

    gateway.write(CONFIG, 'gateway = "mine"')
    gateway.write("var/lib/cellgauge/state.db", "history")
    assert gateway.install(gateway.wheel(2)).returncode == 0
    assert gateway.version() == "2"
    assert gateway.read(CONFIG) == 'gateway = "mine"'
    assert gateway.read("var/lib/cellgauge/state.db") == "history"
    assert gateway.read("opt/cellgauge/extras") == "sparkplug\n"


def test_it_compiles_the_kernels_into_the_environment_or_takes_them_from_a_file(gateway):
    (file := gateway.folder / "kernels-1.so").write_text("built elsewhere")
    assert gateway.install("--kernels", file, gateway.wheel(1)).returncode == 0
    assert gateway.read("opt/cellgauge/share/cellgauge/kernels-1.so") == "built elsewhere"
    assert (gateway.root / "opt/cellgauge/share/cellgauge/compiled").exists()


def test_kernels_that_cannot_be_compiled_stop_no_installation(gateway):
    cli = "import sys\ndef main(): print('cellgauge 1'); sys.exit('compile' in sys.argv)"
    assert "twice the memory" in gateway.install(gateway.wheel(1, cli=cli)).stderr
    assert gateway.version() == "1"

    (file := gateway.folder / "stale.so").write_text("built for another version")
    outcome = gateway.install("--kernels", file, gateway.wheel(2, cli=cli.replace("1", "2")))
    assert outcome.returncode == 2 and "stale.so does not fit" in outcome.stderr
    assert gateway.version() == "1"


def test_the_extra_buses_brings_the_bridge_which_an_upgrade_restarts(gateway):
    bridge = "systemd/cellgauge-bridge.service"
    installed = UNIT.replace("cellgauge.", "cellgauge-bridge.")
    assert "start cellgauge-bridge" in gateway.install("--extras=buses", gateway.wheel(1)).stderr
    assert gateway.read(installed) == (ROOT / "deploy" / bridge).read_text()
    assert "m cellgauge dialout" in gateway.read("etc/sysusers.d/cellgauge-bridge.conf")

    gateway.write(installed, "mine")
    (gateway.root / "run/systemd/system").mkdir(parents=True)
    assert gateway.install(gateway.wheel(2)).returncode == 0
    assert gateway.read(installed) == "mine"
    calls = gateway.read("systemctl.log").splitlines()
    assert calls.count("enable --quiet cellgauge-bridge") == 1
    assert calls[-1] == "restart cellgauge-bridge"


@pytest.mark.parametrize(("state", "restarts"), [("activating", True), ("inactive", False)])
def test_an_upgrade_restarts_a_unit_that_is_still_starting(gateway, state, restarts):
    gateway.install(gateway.wheel(1))
    (gateway.root / "run/systemd/system").mkdir(parents=True)
    answer = f'[ "$1" != is-active ] || {{ echo {state}; exit 3; }}'
    gateway.stand_in("systemctl", f"{STAND_INS['systemctl']}\n{answer}")
    assert gateway.install(gateway.wheel(2)).returncode == 0
    assert ("restart cellgauge\n" in gateway.read("systemctl.log")) == restarts


def test_it_takes_over_from_an_installation_by_hand_and_keeps_an_edited_unit(gateway):
    gateway.as_made_by_hand()
    unit = gateway.read(UNIT)
    assert gateway.install(gateway.wheel(1)).returncode == 0
    assert gateway.version("opt/cellgauge/bin/cellgauge") == "1"
    assert gateway.version("opt/cellgauge.by-hand/bin/cellgauge") == "0"
    assert gateway.read("opt/cellgauge/extras") == "formats\n"
    assert gateway.read(UNIT) == unit
    assert (gateway.root / "data/kernels/warm").exists()
    assert gateway.read("systemctl.log").endswith("restart cellgauge\n")


@pytest.mark.parametrize(
    ("flags", "modules", "cause"),
    [
        ([], {"monitor": "def warm_up(): raise MemoryError"}, "MemoryError"),
        ([], {"models/bundle": BUNDLE.format(self_test="raise ImportError")}, "ImportError"),
        (["--extras", "sparkplgu"], {}, "there is no extra 'sparkplgu'"),
    ],
)
def test_a_version_that_fails_its_trial_changes_nothing(gateway, flags, modules, cause):
    gateway.as_made_by_hand()
    outcome = gateway.install(*flags, gateway.wheel(1, **modules))
    assert outcome.returncode == 1
    assert cause in outcome.stderr
    assert gateway.version("opt/cellgauge/bin/cellgauge") == "0"
    assert not any((gateway.root / "opt/cellgauge.d").iterdir())
    assert not (gateway.root / "systemctl.log").exists()


def test_a_version_that_does_not_start_gives_way_to_the_one_before(gateway):
    gateway.as_made_by_hand()
    starts = '[ "$("$CELLGAUGE_INSTALL_ROOT/opt/cellgauge/bin/cellgauge")" = "cellgauge 0" ]'
    gateway.stand_in("systemctl", f'{STAND_INS["systemctl"]}\n[ "$1" != restart ] || {starts}')
    assert gateway.install(gateway.wheel(1)).returncode == 1
    assert gateway.version() == "0"
    assert gateway.read("systemctl.log").endswith("restart cellgauge\nrestart cellgauge\n")


def test_a_run_killed_before_the_switch_leaves_the_old_version_and_the_next_clears_up(gateway):
    gateway.as_made_by_hand()
    gateway.stand_in("sync", '[ "$1" != --file-system ] || kill -KILL $PPID')
    assert gateway.install(gateway.wheel(1)).returncode < 0
    assert gateway.version("opt/cellgauge/bin/cellgauge") == "0"
    gateway.stand_in("sync", "")
    assert gateway.install(gateway.wheel(1)).returncode == 0
    assert gateway.version() == "1"
    assert len(list((gateway.root / "opt/cellgauge.d").iterdir())) == 1


@pytest.mark.parametrize(
    ("stand_ins", "arguments", "advice"),
    [
        ({"getconf": "echo 32"}, [], "install a 64-bit one"),
        ({"id": "echo 1000"}, [], "sudo"),
        ({"python": '[ "$1" = --version ] && echo Python 3.9.2'}, [], "3.9.2, and cellgauge needs"),
        ({}, ["--python", "python9"], "there is no python9"),
        ({}, ["missing.whl"], "not a checkout, a wheel or a git URL"),
        ({}, ["one", "two"], "give one source"),
        ({}, ["--extras"], "--extras needs a value"),
        ({}, ["--kernels", "missing.so"], "there is no file missing.so"),
        ({}, ["--force"], "see --help"),
    ],
)
def test_it_refuses_before_it_writes_anything(gateway, stand_ins, arguments, advice):
    for name, script in stand_ins.items():
        gateway.stand_in(name, script)
    outcome = gateway.install(*arguments)
    assert outcome.returncode == 2
    assert advice in outcome.stderr
    assert not gateway.root.exists()


def test_a_folder_that_is_no_installation_is_left_alone(gateway):
    gateway.write("opt/cellgauge/README.md", "a clone")
    assert "is in the way" in gateway.install().stderr
    assert gateway.read("opt/cellgauge/README.md") == "a clone"


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs ShellCheck")
def test_shellcheck_accepts_the_scripts():
    scripts = sorted((ROOT / "deploy").rglob("*.sh"))
    check = subprocess.run(["shellcheck", *scripts], capture_output=True, text=True)
    assert check.returncode == 0, check.stdout

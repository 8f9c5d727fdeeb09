import json
import subprocess
import sys

import pytest

from tests.support.log_files import save, table


def inspect(*arguments, python=()):
    command = [sys.executable, *python, "-m", "cellgauge", "inspect", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_json_holds_the_totals_and_needs_only_the_base_install(tmp_path):
    path = save(tmp_path, table("time_s,voltage_v,Ib", lambda t, v, i: f"{t},{v},{i * 1000}"))
    flags = "--json", "--current-column", "Ib", "--current-unit", "mA"
    done = inspect(path, *flags, python=("-X", "importtime"))
    summary = json.loads(done.stdout)
    assert (summary["rows"], summary["duration_s"], summary["notes"]) == (130, 7740, [])
    assert (summary["v_min"], summary["v_max"]) == (3.51, 4.1069)
    assert (summary["charge_ah"], summary["discharge_ah"]) == pytest.approx((1.4875, 1.239583))
    assert not any(name in done.stderr for name in ("pandas", "pyarrow", "openpyxl"))


def test_a_heading_cannot_steer_the_terminal(tmp_path):
    done = inspect(save(tmp_path, table("time_s,voltage_v\a,current_a")))
    assert r"voltage: voltage_v\x07" in done.stdout
    assert "1.4875 Ah" in done.stdout


def test_a_heading_fits_an_ascii_terminal(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = inspect(save(tmp_path, "time_s,voltage_v,current_a,Temp (°C)\n0,3.5,1,25\n"))
    assert r"Temp (\xb0C)" in done.stdout


def test_an_unknown_layout_exits_with_2_and_names_the_flag(tmp_path):
    done = inspect(save(tmp_path, table("time_s,voltage_v,Ib")))
    assert (done.returncode, done.stdout) == (2, "")
    assert "--current-column" in done.stderr

"""The judge of `make arm` and `make lowest` lets rounding pass, and nothing else."""

import json
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

CHARGE = {"kind": "charge", "time_s": 1.79e9, "charge_ah": 2.0, "segments_ah": [0.5, None]}
CAPACITY = {"kind": "capacity", "status": "ok", "reason": "12% counted", "capacity_ah": 2.0}
AGED = {"kind": "capacity", "ageing": {"lithium": {"lost": 0.001}}}
GRADE = {"kind": "grade", "grade": "low", "probabilities": {"low": 0.999, "high": 0.001}}


def compare(folder, references, others):
    for name, results in (("reference", references), ("other", others)):
        (folder / name).mkdir()
        (folder / name / "cell.jsonl").write_text("\n".join(map(json.dumps, results)))
    command = [sys.executable, ROOT / "deploy/checks/compare.py", "reference", "other"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_rounding_passes(tmp_path):
    others = [
        CHARGE | {"charge_ah": 2.0 + 1e-12},
        CAPACITY | {"capacity_ah": 2.001, "reason": "13% counted"},
        GRADE | {"probabilities": {"low": 0.998, "high": 0.002}},
        AGED | {"ageing": {"lithium": {"lost": 0.002}}},
    ]
    assert compare(tmp_path, [CHARGE, CAPACITY, GRADE, AGED], others).returncode == 0


@pytest.mark.parametrize(
    ("result", "change"),
    [
        (CHARGE, {"charge_ah": 2.001}),
        (CHARGE, {"time_s": 1.79e9 + 1}),
        (CHARGE, {"segments_ah": [0.5]}),
        (CAPACITY, {"capacity_ah": 2.02}),
        (CAPACITY, {"capacity_ah": None}),
        (CAPACITY, {"capacity_ah": float("nan")}),
        (CAPACITY, {"status": "unknown"}),
        (AGED, {"ageing": {"lithium": {"lost": 0.01}}}),
        (GRADE, {"grade": "high"}),
        (GRADE, {"probabilities": {"low": 0.95, "high": 0.05}}),
    ],
)
def test_another_result_fails_and_is_named(tmp_path, result, change):
    outcome = compare(tmp_path, [result], [result | change])
    assert outcome.returncode == 1
    assert f"cell.jsonl:1 .{next(iter(change))}" in outcome.stdout


@pytest.mark.parametrize(("references", "others"), [([CHARGE, CAPACITY], [CHARGE]), ([], [])])
def test_missing_results_fail(tmp_path, references, others):
    assert compare(tmp_path, references, others).returncode == 1

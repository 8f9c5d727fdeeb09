import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cellgauge.common.program import build
from cellgauge.common.text import safe_cell
from cellgauge.errors import InputError
from cellgauge.health.grade.settings import FlagRates
from cellgauge.models.bundle import SHIPPED, Bundle
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge_trainer.data.life_data import read_life_data
from cellgauge_trainer.grade import cost
from cellgauge_trainer.grade.cohort import read_cohort
from tests.support.grading import (
    LONG,
    SHORT,
    USUAL,
    cycles_of,
    grades_of,
    write_life_folder,
    write_log,
)
from tests.support.telemetry import send, service_config

QUICK = ("--method", "life-forest", "--folds", 3, "--repeats", 1)


def invoke(package, *arguments):
    app = build(f"{package}.cli", ["grade"], "")
    return CliRunner().invoke(app, ["grade", *map(str, arguments)], catch_exceptions=False)


def train(*arguments):
    result = invoke("cellgauge_trainer", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return write_life_folder(tmp_path_factory.mktemp("grade") / "tables")


@pytest.fixture
def lot(tmp_path):
    for name, life in (("=cmd().csv", USUAL), ("[red]long.csv", LONG), ("short.csv", SHORT)):
        write_log(tmp_path / name, cycles_of(life, 5))
    write_log(tmp_path / "young.csv", cycles_of(USUAL, 5)[:2])
    return tmp_path


def test_a_lot_becomes_a_table_and_a_safe_csv_worst_first(lot):
    (lot / "broken.csv").write_bytes(b"\x00\x01 not a log")
    for _ in range(2):  # the second run finds the first one's output in the folder
        result = invoke("cellgauge", lot, "--profile", "demo", "-o", lot / "grades.csv")
    assert result.exit_code == 1
    assert "[red]long.csv" in result.stdout
    with (lot / "grades.csv").open(encoding="utf-8-sig") as file:
        rows = {row["file"]: row["grade"] or row["status"] for row in csv.DictReader(file)}
    assert next(iter(rows)) == "short.csv"
    assert rows == {
        "short.csv": "low",
        "'=cmd().csv": "normal",
        "[red]long.csv": "high",
        "young.csv": "unknown",
        "broken.csv": "error",
    }


def test_a_lot_in_json_agrees_with_the_monitor(lot):
    result = invoke("cellgauge", lot, "--profile", "demo", "--json")
    first = json.loads(result.stdout.splitlines()[0])
    assert result.exit_code == 0
    assert first["p_low"] == round(grades_of(cycles_of(SHORT, 5))[0].probabilities["low"], 3)


def test_a_log_is_never_overwritten(lot):
    with pytest.raises(InputError, match="not a table of grades"):
        invoke("cellgauge", lot, "--profile", "demo", "-o", lot / "short.csv")


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", "\tx", "  =x"])
def test_formulas_stay_text(text):
    assert (safe_cell(text), safe_cell(-1.5), safe_cell("a=b")) == (f"'{text}", -1.5, "a=b")


def test_fit_makes_the_same_working_bundle_each_time(tables, tmp_path):
    for name in "ab":
        rows = train("fit", tables, "--out", tmp_path / name, *QUICK)
    assert [row["method"] for row in rows if row["won"]] == ["life-forest"]
    first, second = Bundle(tmp_path / "a"), Bundle(tmp_path / "b")
    first.self_test()
    assert first.manifest.simulated
    assert list(first.manifest.models) == ["grade-discharge-5"]
    assert first.manifest.models == second.manifest.models


@pytest.fixture(scope="module")
def blind_bundle(tmp_path_factory):
    """Graders for both directions, trained on logs that say nothing of the lives."""
    folder, names = tmp_path_factory.mktemp("logs"), [f"c{index}" for index in range(12)]
    for seed, name in enumerate(names):
        write_log(folder / f"{name}.csv", cycles_of(USUAL, 5, seed=seed))
    lives = np.random.default_rng(0).permutation(np.arange(200, 320, 10))
    cells = {"cell": names, "nominal_ah": 2.5, "v_min": 3.0, "v_max": 4.2, "cycle_life": lives}
    pd.DataFrame(cells).to_csv(folder / "cells.csv", index=False)
    for curves in ("charge", "discharge"):
        train("fit", folder, "--out", folder / "out", "--curves", curves, *QUICK)
    return folder / "out"


def test_a_grader_without_skill_says_so_in_its_card_and_its_grades(blind_bundle):
    assert "no method beat the class shares" in (blind_bundle / "MODEL_CARD.md").read_text()
    (grade,) = grades_of(cycles_of(USUAL, 5), blind_bundle)
    assert (grade.status, grade.informative, grade.method) == ("unknown", False, "class-shares")
    assert (grade.grade, grade.probabilities, grade.recheck) == (None, None, None)
    assert "train one on more cells" in grade.reason


def test_charges_are_graded_only_where_no_discharges_come(blind_bundle):
    cycles = cycles_of(USUAL, 5)
    last = cycles[-1]
    (of_both,) = grades_of(cycles, blind_bundle)
    assert of_both.time_s == last.time_s[last.current_a < 0][-1]
    charges = [cycle[: np.argmax(cycle.current_a < 0)] for cycle in cycles]
    (of_charges,) = grades_of(charges, blind_bundle)
    assert (of_charges.cycle, of_charges.time_s) == (5, last.time_s[last.current_a > 0][-1])


def test_score_covers_each_combination(tables):
    methods = ("--method", "always-normal", "--method", "life-process")
    rows = train("score", tables, "--cycles", 5, "--labels", "1,0.5", *methods, *QUICK[2:])
    scores = {(row["labels"], row["method"]): row["balanced_accuracy"] for row in rows}
    assert len(scores) == 4
    assert scores[1, "always-normal"] == pytest.approx(1 / 3)
    assert scores[1, "life-process"] > 0.7


def test_score_can_make_the_choice_inside_the_folds(tables):
    flags = ("--cycles", 5, "--labels", "1,0.1", "--method", "life-line", "--nested")
    enough, few = train("score", tables, *flags, "--folds", 3, "--repeats", 1)
    assert (enough["method"], enough["chosen"]) == ("nested", "life-line 3")
    assert enough["balanced_accuracy"] > 0.7
    assert (few["unknown"], few["balanced_accuracy"]) == (1, pytest.approx(1 / 3))


def test_one_batch_cannot_be_left_out(tables):
    with pytest.raises(InputError, match="the column `batch`"):
        train("score", tables, "--cycles", 5, "--leave-out", "batches")


def test_the_papers_mixture_goes_from_fit_to_a_grade_on_the_broker(tmp_path, port, peer):
    lives = np.geomspace(140, 450, 36).round()
    for seed, life in enumerate(lives):
        write_log(tmp_path / f"c{seed}.csv", cycles_of(life, 5, seed=seed))
    known = np.where(np.arange(36) % 4 == 2, np.nan, lives)  # so that its missingness is fitted
    cells = {"cell": [f"c{seed}" for seed in range(36)], "cycle_life": known}
    ratings = {"chemistry": "simulated", "nominal_ah": 2.5, "v_min": 3.0, "v_max": 4.2}
    pd.DataFrame(cells | ratings).to_csv(tmp_path / "cells.csv", index=False)
    train("fit", tmp_path, "--out", tmp_path / "delta", "--method", "mixture", "--repeats", 1)
    assert Bundle(tmp_path / "delta").manifest.models["grade-discharge-5"].precision == "int8"

    unseen = {"low": SHORT, "normal": USUAL, "high": LONG}
    with running(service_config(tmp_path, port, battery=[{"profile": str(tmp_path / "delta")}])):
        for name, life in unseen.items():
            send(peer, Samples.join(cycles_of(life, 6)), name, size=2000)
        peer.wait_for(lambda: sum(r["kind"] == "grade" for r in peer.results()) == len(unseen))
    published = [result for result in peer.results() if result["kind"] == "grade"]
    assert {result["battery"]: result["grade"] for result in published} == {g: g for g in unseen}
    assert {(result["method"], result["model"]) for result in published} == {("mixture", "delta@1")}


def test_the_trainer_reads_capacity_on_the_agents_grid(tables):
    cohort = read_cohort(tables)
    grid_v = np.linspace(3.0, 4.2, 128)
    assert cohort.window.voltages_v == pytest.approx(grid_v[-2:0:-1])
    capacity_ah = read_life_data(tables).fade("cell0")[1][1]
    first = cohort.indicators[5].at["cell0", "first_capacity"]
    assert first == pytest.approx(capacity_ah / 2 * 125 / 127, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("qv.parquet", None, "needs the early Q"),
        ("capacity.parquet", None, "capacity.parquet not found"),
        ("cells.csv", ("cell3,", "typo,"), "'cell3', which cells.csv does not list"),
        ("cells.csv", ("cell3,", "cell4,"), "repeats 'cell4'"),
        ("cells.csv", (",2,3.0", ",0.002,3.0"), "give both in Ah"),
        ("cells.csv", ("cycle_life", "life"), "needs cycle_life"),
    ],
)
def test_a_faulty_data_set_is_named_and_no_bundle_is_begun(tables, tmp_path, file, change, message):
    folder = shutil.copytree(tables, tmp_path / "copy")
    if change:
        (folder / file).write_text((folder / file).read_text().replace(*change))
    else:
        (folder / file).unlink()
    with pytest.raises(InputError, match=message):
        train("fit", folder, "--out", tmp_path / "out", *QUICK)
    assert not (tmp_path / "out").exists()


def test_a_chemistry_is_one_material_however_it_is_capitalised(tables, tmp_path):
    path = shutil.copytree(tables, tmp_path / "copy") / "cells.csv"
    path.write_text(path.read_text().replace("simulated", "Simulated", 1))
    assert set(read_cohort(path.parent).cells["material"]) == {"Simulated"}


def test_the_papers_inputs_give_the_papers_baseline_costs():
    costs = {row["policy"]: row["cost"] for row in train("cost", "--risk-rate", "2/3")}
    assert costs["no screening"] == pytest.approx(6500.16e6, rel=1e-4)
    assert costs["random sampling"] == pytest.approx(6279.15e6, rel=1e-4)


def test_a_graded_policy_pays_for_misses_rechecks_labels_and_upkeep():
    prices = cost.Prices(cells=1000, failure_probability=0.01, failure_cost=1000, recheck_cost=2)
    rates = FlagRates(of_risky=[1, 0.8, 0], of_sound=[1, 0.1, 0])
    expected = 1000 * (0.25 * 0.2 * 10 + (0.25 * 0.8 + 0.75 * 0.1) * 2) + 7.5e6 + 2.75e6
    assert cost.graded("", prices, 0.25, rates, 0.5).cost == pytest.approx(expected, abs=0.01)
    assert cost.best_threshold(prices, 0.3, 0.3) == pytest.approx(0.2)
    assert cost.best_threshold(prices, 0.05, 0.3) > 0.6


@pytest.mark.parametrize(("recheck_cost", "flagged"), [(0.0001, True), (5, False)])
def test_prices_set_what_the_agent_rechecks(tmp_path, recheck_cost, flagged):
    train("cost", "--profile", "demo", "--recheck-cost", recheck_cost, "--write", tmp_path / "own")
    for life in (SHORT, USUAL):
        assert grades_of(cycles_of(life, 5), tmp_path / "own")[0].recheck is flagged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--risk-rate", "67"), "from 0 to 1"),
        (("--recheck-cost", "nan"), "recheck-cost"),
        (("--write", "anywhere"), "needs --profile"),
        (("--profile", "demo", "--write", SHIPPED / "demo"), "part of the package"),
    ],
)
def test_impossible_prices_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        train("cost", *arguments)

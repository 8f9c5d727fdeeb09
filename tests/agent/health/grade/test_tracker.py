"""Grades through the Monitor, with the shipped `demo` graders and simulated cells."""

import json
import shutil

import msgpack
import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.health.grade import GradeState
from cellgauge.models.bundle import load_bundle, shipped_profiles
from cellgauge.monitor import Monitor
from cellgauge.results import ChargeResult
from cellgauge.samples import Samples
from cellgauge.simulator import SimulatedCell
from cellgauge.sources.logs import read_log
from cellgauge_trainer.grade.policy import graders
from tests.support.grading import LONG, SHORT, USUAL, cycles_of, grades_of, only_grades
from tests.support.paths import RELEASED_BUNDLE


def bench_cycles(count, *, current_a=2.5, fade_ah=0.0, **cell):
    bench = SimulatedCell(interval_s=30.0, **cell)
    for _ in range(count):
        bench.capacity_ah -= fade_ah
        bench.full_charge()
        bench.rest(600)
        bench.constant_current(-current_a)
        bench.rest(600)
    return [bench.take()]


def sole_reason(grades):
    (unknown,) = grades
    assert unknown.status == "unknown"
    assert (unknown.grade, unknown.probabilities, unknown.recheck) == (None, None, None)
    return unknown.reason


@pytest.mark.parametrize(("life", "expected"), [(SHORT, "low"), (USUAL, "normal"), (LONG, "high")])
def test_a_cell_is_graded_at_each_checkpoint_and_never_again(life, expected):
    grades = grades_of(cycles_of(life, 115))
    assert [grade.cycle for grade in grades] == [5, 20, 50, 100]
    assert grades[-1].grade == expected
    assert grades[-1].recheck is (expected != "normal")
    for grade in grades:
        assert sum(grade.probabilities.values()) == pytest.approx(1, abs=1e-6)
        assert grade.low_below_cycles < USUAL < grade.high_above_cycles
        assert "simulated" in grade.population


def test_the_first_grade_comes_with_the_fifth_discharge():
    cycles = cycles_of(SHORT, 115)[:5]
    assert grades_of(cycles[:4]) == []
    (grade,) = grades_of(cycles)
    assert grade.grade == "low"
    assert grade.time_s == cycles[4].time_s[cycles[4].current_a < 0][-1]


def test_discharges_alone_are_enough():
    discharges = [
        cycle[np.argmax(cycle.current_a < 0) - 2 :] for cycle in cycles_of(SHORT, 115)[:5]
    ]
    assert [(grade.cycle, grade.grade) for grade in grades_of(discharges)] == [(5, "low")]


def test_a_log_may_begin_at_cycle_two():
    cycles = cycles_of(SHORT, 115)[:5]
    (late,), (whole,) = grades_of(cycles[1:], cycles_at_start=1), grades_of(cycles)
    assert late.probabilities == pytest.approx(whole.probabilities, abs=1e-3)


def test_a_pack_is_graded_like_its_cell():
    cycles = cycles_of(USUAL, 115)[:5]
    pack = [Samples.of(c.time_s, 4 * c.voltage_v, 2 * c.current_a) for c in cycles]
    (of_pack,), (of_cell,) = grades_of(pack, series=4, parallel=2), grades_of(cycles)
    assert of_pack.probabilities == pytest.approx(of_cell.probabilities, abs=1e-3)


def test_a_spoilt_cycle_delays_the_grade_by_one():
    cycles = list(cycles_of(SHORT, 115)[:6])
    lowest = np.argmin(cycles[2].voltage_v)
    cycles[2] = cycles[2][: lowest - 20]
    assert [(grade.cycle, grade.grade) for grade in grades_of(cycles)] == [(6, "low")]


def test_a_sweep_that_falls_a_little_short_does_not_pass_for_ageing():
    bench = SimulatedCell(capacity_ah=2.55, interval_s=30.0)
    for cycle in range(1, 7):
        bench.capacity_ah = 2.45 if cycle == 5 else 2.55
        bench.full_charge()
        bench.constant_current(-2.5)
    assert [grade.cycle for grade in grades_of([bench.take()])] == [6]


def test_the_grade_stands_when_later_cycles_are_partial():
    grades = grades_of(cycles_of(USUAL, 60, full_cycles=6))
    assert [(grade.cycle, grade.status) for grade in grades] == [(5, "ok")]


def test_a_cell_that_has_already_worn_out_is_low_for_certain():
    *_, last = grades_of(bench_cycles(50, capacity_ah=2.55, fade_ah=0.015))
    assert (last.cycle, last.method, last.probabilities["low"]) == (50, "end-of-life", 1)


def released_bundle(folder, uninformative):
    """The released `demo`, with some graders marked as that release marked the class shares."""
    shutil.copytree(RELEASED_BUNDLE, folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    for cycle in uninformative:
        settings = manifest["models"][f"grade-discharge-{cycle}"]["settings"]
        settings.update(informative=False, method="class-shares")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def test_class_shares_are_unknown_until_a_grader_with_skill_is_due(tmp_path):
    first, second = grades_of(cycles_of(SHORT, 115)[:21], released_bundle(tmp_path / "b", [5]))
    assert sole_reason([first]).endswith("no better than the class shares: wait for cycle 20")
    assert (first.cycle, first.informative) == (5, False)
    assert (second.cycle, second.informative, second.grade) == (20, True, "low")


def test_class_shares_do_not_replace_a_grade(tmp_path):
    grades = grades_of(cycles_of(SHORT, 115)[:51], released_bundle(tmp_path / "b", [20]))
    assert [(grade.cycle, grade.grade) for grade in grades] == [(5, "low"), (50, "low")]


def test_a_stated_age_is_unknown():
    assert "cycles_at_start is 300" in sole_reason(grades_of(bench_cycles(8), cycles_at_start=300))


def test_evident_fade_is_unknown():
    assert "not new" in sole_reason(grades_of(cycles_of(SHORT, 115)[105:]))


def test_partial_early_cycles_are_unknown():
    assert "partial" in sole_reason(grades_of(cycles_of(USUAL, 30, full_cycles=0)))


def test_an_unfamiliar_rate_is_unknown():
    assert "mean rate of 0.2C" in sole_reason(grades_of(bench_cycles(8, current_a=0.5)))


def test_a_change_of_rate_in_the_early_cycles_is_unknown():
    bench = SimulatedCell(capacity_ah=2.55, interval_s=30.0)
    for current_a in [2.5] * 3 + [1.5] * 6:
        bench.full_charge()
        bench.constant_current(-current_a)
    assert "rate changed from 1.00C to 0.60C" in sole_reason(grades_of([bench.take()]))


def test_real_cells_whose_taper_lengthens_are_still_revised(data):
    log = read_log(data / "logs/tju_nca/CY25-1_1-5.parquet")
    grades = grades_of([log], "nca-3500mah")
    assert [(grade.cycle, grade.grade) for grade in grades] == [(5, "low"), (20, "low")]


def test_another_cell_type_is_unknown():
    reason = sole_reason(grades_of(bench_cycles(8, capacity_ah=2.65, resistance_ohm=0.001)))
    assert "outside the grader's training range" in reason


def test_a_log_without_the_graders_direction_says_which_it_needs():
    discharges = [cycle[cycle.current_a < 0] for cycle in cycles_of(USUAL, 115)[:6]]
    reason = sole_reason(grades_of(discharges, "nca-3500mah", nominal_ah=2.5, v_min=3.0))
    assert "grades from charges" in reason


def test_without_a_grader_unknown_is_said_once():
    ratings = {"nominal_ah": 2.5, "v_min": 3.0, "v_max": 4.2}
    assert "no grader" in sole_reason(grades_of(bench_cycles(10), None, **ratings))


def test_restarts_change_no_grade_and_the_state_is_emptied():
    cycles, bundle = cycles_of(USUAL, 115)[:101], load_bundle("demo")
    monitor, results, sizes = Monitor("cell", Ratings(), bundle), [], []
    for cycle in cycles:
        results += monitor.feed(cycle)
        monitor = Monitor("cell", Ratings(), bundle, snapshot=monitor.snapshot())
        state = monitor._memory.grade
        assert GradeState.model_validate_json(state.model_dump_json()) == state
        sizes.append(len(msgpack.packb(state.model_dump())))
    assert only_grades(results) == grades_of(cycles)
    assert max(sizes) < 4000
    assert sizes[-1] < 100


def test_every_shipped_grader_gives_probabilities():
    for profile in {"demo", "lfp-1100mah", "nca-3500mah"} & set(shipped_profiles()):
        bundle = load_bundle(profile)
        for name in graders(bundle):
            test = bundle.manifest.models[name].self_test
            bundle.network(name).check(test)
            assert sum(test.output) == pytest.approx(1, abs=1e-5)


def test_real_charges_of_too_few_training_cells_are_unknown(data):
    monitor = Monitor("cell", Ratings(), load_bundle("lfp-1100mah"))
    results = monitor.feed(read_log(data / "logs/attia_lfp/attia_03.parquet")[: 128 * 21])
    ends_s = [result.end_s for result in results if isinstance(result, ChargeResult)]
    assert [grade.time_s for grade in only_grades(results)] == [ends_s[4], ends_s[19]]
    first = only_grades(results)[0]
    assert (first.status, first.grade, first.informative) == ("unknown", None, False)

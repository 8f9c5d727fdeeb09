"""What is said of a battery, and how batteries rank."""

import pytest

from cellgauge.results import AlertResult, CapacityResult, GradeResult, TrajectoryResult
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.ranking import cells, worst_first
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import judge

DRIFT = AlertResult(time_s=0, code="cell_drift", message="cell 2 drifts")
REPLACED = AlertResult(time_s=0, code="battery_replaced", message="a new one")
BMS_AND_FLOOR = {"method": "bms_soc", "at_least_ah": 85}
ODDS = {"low": 0.8, "normal": 0.1, "high": 0.1}


def capacity(low, best, high, cycles=10):
    values = {"low_ah": low, "capacity_ah": best, "high_ah": high, "nominal_ah": 100}
    return CapacityResult(
        time_s=0, status="ok", after="charge", estimates=[], cycles=cycles, **values
    )


def low_grade(**fields):
    return GradeResult(time_s=0, status="ok", grade="low", probabilities=ODDS, **fields)


def forecast(cycles, end):
    ends = {"eol_low": end - 5, "eol_cycle": end, "eol_high": end + 5}
    return TrajectoryResult(time_s=0, status="ok", cycles=cycles, **ends)


def standing(*results, battery="b", **ratings):
    known = Standing(battery, ratings=ratings)
    for seq, result in enumerate(results):
        known.add(result.model_dump() | {"seq": seq})
    return known


@pytest.mark.parametrize(
    ("results", "level", "opening"),
    [
        ([], "unknown", "Health unknown"),
        ([capacity(94, 95, 96)], "good", "Good"),
        ([capacity(77, 78, 79.9)], "worn out", "Worn out"),
        ([capacity(75, 78, 81)], "check", "Borderline"),
        ([capacity(79, 88, 97)], "check", "Borderline"),
        ([capacity(81, 88, 95)], "check", "Borderline"),
        ([capacity(71, 75, 79)], "check", "Probably worn out"),
        ([capacity(55, 60, 65).model_copy(update=BMS_AND_FLOOR)], "check", "May be worn out"),
        ([capacity(80.5, 81, 82)], "check", "Near its end"),
        ([capacity(85, 86, 87), forecast(950, 1000)], "check", "Near its end"),
        ([capacity(190, 200, 210)], "check", "Check the ratings"),
        ([capacity(94, 95, 96), DRIFT], "check", "Needs a check"),
        ([capacity(94, 95, 96), DRIFT, DRIFT.model_copy(update={"active": False})], "good", "Good"),
        ([capacity(94, 95, 96), low_grade()], "check", "Needs a check"),
        ([capacity(94, 95, 96), low_grade(informative=False)], "good", "Good"),
        ([capacity(94, 95, 96, cycles=600), low_grade(low_below_cycles=500)], "good", "Good"),
        ([low_grade(), forecast(990, 1000), capacity(98, 99, 100), REPLACED], "good", "Good"),
    ],
)
def test_the_verdict(results, level, opening):
    verdict = judge(standing(*results))
    assert verdict.level == level
    assert verdict.headline.startswith(opening)


def test_the_end_of_life_is_the_configured_one():
    assert judge(standing(capacity(74, 75, 76), eol_soh=0.6)).level == "good"


def test_history_starts_again_at_a_replacement_and_not_when_its_alert_clears():
    cleared = REPLACED.model_copy(update={"active": False})
    results = [capacity(70, 71, 72), REPLACED, capacity(98, 99, 100), cleared]
    history = PlottedHistory.of(result.model_dump() for result in results)
    assert [point.capacity_ah for point in history.capacities] == [99]


def test_the_worst_come_first():
    fleet = [
        standing(capacity(98, 99, 100), battery="new"),
        standing(capacity(89, 90, 91), battery="used"),
        standing(battery="silent"),
        standing(capacity(98, 99, 100), DRIFT, battery="drifting"),
        standing(capacity(60, 61, 62), battery="worn"),
    ]
    assert [s.battery for s in worst_first(fleet)] == ["worn", "drifting", "silent", "used", "new"]


def test_a_band_in_the_table_is_rounded_outwards():
    known = standing(capacity(89.9, 90.0, 90.1), forecast(100, 300))
    assert cells(known) == ("90.0% (89-91)", "?", "200 cycles (195-205)")

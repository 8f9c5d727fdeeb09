"""Lessons, and their pool. Simulated."""

import zlib
from functools import cache

import pytest

from cellgauge.health.capacity.model.sisters import Lesson, pool
from cellgauge.monitor import Monitor
from cellgauge.simulator import LFP, NMC, Lab, Pack, Partial, Scenario, Sensors, Solar
from tests.support.field import Told, half_band, holds

WHOLE, NEVER_EMPTY, PLAIN = Lab(0.33, 0.33), Solar(dull_share=0.0), Sensors(cells="none")


def run(chemistry, duty, health=1.0, sisters=None, sensors=PLAIN, days=6):
    recording = Scenario(Pack(chemistry, series=4, health=health), duty, sensors).run(days)
    monitor = Monitor("b", recording.ratings)
    monitor.learn_from(sisters)
    return monitor, Told(monitor.feed(recording.samples), recording.ratings), recording.truth


@cache
def lesson(chemistry, duty=WHOLE, health=1.0):
    return run(chemistry, duty, health)[0].lesson


@pytest.mark.parametrize("chemistry", [LFP, NMC], ids=lambda each: each.name)
@pytest.mark.parametrize("health", [0.92, 0.84])
def test_one_emptied_site_teaches_its_sisters_of_any_age(chemistry, health):
    monitor, told, truth = run(chemistry, NEVER_EMPTY, health, pool([lesson(chemistry)]), days=14)
    assert told.last.soh == pytest.approx(truth.soh, abs=0.04)
    assert holds(told.last, truth.capacity_ah)
    assert told.last.basis == "sister" and monitor.lesson is None
    assert abs(monitor.usage().resistance_growth) < 0.15


def test_a_measurement_teaches_at_once_and_a_mistyped_one_does_not():
    monitor, _, truth = run(NMC, NEVER_EMPTY, 0.9)
    guess = monitor.lesson.level
    assert monitor.measured(truth.capacity_ah / 4).contradicts
    assert monitor.lesson.level == guess
    assert not monitor.measured(truth.capacity_ah).contradicts
    assert monitor.lesson.level.soh == pytest.approx(truth.soh, abs=0.01)
    assert monitor.lesson.level.sd < guess.sd / 2


def test_advice_asks_for_nothing_that_is_done():
    recording = Scenario(Pack(NMC, series=4), Partial(0.4), PLAIN).run(4)
    typed = Told.of(recording.samples, recording.ratings.model_copy(update={"type": "rack"}))
    assert "its type" in typed.last.advice and "give them" not in typed.last.advice


def test_many_like_windows_are_no_surer_than_one():
    lessons = [lesson(NMC, Partial(0.3), health) for health in (0.9, 0.91, 0.92, 0.93)]
    assert pool(lessons).level.sd > 0.8 * min(each.level.sd for each in lessons)


def test_windows_that_differ_add_up():
    top, bottom = lesson(NMC, Partial(0.45)), lesson(NMC, Partial(0.02, 0.6))
    assert pool([top, bottom]).level.sd < 0.98 * min(top.level.sd, bottom.level.sd)


def test_a_stranger_is_outvoted_in_any_order():
    lessons = [lesson(LFP), *(lesson(NMC, Partial(0.3), health) for health in (0.9, 0.91, 0.92))]
    assert pool(lessons).hypothesis.electrodes != "lfp"
    assert pool(lessons).packed() == pool(reversed(lessons)).packed()


def test_a_lesson_of_another_type_is_ignored():
    _, alone, _ = run(NMC, Partial(0.3))
    _, misled, _ = run(NMC, Partial(0.3), sisters=lesson(LFP))
    assert (misled.last.basis, misled.last.soh) == ("electrodes", alone.last.soh)
    assert half_band(misled.last) == half_band(alone.last)


def test_a_faulty_sensor_teaches_nothing():
    monitor, told, _ = run(NMC, WHOLE, sensors=Sensors(cells="none", offset_c=0.02))
    assert "current_offset" in told.alerts
    assert monitor.lesson is None


def test_a_lesson_survives_packing_and_a_damaged_one_is_refused():
    good = lesson(NMC)
    assert Lesson.unpacked(good.packed()).level == good.level
    cut = good.model_copy(update={"hypothesis": good.hypothesis.model_copy(update={"sd": b"1234"})})
    for bad in (
        b"",
        good.packed()[:-9],
        zlib.compress(bytes(10**7)),
        zlib.compress(b"\x01"),
        cut.packed(),
    ):
        with pytest.raises(ValueError, match=r"lesson|Lesson"):
            Lesson.unpacked(bad)

"""A measurement, a label, a replacement and a corrected rating, on simulated batteries."""

from datetime import UTC, date, datetime
from functools import cache

import pytest

from cellgauge.errors import InputError
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.simulator import NMC, Lab, Pack, Partial, Scenario
from cellgauge.units import DAY_S
from tests.support.field import Told, half_band

START_S = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
HALF_USED = Partial(bottom_soc=0.3)


@cache
def recording(duty=HALF_USED, days=12, health=0.9, fade_per_day=0.0):
    pack = Pack(NMC, nominal_ah=50, series=4, health=health, fade_per_day=fade_per_day)
    return Scenario(pack, duty, start_s=START_S).run(days)


def running(recorded, days=None):
    monitor = Monitor("b", recorded.ratings)
    fed = [result for day in recorded.days[:days] for result in monitor.feed(day.samples)]
    return monitor, Told(fed, recorded.ratings)


def told(recorded, **keys):
    return Told.of(recorded.samples, recorded.ratings.model_copy(update=keys))


def test_a_measurement_fixes_the_level_and_partial_cycles_keep_it():
    recorded = recording()
    true_ah, (monitor, before) = recorded.truth.capacity_ah, running(recorded, days=6)
    measured = monitor.measured(true_ah)
    now = Told(measured.results, None).last
    assert (before.last.basis, now.basis, measured.contradicts) == ("electrodes", "measured", False)
    assert now.capacity_ah == pytest.approx(before.last.capacity_ah + measured.shift_ah, rel=0.002)
    later = Told([r for day in recorded.days[6:] for r in monitor.feed(day.samples)], None)
    assert later.all_hold(true_ah)
    assert half_band(later.last) < 0.6 * half_band(before.last)


def test_a_later_measurement_corrects_a_mistyped_one():
    monitor, _ = running(recording())
    monitor.measured(25.0)
    assert monitor.measured(45.0).results[0].capacity_ah == pytest.approx(45.0, rel=0.005)


def test_one_test_that_is_entered_twice_counts_once():
    monitor, _ = running(recording())
    first, again = (monitor.measured(45.0).results[0] for _ in range(2))
    assert (again.low_ah, again.high_ah) == (first.low_ah, first.high_ah)
    assert half_band(monitor.measured(45.1).results[0]) < half_band(first)


def test_a_measurement_that_contradicts_good_counts_changes_nothing():
    monitor, before = running(recording(Lab(), days=4))
    measured = monitor.measured(30.0)
    assert measured.contradicts
    assert measured.results[0].basis == "counted"
    assert measured.results[0].capacity_ah == pytest.approx(before.last.capacity_ah, rel=0.002)


def test_a_measurement_needs_a_battery_that_has_been_seen():
    with pytest.raises(InputError, match="measured_ah"):
        Monitor("b", recording().ratings).measured(45.0)


def test_a_measurement_in_the_config_waits_for_its_day():
    known = told(recording(), measured_ah=45.0, measured_on=date(2026, 3, 8)).known
    bases = {(result.time_s >= START_S + 7 * DAY_S, result.basis) for result in known}
    assert bases == {(False, "electrodes"), (True, "measured")}


def test_the_label_of_a_new_battery_counts_as_far_as_the_voltage_bears_it_out():
    assert told(recording(health=1.0), cycles_at_start=0).last.basis == "new"
    worn = recording(health=0.65)
    last = told(worn, cycles_at_start=0).last
    assert last.basis == "electrodes"
    assert last.high_ah < 0.95 * worn.ratings.nominal_ah


def test_a_replaced_battery_starts_again():
    monitor, before = running(recording(Lab(), days=4, health=0.7))
    results = Told(monitor.replaced(), None)
    assert before.last.cycles > 3
    assert (results.last.status, results.last.cycles) == ("unknown", 0)
    assert results.last.at_least_ah is results.last.delivered_ah is None
    assert "battery_replaced" in results.alerts
    new = recording()
    later = Told([r for day in new.days[5:] for r in monitor.feed(day.samples)], None)
    fresh = Told.of(Samples.join([day.samples for day in new.days[5:]]), new.ratings)
    assert later.last.capacity_ah == pytest.approx(fresh.last.capacity_ah, rel=0.05)
    assert later.last.basis == "electrodes"


def test_a_corrected_rating_keeps_what_was_learnt_in_ampere_hours():
    counted, partial = recording(Lab(0.33, 0.33), days=4), recording()
    wrong = counted.ratings.model_copy(update={"nominal_ah": 36.0})
    monitor = Monitor("b", wrong)
    before = Told(monitor.feed(counted.samples), wrong).last
    monitor = Monitor("b", counted.ratings, snapshot=monitor.snapshot())
    now = Told(monitor.restate(), None).last
    assert (now.capacity_ah, now.low_ah) == pytest.approx((before.capacity_ah, before.low_ah), 0.01)
    assert (now.basis, now.cycles) == ("counted", before.cycles)
    assert now.soh == pytest.approx(now.capacity_ah / 50)
    later = Told([r for day in partial.days[5:] for r in monitor.feed(day.samples)], None)
    assert later.all_hold(partial.truth.capacity_ah)
    assert half_band(later.last) < 3


def test_the_loss_and_its_curves_are_known_where_the_level_is_not():
    recorded = recording(days=60, health=0.95, fade_per_day=0.0015)
    results = told(recorded).known
    first_ah, last_ah = (day.truth.capacity_ah for day in (recorded.days[0], recorded.days[-1]))
    lost = results[-1].ageing.capacity
    assert 0 < lost.low < 1 - last_ah / first_ah < lost.high
    curves = [result.ageing.curve for result in results if result.ageing.curve]
    assert len(curves) == 2
    assert curves[-1].now_v[-1] is None
    assert curves[-1].then_v == sorted(curves[-1].then_v, reverse=True)

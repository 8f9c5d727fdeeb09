import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge
from cellgauge.results import RestResult
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, SimulatedCell
from tests.support.bench import RATINGS, changed, full_cycle, phases, steady


def charge_with_pause(pause_s):
    cell = SimulatedCell(soc=0.1)
    cell.constant_current(NOMINAL_AH, 0.4)
    cell.rest(pause_s)
    cell.constant_current(NOMINAL_AH, 0.7)
    return cell.take()


def test_a_short_pause_stays_inside_one_charge_and_one_step():
    [charge] = phases(charge_with_pause(120), Charge)
    assert charge.charge_ah == pytest.approx(0.6 * NOMINAL_AH, rel=0.01)
    assert len(charge.features.steps) == 1
    assert phases(charge_with_pause(120), RestResult) == []


def test_a_long_pause_makes_two_charges_with_a_rest_between():
    kinds = [type(phase) for phase in phases(charge_with_pause(900), object)]
    assert kinds == [Charge, RestResult, Charge]


def test_a_moment_of_discharge_stays_inside_a_charge_and_is_subtracted():
    log = steady(2.5, 1800)
    current_a = log.current_a.copy()
    current_a[90] = -2.5
    [charge] = phases(changed(log, current_a=current_a), Charge)
    assert charge.charge_ah == pytest.approx(2.5 * (1800 - 20) / 3600)


def test_braking_is_no_charge():
    random = np.random.default_rng(0)
    braking = np.tile(np.r_[np.zeros(25), np.ones(25)], 8).astype(bool)
    current_a = np.where(braking, random.uniform(0.05, 0.5, 400), random.uniform(-4, -1, 400))
    drive = Samples.of(10.0 * np.arange(400), 3.8 + 0.03 * current_a, current_a)
    assert phases(drive, Charge) == []
    assert phases(drive, Discharge)


def test_no_charge_is_counted_across_an_hour_of_silence():
    log = Samples.join([steady(2.5, 600), steady(2.5, 600, start_s=4200)])
    assert [c.charge_ah for c in phases(log, Charge)] == pytest.approx([2.5 / 6] * 2)


def test_a_taper_logged_ever_more_sparsely_is_no_gap():
    time_s = np.array([0, 200, 500, 900, 1500, 2500, 4000.0])
    taper = Samples.of(1810 + time_s, np.full(7, 4.2), 2.0 * np.exp(-time_s / 1400))
    [charge] = phases(Samples.join([steady(2.0, 1800, to_v=4.2), taper]), Charge)
    exact_ah = 2.0 * (1810 + 1400 * (1 - np.exp(-4000 / 1400))) / 3600
    assert charge.charge_ah == pytest.approx(exact_ah, rel=1e-3)
    assert charge.features.cv_s == pytest.approx(4000)


def test_a_logger_that_is_always_slow_is_followed_from_its_second_sample():
    [charge] = phases(steady(0.25, 6 * 3600, interval_s=900), Charge)
    assert charge.charge_ah == pytest.approx(0.25 * 5.75)


def test_a_row_describes_the_interval_before_it():
    rest_before = Samples.of([0.0], [4.1], [0.0])
    rest_after = Samples.of([1320.0], [3.6], [0.0])
    load = steady(-2.5, 1170, start_s=30, interval_s=30, from_v=4.0, to_v=3.5)
    extractor = Extractor(RATINGS)
    extractor.feed(Samples.join([rest_before, load, rest_after]))
    assert extractor.totals().values["discharge_ah"] == pytest.approx(2.5 * 1200 / 3600)


@pytest.mark.parametrize("interval_s", [0.1, 1, 10, 60])
def test_the_sampling_rate_does_not_show(interval_s):
    [slow], [ours] = (phases(full_cycle(interval_s=s), Charge) for s in (5, interval_s))
    edges_ah = np.linspace(0.3, 2.0, 9)
    assert ours.charge_ah == pytest.approx(slow.charge_ah, rel=0.01)
    assert ours.features.r_t == pytest.approx(slow.features.r_t, abs=0.02)
    assert ours.curve.resample(edges_ah)[0] == pytest.approx(
        slow.curve.resample(edges_ah)[0], abs=0.002
    )
    assert len(ours.features.steps) == 1


def test_a_charge_far_beyond_the_rating_still_fits_the_curve():
    [charge] = phases(steady(2.5, 5 * 3600), Charge)
    voltage_v, current_a = charge.curve.resample(np.array([0, 6.25, 12.5]))
    assert voltage_v == pytest.approx([3.6, 3.8], abs=1e-4)
    assert current_a == pytest.approx([2.5, 2.5])


def test_a_window_is_null_unless_wholly_crossed():
    extractor = Extractor(RATINGS, [3.4, 3.6, 3.8, 4.0])
    [charge] = extractor.feed(steady(2.5, 1440)) + extractor.finish()
    assert charge.features.segments_ah == [None, pytest.approx(0.5), None]


def test_a_battery_with_no_ratings_still_has_charges():
    [rated], [unrated] = (phases(full_cycle(), Charge, r) for r in (RATINGS, Ratings()))
    assert unrated.charge_ah == rated.charge_ah
    assert unrated.features.steps == rated.features.steps


def test_any_kind_of_array_reads_like_a_plain_one():
    log = full_cycle()
    read_only = Samples(np.frombuffer(log.rows.tobytes(), log.rows.dtype))
    cells = Samples(log.rows, np.ones((3, len(log)), np.float32).T)
    for samples in (log, log[::2], read_only, cells, log[:0]):
        ours, plain = Extractor(RATINGS), Extractor(RATINGS)
        ours.feed(samples)
        plain.feed(Samples(samples.rows.copy()))
        assert ours.state["totals"].tobytes() == plain.state["totals"].tobytes()

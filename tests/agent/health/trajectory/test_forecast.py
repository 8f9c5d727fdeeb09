"""The forecast from history, with the shipped any-cell model, on simulated capacities."""

from dataclasses import replace
from datetime import date, timedelta

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.health.observation import CapacityReading
from cellgauge.health.trajectory import TrajectoryState
from cellgauge.simulator import NOMINAL_AH
from tests.support.fading import (
    DAY_S,
    NEW_YEAR_2026_S,
    alerts,
    follow,
    forecasts,
    observations,
    steady,
)


def last(*curve, **options):
    return forecasts(follow(observations(*curve), **options))[-1]


def test_a_steady_fade_is_carried_to_the_threshold():
    result = last(*steady(350))
    assert (result.status, result.method, result.past_eol) == ("ok", "history", False)
    assert result.model.startswith("any-cell@")
    assert result.eol_low < 500 < result.eol_high
    assert result.eol_cycle == pytest.approx(500, rel=0.1)
    assert result.remaining_cycles == pytest.approx(result.eol_cycle - result.cycles)


def test_the_curve_starts_now_and_crosses_the_threshold_at_the_end_of_life():
    result = last(*steady(300))
    cycles, capacities_ah = np.array([(p.cycle, p.capacity_ah) for p in result.curve]).T
    assert cycles[0] == result.cycles
    assert capacities_ah[0] == pytest.approx((1 - 0.2 * result.cycles / 500) * NOMINAL_AH, abs=0.01)
    assert np.interp(result.eol_cycle, cycles, capacities_ah) == pytest.approx(0.8 * NOMINAL_AH)
    assert (np.diff(capacities_ah) < 0).all()
    assert all(point.low_ah < point.capacity_ah < point.high_ah for point in result.curve)


def test_the_band_narrows_with_age():
    results = forecasts(follow(observations(*steady(480))))
    at = [next(r for r in results if r.cycles >= cycle) for cycle in (60, 200, 350, 470)]
    widths = [result.eol_high - result.eol_low for result in at]
    assert widths == sorted(widths, reverse=True)
    assert widths[0] > 10 * widths[-1]


@pytest.mark.parametrize("step", [0.3, 1.0, 1.1])
def test_a_result_comes_at_least_every_ten_cycles(step):
    cycles = np.arange(step, 200, step)
    results = forecasts(follow(observations(cycles, 1 - cycles / 5000)))
    assert np.diff([0, *(result.cycles for result in results), 200]).max() <= 10


def test_too_little_history_is_unknown_and_says_how_much_is_needed():
    results = forecasts(follow(observations(*steady(11))))
    assert {result.status for result in results} == {"unknown"}
    assert results[-1].needed_cycles == 10
    assert "10 more cycles" in results[-1].reason
    assert results[-1].eol_cycle is results[-1].curve is None


def test_a_life_of_thirty_cycles_is_forecast_before_it_ends():
    result = last(*steady(15, life=30))
    assert result.eol_low < 30 < result.eol_high < 100


def test_without_ratings_the_reason_names_the_setting():
    assert "nominal_ah" in last(*steady(50), nominal_ah=None).reason


def test_a_forecast_is_withdrawn_when_capacities_have_long_stopped():
    cycles, soh = steady(250, life=2000)
    result = last(cycles, np.where(cycles > 100, np.nan, soh))
    assert result.status == "unknown"
    assert "run one full cycle" in result.reason


@pytest.mark.parametrize(("eol_soh", "life"), [(0.85, 375), (0.7, 750)])
def test_the_threshold_is_configurable(eol_soh, life):
    result = last(*steady(300), eol_soh=eol_soh)
    assert result.eol_capacity_ah == pytest.approx(eol_soh * NOMINAL_AH)
    assert result.eol_cycle == pytest.approx(life, rel=0.2)


@pytest.mark.parametrize("age_known", [True, False])
def test_a_history_that_begins_in_mid_life(age_known):
    cycles, soh = steady(400, start=250)
    result = last(cycles - (0 if age_known else 249), soh)
    assert result.remaining_cycles == pytest.approx(100, rel=0.3)


@pytest.mark.parametrize(("before", "after"), [(0, 400), (400, 0)])
def test_a_corrected_age_moves_the_history_with_it(before, after):
    (cycles, soh), state = steady(350), TrajectoryState()
    follow(observations(cycles[:300] + before, soh[:300]), state=state, cycles_at_start=before)
    result = last(cycles[300:] + after, soh[300:], state=state, cycles_at_start=after)
    assert result.eol_cycle - after == pytest.approx(500, rel=0.1)


def test_noisy_and_irregular_capacities():
    cycles, soh = steady(380)
    soh[np.random.default_rng(1).random(len(soh)) < 0.85] = np.nan
    result = forecasts(follow(observations(cycles, soh, noise=0.01)))[-1]
    assert result.eol_low < 500 < result.eol_high
    assert result.eol_cycle == pytest.approx(500, rel=0.15)


def test_an_early_rise_is_no_knee_and_no_endless_life():
    cycles, soh = steady(300)
    results = follow(observations(cycles, soh - 0.04 * np.exp(-cycles / 15)))
    assert not alerts(results)
    assert forecasts(results)[-1].eol_cycle == pytest.approx(500, rel=0.2)


def test_jumps_after_rests_are_no_knee_and_move_the_forecast_little():
    cycles, soh = steady(420)
    results = follow(observations(cycles, soh + 0.015 * np.exp(-(cycles % 60) / 12)))
    assert not alerts(results)
    ends = [result.eol_cycle for result in forecasts(results) if result.cycles > 300]
    assert ends == pytest.approx([500] * len(ends), rel=0.2)


def test_one_wild_reading_barely_counts():
    observed = list(observations(*steady(300)))
    clean = forecasts(follow(observed))[-1]
    observed[-8] = replace(observed[-8], measured=CapacityReading(0.3 * NOMINAL_AH, 0.002))
    assert forecasts(follow(observed))[-1].eol_cycle == pytest.approx(clean.eol_cycle, rel=0.05)


def test_a_knee_raises_one_alert_and_shortens_the_forecast():
    cycles, soh = steady(500, life=2000)
    results = follow(observations(cycles, soh - 8e-4 * (cycles - 400).clip(0), noise=0.003))
    (alert,) = alerts(results)
    assert (alert.code, alert.active) == ("capacity_knee", True)
    assert 410 < alert.time_s / DAY_S < 450
    assert forecasts(results)[-1].eol_cycle == pytest.approx(578, rel=0.08)


def test_the_knee_alert_clears_when_the_loss_comes_back():
    cycles, soh = steady(700, life=2000)
    cold = 0.04 * np.clip(1 - np.abs(cycles - 440) / 40, 0, 1)
    assert [alert.active for alert in alerts(follow(observations(cycles, soh - cold)))] == [
        True,
        False,
    ]


def test_past_end_of_life_the_crossing_is_kept():
    results = forecasts(follow(observations(*steady(700, life=200))))
    spent = [result for result in results if result.cycles > 205]
    assert {(r.status, r.past_eol, r.remaining_cycles) for r in spent} == {("ok", True, 0)}
    (cycle,) = {result.eol_cycle for result in spent}
    assert cycle == pytest.approx(200, abs=3)


def test_down_a_steep_knee_the_end_agrees_with_the_published_capacity():
    cycles = np.arange(1.0, 803)
    assert last(cycles, 1 - 0.2 * (cycles / 800) ** 12).past_eol


def test_a_battery_that_arrives_spent_is_reported_at_once():
    result = last([1.0], np.array([0.6]))
    assert (result.past_eol, result.eol_low, result.eol_high) == (True, 0, 1)
    assert "already past end of life" in result.reason


def test_a_lower_threshold_gives_a_spent_battery_a_future():
    state, observed = TrajectoryState(), list(observations(*steady(240, life=200)))
    assert forecasts(follow(observed[:220], state=state))[-1].past_eol
    result = forecasts(follow(observed[220:], state=state, eol_soh=0.7))[-1]
    assert not result.past_eol
    assert result.eol_cycle == pytest.approx(300, rel=0.1)


def test_the_date_follows_the_rate_of_use():
    observed = observations(*steady(300), start_s=NEW_YEAR_2026_S, cycle_s=2 * DAY_S)
    result = forecasts(follow(observed))[-1]
    assert result.remaining_days == pytest.approx(2 * result.remaining_cycles)
    assert result.eol_date == date(2026, 1, 1) + timedelta(days=2 * result.eol_cycle)
    assert result.eol_date_low < result.eol_date < result.eol_date_high
    assert msgpack.unpackb(msgpack.packb(result.model_dump()))["eol_date"] == str(result.eol_date)


def test_a_clock_from_any_start_gives_days_but_no_date():
    result = last(*steady(300))
    assert result.remaining_days == pytest.approx(result.remaining_cycles)
    assert result.eol_date is None


def test_setting_the_clock_does_not_count_as_idle_time():
    cycles, soh = steady(300)
    before = observations(cycles[:280], soh[:280])
    after = observations(cycles[280:], soh[280:], start_s=NEW_YEAR_2026_S)
    result = forecasts(follow([*before, *after]))[-1]
    assert result.remaining_days == pytest.approx(result.remaining_cycles, rel=0.01)


def test_a_restart_after_every_charge_changes_nothing():
    observed, state, results = list(observations(*steady(150, life=120))), TrajectoryState(), []
    for observation in observed:
        results += follow([observation], state=state)
        state = TrajectoryState.model_validate(msgpack.unpackb(msgpack.packb(state.model_dump())))
    assert results == follow(observed)


def test_the_state_stays_small():
    state, cycles = TrajectoryState(), np.arange(1.0, 20_000, 40)
    follow(observations(cycles, 1 - cycles / 200_000), state=state)
    assert state.history
    assert state.taper.history
    assert len(msgpack.packb(state.model_dump())) < 6000


@given(
    st.lists(
        st.tuples(st.sampled_from([0.0, 1e-6, 0.4, 1.0, 7.0, 5000.0]), st.floats(0.0, 1.5)),
        min_size=1,
        max_size=40,
    ),
    st.sampled_from([0.01, 0.8, 0.99]),
)
def test_any_capacities_give_an_ordered_band_or_a_reason(steps, eol_soh):
    gaps, soh = np.array(steps).T
    observed = observations(np.cumsum(gaps), soh, noise=0.0, start_s=NEW_YEAR_2026_S)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        results = forecasts(follow(observed, eol_soh=eol_soh))
    for result in results:
        type(result).model_validate(result.model_dump())  # refuses NaN
        if result.status == "ok":
            assert 0 <= result.eol_low <= result.eol_cycle <= result.eol_high
            assert result.remaining_cycles >= 0
        else:
            assert result.reason

"""The forecast in years, with the shipped any-cell model, on simulated capacities."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge import analyze_log
from cellgauge.features.phases import Exposure
from cellgauge.health.trajectory import TrajectoryState
from cellgauge.health.trajectory.history.clock import Clock
from tests.support.fading import (
    DAY_S,
    NEW_YEAR_2026_S,
    YEAR_DAYS,
    alerts,
    follow,
    forecasts,
    in_service,
    life_years,
    observations,
    steady,
)

FOUR_YEARS = np.linspace(0, 4, 49)
QUIET = 0.0005  # where the clocks are tested, and not the noise


def last(*life, **conditions):
    return forecasts(follow(in_service(*life, **conditions)))[-1]


@pytest.mark.parametrize("power", [0.5, 1.0])
@pytest.mark.parametrize("cycles_a_year", [4, 300])
def test_a_life_of_ten_years_is_known_after_four(power, cycles_a_year):
    soh = 1 - 0.2 * (FOUR_YEARS / 10) ** power
    low, best, high = life_years(last(FOUR_YEARS, cycles_a_year * FOUR_YEARS, soh))
    assert best == pytest.approx(10, rel=0.2)
    assert low < 10 < high < 20


def test_four_capacities_in_a_year_are_enough():
    years = np.linspace(0, 1, 4)
    results = forecasts(follow(in_service(years, [1, 2, 3, 4], 1 - 0.025 * years)))
    assert [result.status for result in results] == ["unknown"] * 3 + ["ok"]
    assert results[-2].needed_cycles == 1
    low, _, high = life_years(results[-1])
    assert low < 8 < high


def test_a_standby_battery_that_is_tested_twice_a_year(data):
    log = data / "service/57-standby.csv"
    result = analyze_log(log, nominal_ah=100, v_min=2.5, v_max=3.65).trajectory
    assert 4 + result.remaining_years == pytest.approx(8, rel=0.2)
    assert result.remaining_days_low < 4 * YEAR_DAYS < result.remaining_days_high < 12 * YEAR_DAYS


def test_a_rare_capacity_is_published_though_a_top_up_came_just_before_it():
    years = np.repeat(np.arange(0, 3.1, 0.5), 2) + np.tile([0, 0.001], 7)
    soh = 1 - 0.025 * years
    soh[::2] = np.nan
    observed = list(in_service(years, np.arange(14) / 2, soh))
    assert forecasts(follow(observed))[-1].time_s == observed[-1].sweep.end_s


@pytest.mark.parametrize(
    ("per_cycle", "per_year", "life"), [(1e-4, 0.003, 5.44), (0.0, 0.025, 8.0)]
)
def test_harder_use_brings_the_end_nearer_only_where_cycles_did_the_harm(per_cycle, per_year, life):
    cycles = np.interp(FOUR_YEARS, [0, 2.5, 4], [0, 75, 975])
    soh = 1 - per_cycle * cycles - per_year * FOUR_YEARS
    results = follow(in_service(FOUR_YEARS, cycles, soh, noise=QUIET))
    assert life_years(forecasts(results)[-1])[1] == pytest.approx(life, rel=0.12)
    assert not alerts(results)


def test_a_battery_that_is_parked_still_ages():
    cycles = np.interp(FOUR_YEARS, [0, 2.5, 4], [0, 750, 760])
    result = last(FOUR_YEARS, cycles, 1 - 0.025 * FOUR_YEARS, noise=QUIET)
    assert life_years(result)[1] == pytest.approx(8, rel=0.2)


def test_a_move_to_a_hot_room_is_no_knee_and_sets_the_pace():
    temperatures_c = np.where(FOUR_YEARS <= 2.5, 20.0, 38.0)
    soh = 1 - np.interp(FOUR_YEARS, [0, 2.5, 4], [0, 2.5 * 0.0114, 2.5 * 0.0114 + 1.5 * 0.0294])
    conditions = {"temperatures_c": temperatures_c, "noise": QUIET}
    results = follow(in_service(FOUR_YEARS, 4 * FOUR_YEARS, soh, **conditions))
    assert life_years(forecasts(results)[-1])[1] == pytest.approx(8.3, rel=0.2)
    assert not alerts(results)


@pytest.mark.parametrize("has_sensor", [True, False])
def test_seasons_are_not_a_trend(has_sensor):
    years = np.linspace(0, 5, 121)
    summer = np.cos(2 * np.pi * years)
    soh, temperatures_c = 1 - 0.02 * years + 0.015 * summer, 20 + 10 * summer
    conditions = {"temperatures_c": temperatures_c} if has_sensor else {}
    results = follow(in_service(years, 300 * years, soh, **conditions))
    lives = [life_years(result)[1] for result in forecasts(results)[-24:]]
    assert lives == pytest.approx([10] * 24, rel=0.2)
    assert not alerts(results)


def test_use_in_summer_only_is_taken_over_the_whole_year():
    cycles = np.cumsum(np.where(np.cos(2 * np.pi * FOUR_YEARS) > 0.1, 40.0, 0.5))
    results = forecasts(follow(in_service(FOUR_YEARS, cycles, 1 - 0.02 * FOUR_YEARS)))
    paces = [result.remaining_cycles / result.remaining_years for result in results[-12:]]
    assert paces == pytest.approx([5 * 40 + 7 * 0.5] * 12, rel=0.2)


@pytest.mark.parametrize(("level", "depth", "count"), [(0.82, 0.05, 3), (0.9, 0.2, 8)])
@pytest.mark.parametrize("start", [30, 200])
def test_low_readings_that_recover_leave_no_knee_and_no_end(level, depth, count, start):
    cycles = np.arange(1.0, start + 40)
    soh = level + 1e-4 * (cycles[-1] - cycles)
    soh[start : start + count] -= depth
    results = follow(observations(cycles, soh))
    assert not forecasts(results)[-1].past_eol
    assert forecasts(results)[-1].remaining_cycles > 50
    assert not alerts(results)


def test_a_sudden_loss_that_lasts_is_a_knee():
    cycles, soh = steady(300, life=3000)
    (alert,) = alerts(follow(observations(cycles, soh - np.where(cycles > 200, 0.08, 0))))
    assert alert.active


def test_a_knee_on_the_shelf_is_told_in_days_and_years():
    soh = 1 - 0.01 * FOUR_YEARS - 0.06 * (FOUR_YEARS - 3).clip(0)
    (alert,) = alerts(follow(in_service(FOUR_YEARS, 4 * FOUR_YEARS, soh)))
    assert "days" in alert.message
    assert "a year" in alert.message


def test_a_spent_battery_says_when_it_got_there():
    result = last(FOUR_YEARS, 4 * FOUR_YEARS, 1 - 0.08 * FOUR_YEARS, noise=0.0005)
    assert (result.past_eol, result.remaining_years, result.eol_date) == (True, 0, None)
    assert result.past_eol_date.isoformat()[:7] in ("2028-06", "2028-07")


def clock_after(*steps):
    clock = Clock()
    for day, exposure in steps:
        clock.advance(NEW_YEAR_2026_S + day * DAY_S, 1.0, exposure)
    return clock.age


def test_a_gap_ages_a_battery_as_its_life_so_far_did():
    hot_and_full = Exposure(DAY_S, DAY_S, DAY_S, 47 * DAY_S, 3 * DAY_S)
    age = clock_after((0, Exposure()), (1, hot_and_full), (401, hot_and_full))
    assert (age.days, age.stress_days) == pytest.approx((401, 401 * 3 * 2))


def test_a_clock_that_was_set_back_and_right_again_adds_no_time():
    assert clock_after(*((day, None) for day in (0, 10, -355, -354, 12))).days == pytest.approx(13)


def test_a_history_from_before_the_calendar_clock_goes_on():
    cycles, soh = steady(300)
    bins = {"cycles": cycles[4:280:8].tolist(), "capacities_ah": (2.5 * soh[4:280:8]).tolist()}
    spans = {"width_cycles": 8.0, "first_cycle": 1.0, "opened_cycle": 273.0, "last_cycle": 280.0}
    duty = {"recent_cycles": 50.0, "recent_s": 50 * DAY_S, "last_cycle": 280.0}
    state = TrajectoryState.model_validate(
        {
            "history": bins | spans | {"weights": [8e5] * 35},
            "duty": duty | {"last_s": 280 * DAY_S},
            "published_cycle": 275.0,
        }
    )
    result = forecasts(follow(observations(cycles[280:], soh[280:]), state=state))[0]
    assert result.eol_cycle == pytest.approx(500, rel=0.15)
    assert result.remaining_days == pytest.approx(result.remaining_cycles)


def with_r_t(observed, fall_per_cycle, current_a=lambda cycle: 1.0):
    for one in observed:
        features = one.sweep.features
        step = features.steps[-1].model_copy(update={"current_a": current_a(one.cycles)})
        changes = {"r_t": 0.6 * (1 - fall_per_cycle * one.cycles), "steps": [step]}
        sweep = replace(one.sweep, features=features.model_copy(update=changes))
        yield replace(one, sweep=sweep, whole=True)


def test_r_t_is_dropped_where_it_does_not_follow_the_capacity_or_the_steps_never_repeat():
    cycles = np.arange(1.0, 101)
    rising = list(observations(cycles, 0.95 + 1e-4 * cycles, cycle_s=DAY_S / 4))
    assert forecasts(follow(with_r_t(rising, 0.3 / 200)))[-1].method == "history"
    state, sun = TrajectoryState(), np.random.default_rng(0)
    observed = with_r_t(observations(*steady(100, life=1000), cycle_s=DAY_S / 4), 0.3 / 200)
    for one in observed:
        (last,) = steps = one.sweep.features.steps
        steps[:0] = [last.model_copy(update={"current_a": a}) for a in sun.uniform(0.3, 1, 6)]
        follow([one], state=state)
    assert not state.taper.history


def test_a_falling_r_t_shortens_the_forecast_and_a_steady_one_does_not_lengthen_it():
    observed = list(observations(*steady(100, life=1000), cycle_s=DAY_S / 4))
    plain, falling, level, other_charger = (
        forecasts(follow(each))[-1]
        for each in (
            observed,
            with_r_t(observed, 0.3 / 200),
            with_r_t(observed, 0.0),
            with_r_t(observed, 0.3 / 200, lambda cycle: 1.0 if cycle < 20 else 2.0),
        )
    )
    assert falling.method == "history+r_t"
    assert 200 < falling.eol_cycle < 0.7 * plain.eol_cycle
    assert level.eol_cycle <= plain.eol_cycle
    assert other_charger.eol_cycle == plain.eol_cycle

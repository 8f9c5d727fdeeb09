"""A forecast promises only what the capacity and its loss bear out."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from cellgauge import analyze_log
from cellgauge.features.interpolation import interp_rows
from cellgauge.health.observation import CapacityReading
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.health.trajectory.bands.blend import LifePrediction
from cellgauge.results.capacity import Ageing, Loss
from cellgauge.simulator import NMC, NOMINAL_AH, Pack, Scenario, Sensors, Standby
from cellgauge.units import Z90
from cellgauge_trainer.trajectory.runs import published
from tests.support.bench import results
from tests.support.fading import NEW_YEAR_2026_S, RATINGS, follow, forecasts, in_service, life_years

FOUR_MONTHS = np.linspace(0, 1 / 3, 60)
WARRANTY = {"warranty_until": date(2033, 1, 1), "warranty_soh": 0.7}
LFP_16S = {"v_min": 2.5, "v_max": 3.65, "series": 16}


def never_empty(years, lost, first_soh=0.97, level_sd=0.06, loss_sd=0.01):
    """The loss is known, and the level is vague."""
    soh = first_soh * (1 - lost)
    for one, share, gone in zip(in_service(years, 200 * years, soh), soh, lost, strict=True):
        reading = CapacityReading(float(share) * NOMINAL_AH, level_sd * NOMINAL_AH)
        loss = Loss(lost=gone, low=gone - Z90 * loss_sd, high=gone + Z90 * loss_sd)
        ageing = Ageing(since_s=NEW_YEAR_2026_S, capacity=loss)
        yield replace(one, measured=reading, fused=reading, basis="electrodes", ageing=ageing)


def last(observed, **ratings):
    return forecasts(follow(observed, **ratings))[-1]


def test_a_quiet_season_is_no_short_life_and_a_fast_loss_is():
    quiet, fast = (
        last(never_empty(FOUR_MONTHS, r * FOUR_MONTHS), **WARRANTY) for r in (0.015, 0.33)
    )
    low, best, high = life_years(quiet)
    assert quiet.method == "ageing" and low < 11 < high and best > 5
    assert life_years(fast)[1] < 1.5
    assert fast.warranty_probability < 0.1 < 0.5 < quiet.warranty_probability < 0.95


@pytest.mark.parametrize("level_sd", [0.005, 0.03, 0.1])
def test_todays_band_is_the_capacitys_and_widens_the_end(level_sd):
    observed = list(never_empty(FOUR_MONTHS, 0.015 * FOUR_MONTHS, 0.9, level_sd))
    result = last(observed)
    today, soh = result.curve[0], 0.9 * (1 - 0.015 * result.cycles / 200)
    assert today.low_ah <= (soh - Z90 * level_sd + 1e-9) * NOMINAL_AH
    assert today.high_ah >= (soh + Z90 * level_sd - 1e-9) * NOMINAL_AH
    assert (result.remaining_days_low == 0) == (soh - Z90 * level_sd < 0.8)
    assert not result.past_eol


def test_a_bms_that_repeats_the_rating_promises_nothing():
    tracker = TrajectoryTracker(
        RATINGS.model_copy(update=WARRANTY | {"in_service": date(2023, 1, 1)}),
        None,
        state := TrajectoryState(),
    )
    for one in in_service(FOUR_MONTHS, 200 * FOUR_MONTHS, np.ones(60), noise=0.002):
        tracker.learn(replace(one, basis="bms"))
    capacity = published(one, one.fused, NOMINAL_AH)
    capacity.low_ah, capacity.high_ah = 0.53 * NOMINAL_AH, 1.04 * NOMINAL_AH
    (result,) = tracker.forecast(capacity)
    assert not state.history and result.method == "in_service"
    assert result.warranty_probability < 0.85 and result.remaining_days_low == 0


def test_a_corrected_level_moves_the_history_and_is_no_knee():
    years = np.linspace(0, 4, 120)
    lost = 0.025 * years
    wrong, right = (list(never_empty(years, lost, soh, 0.01, 0.005)) for soh in (1.08, 1.0))
    found = follow([*wrong[:90], *right[90:]])
    assert [result.kind for result in found if result.kind == "alert"] == []
    assert forecasts(found)[-1].remaining_years == pytest.approx(last(right).remaining_years, 0.02)


def test_a_history_from_before_the_loss_was_counted_still_speaks():
    years = np.linspace(0, 4, 49)
    *before, upgraded = in_service(years, 300 * years, 1 - 0.025 * years)
    nothing = Loss(lost=0.0, low=-0.002, high=0.002)
    upgraded.ageing = Ageing(since_s=upgraded.sweep.end_s, capacity=nothing)
    assert last([*before, upgraded]).method == "history"


def test_a_vague_capacity_is_not_past_its_end_until_its_band_is():
    years = np.linspace(0, 3, 60)
    found = forecasts(follow(never_empty(years, 0.1 * years, first_soh=0.95)))
    spent = [result for result in found if result.past_eol]
    assert 0.95 * (1 - 0.1 * spent[0].cycles / 200) + Z90 * 0.06 <= 0.8
    assert spent[-1].eol_cycle == pytest.approx(200 * 1.58, rel=0.05)


def test_a_battery_that_only_floats_keeps_its_forecast_current():
    duty, sensors = Standby(test_every_days=1000), Sensors(interval_s=300.0)
    floating = Scenario(Pack(NMC, series=1), duty, sensors, start_s=NEW_YEAR_2026_S).run(100)
    ratings = floating.ratings.model_copy(update={"in_service": date(2025, 1, 1)})
    latest = forecasts(results(floating.samples, ratings=ratings))[-1]
    assert latest.status == "ok" and latest.time_s > NEW_YEAR_2026_S + 50 * 86400


def test_a_fast_fade_behind_the_bms_gets_no_promise(data):
    log = data / "service/80-fast-fade-behind-the-bms.csv.gz"
    found = analyze_log(log, nominal_ah=200, in_service="2023-01-01", **LFP_16S, **WARRANTY)
    chances = [each.warranty_probability or 0 for each in forecasts(found.results)]
    assert max(chances) < 0.9 and chances[-1] < 0.5 and found.verdict.level == "check"


def test_a_healthy_solar_battery_gets_no_short_life(data):
    found = analyze_log(data / "service/83-solar-forecast.csv.gz", nominal_ah=280, **LFP_16S)
    said = [each for each in forecasts(found.results) if each.status == "ok"]
    assert said and all(
        one.remaining_days_low < 10.7 * 365 < one.remaining_days_high for one in said
    )


def test_opinions_overlap_where_their_bands_do():
    own, near, far = (LifePrediction("", np.array([1, 2, 3.0]) + more) for more in (0, 1.5, 2.5))
    assert own.overlaps(near) and near.overlaps(own) and not own.overlaps(far)


def test_rows_are_interpolated_as_numpy_does_and_go_straight_on():
    random = np.random.default_rng(0)
    known_x, known_y = random.random((2, 5, 8)).cumsum(axis=2)
    x = np.array([[1.0, 1.5, 2.0]])
    expected = [np.interp(x[0], *row) for row in zip(known_x, known_y, strict=True)]
    assert interp_rows(x, known_x, known_y) == pytest.approx(np.array(expected))
    assert interp_rows(np.array([[5.0]]), np.array([[0, 1, 2.0]]), np.array([[0, 1, 3.0]])) == 9

"""What the owner knows: the date it entered service, the datasheet and the warranty."""

import json
import tomllib
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from cellgauge.config.battery import BatteryConfig
from cellgauge.health.trajectory import TrajectoryState
from cellgauge.results import CapacityResult
from cellgauge.service.addons.home_assistant import discovery_messages
from cellgauge.views.summary import life
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Standing
from tests.support.fading import (
    NEW_YEAR_2026_S,
    follow,
    forecasts,
    in_service,
    life_years,
    observations,
    steady,
)

FIVE_YEARS_AGO = date(2021, 1, 1)
FOUR_YEARS = np.linspace(0, 4, 17)


def first(soh, **ratings):
    (result,) = forecasts(follow(in_service([0], [1], [soh]), **ratings))
    return result


def after_four_years(**ratings):
    """Of a life of eight."""
    observed = in_service(FOUR_YEARS, 4 * FOUR_YEARS, 1 - 0.025 * FOUR_YEARS)
    return forecasts(follow(observed, **ratings))[-1]


def test_a_date_and_one_capacity_give_a_labelled_forecast():
    result = first(0.9, in_service=FIVE_YEARS_AGO)
    assert (result.status, result.method, result.model) == ("ok", "in_service", None)
    assert "rests on the date it entered service" in result.reason
    assert result.age_years == pytest.approx(5, abs=0.01)
    # Half of the loss in five years leaves five more on a line, and fifteen on a square root.
    low, best, high = life_years(result)
    assert low < 5 < best < 15 < high
    assert result.eol_cycle is result.curve[0].cycle is None  # nothing is known of its use


def test_more_loss_in_the_same_time_leaves_less():
    years = [first(soh, in_service=FIVE_YEARS_AGO).remaining_years for soh in (0.82, 0.9, 1.05)]
    assert years == sorted(years)
    assert years[0] < 1.5
    assert years[-1] < 30


def test_a_new_battery_gets_the_life_on_its_datasheet():
    assert first(1.01, calendar_life_years=10).remaining_years == pytest.approx(10, rel=0.15)
    by_cycles = first(1.01, cycle_life=6000)
    assert by_cycles.eol_cycle == pytest.approx(6000, rel=0.15)
    assert by_cycles.remaining_days is None
    assert first(0.88, cycle_life=6000).remaining_cycles < 4000


@pytest.mark.parametrize("rated_years", [3, 30])
def test_evidence_takes_over_from_a_wrong_datasheet(rated_years):
    result = after_four_years(calendar_life_years=rated_years)
    assert (result.method, result.reason) == ("history+datasheet", None)
    assert life_years(result)[1] == pytest.approx(8, rel=0.15)


def test_a_datasheet_moves_an_early_forecast():
    observed = list(observations(*steady(40, life=4000), noise=0.003))
    short, long = (forecasts(follow(observed, cycle_life=n))[-1].eol_cycle for n in (1000, 6000))
    assert long > 1.5 * short


def test_a_date_is_not_used_without_a_real_clock_before_it_or_for_a_replacement():
    (undated,) = forecasts(follow(observations([1.0], np.array([0.9])), in_service=FIVE_YEARS_AGO))
    assert "in_service counts only where time_s is Unix time" in undated.reason
    assert first(0.9, in_service=date(2027, 1, 1)).status == "unknown"
    replacement = TrajectoryState(replacement=True)
    assert first(0.99, in_service=FIVE_YEARS_AGO, state=replacement).status == "unknown"


def test_the_warranty_agrees_with_the_band():
    result = after_four_years()
    days = (result.eol_date_low, result.eol_date, result.eol_date_high)
    chances = [after_four_years(warranty_until=day).warranty_probability for day in days]
    assert chances == pytest.approx([0.95, 0.5, 0.05], abs=0.01)


@pytest.mark.parametrize(("soh", "low", "high"), [(0.7, 0.9, 0.99), (0.92, 0.01, 0.01)])
def test_the_warranty_has_a_health_of_its_own(soh, low, high):
    result = after_four_years(warranty_until=date(2033, 6, 1), warranty_soh=soh)
    assert low <= result.warranty_probability <= high
    assert result.warranty_soh == soh


def test_a_spent_battery_may_still_keep_a_lower_warranty():
    promise = {"warranty_until": date(2026, 9, 1), "warranty_soh": 0.6}
    result = first(0.75, in_service=FIVE_YEARS_AGO, **promise)
    assert result.past_eol and result.warranty_probability > 0.9


def test_a_date_that_lies_ahead_is_not_dropped_in_silence():
    assert "lies after these samples" in first(0.9, in_service=date(2040, 1, 1)).reason


def test_a_warranty_with_no_probability_says_why():
    until = {"warranty_until": date(2028, 1, 1)}
    assert "run out" in after_four_years(**until).warranty_reason
    assert "no forecast" in first(0.9, **until).warranty_reason
    assert "Unix time" in forecasts(follow(observations(*steady(30)), **until))[-1].warranty_reason
    assert first(0.6, **until).warranty_probability == 0.01


@pytest.mark.parametrize("value", ["2021-01-01", '"2021-01-01"', "2021-01-01T09:30:00+02:00"])
def test_a_date_is_read_however_toml_gives_it(value):
    config = BatteryConfig(**tomllib.loads(f"in_service = {value}"))
    assert config.in_service == FIVE_YEARS_AGO
    assert BatteryConfig(**json.loads(json.dumps(config.model_dump()))) == config


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("in_service = 2021", "year-month-day"),
        ('in_service = "01/02/2021"', "year-month-day"),
        ("warranty_until = 0021-01-01", "from 1990"),
        ("warranty_soh = 0.7", "needs warranty_until"),
        ("in_service = 2021-01-01\nwarranty_until = 2020-01-01", "must come after"),
    ],
)
def test_a_bad_key_says_what_to_give(text, advice):
    with pytest.raises(ValidationError, match=advice):
        BatteryConfig(**tomllib.loads(text))


def shown(result):
    values = {"low_ah": 2.2, "capacity_ah": 2.25, "high_ah": 2.3, "nominal_ah": 2.5, "cycles": 1}
    capacity = CapacityResult(
        time_s=result["time_s"], status="ok", after="charge", estimates=[], **values
    ).model_dump()
    return Standing("b", latest={"capacity": capacity, "trajectory": result}), PlottedHistory.of(
        [capacity]
    )


def test_words_and_charts_lead_with_years_on_a_real_clock():
    result = after_four_years(warranty_until=date(2033, 1, 1))
    standing, history = shown(result.model_dump())
    years, month = f"{result.remaining_years:.1f}", result.eol_date.strftime("%B %Y")
    expectation, warranty = life.sentences(standing)
    assert expectation.startswith(f"Expect about {years} more years")
    assert f"until {month}" in expectation
    assert f"{result.warranty_probability:.0%} that it is above 80% on 2033-01-01" in warranty
    assert life.left(standing).startswith(f"{years} years (")
    assert life.facts(standing)[0].value.startswith(month)
    assert life.timeline(standing, history).ahead[16].place == pytest.approx(
        2030 + float(years), abs=0.06
    )


def test_a_first_forecast_is_shown_with_its_grounds():
    standing, history = shown(first(0.9, in_service=FIVE_YEARS_AGO).model_dump())
    assert life.caveats(standing)[0].startswith("The forecast rests on the date it entered service")
    assert life.timeline(standing, history).in_years
    assert not standing.grounds.nearly_spent


def test_a_result_stored_without_years_is_shown_in_cycles():
    result = forecasts(follow(observations(*steady(60), start_s=NEW_YEAR_2026_S)))[-1].model_dump()
    added = ("remaining_days_", "remaining_years", "age_years", "past_eol_date", "warranty")
    older = {key: value for key, value in result.items() if not key.startswith(added)}
    older["curve"] = [{k: v for k, v in point.items() if k != "days"} for point in older["curve"]]
    standing, history = shown(older)
    assert "more cycles" in life.sentences(standing)[0]
    assert " cycles (" in life.left(standing)
    assert len(life.facts(standing)) == 1
    assert life.timeline(standing, history).ahead[16].place == pytest.approx(older["eol_cycle"])


def test_home_assistant_gets_years_first_and_a_date():
    years, day, *_ = (
        json.loads(payload) for _, payload in discovery_messages("ha", "gw", "b", "trajectory")
    )
    assert years["value_template"] == "{{ value_json.remaining_years }}"
    assert (day["device_class"], day["value_template"]) == ("date", "{{ value_json.eol_date }}")
    assert "state_class" not in day

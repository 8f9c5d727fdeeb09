"""`at_least_ah`, and the BMS's SOC held against it."""

import numpy as np
import pytest

from cellgauge.config.battery import Ratings
from cellgauge.samples import Samples
from cellgauge.simulator import LFP, NOMINAL_AH, Lab, Pack, Scenario, Sensors, SimulatedCell
from tests.support.bench import RATINGS, changed, steady
from tests.support.field import Told, holds, simulate

NOMINAL_ONLY = Ratings(nominal_ah=NOMINAL_AH)
BANK = Ratings(nominal_ah=100, v_min=2.5, v_max=3.65)


def in_steps(logged_s, unlogged_s, slips=0.0):
    """From 8% to 98% in six steps. During each unlogged pause, `slips` is discharged."""
    cell, parts = SimulatedCell(soc=0.08), []
    for to_soc in np.linspace(0.23, 0.98, 6):
        cell.constant_current(0.1 * NOMINAL_AH, to_soc)
        cell.rest(logged_s)
        parts.append(cell.take())
        cell.soc -= slips
        cell.rest(unlogged_s)
        cell.take()
    return Samples.join(parts)


@pytest.mark.parametrize("ratings", [RATINGS, NOMINAL_ONLY, Ratings()])
@pytest.mark.parametrize("pause", [(7200, 0), (60, 7200), (0, 7200)])
def test_a_charge_in_steps_is_one_swing(ratings, pause):
    assert 0.79 < Told.of(in_steps(*pause), ratings).last.at_least_ah / NOMINAL_AH < 0.9


def test_a_discharge_hidden_in_each_gap_adds_nothing():
    assert Told.of(in_steps(0, 7200, slips=0.14), RATINGS).last.at_least_ah < 0.9 * NOMINAL_AH


def test_the_same_charge_again_and_again_adds_nothing():
    days = [steady(20, 3600, start_s=86400 * day, from_v=3.34, to_v=3.35) for day in range(8)]
    assert Told.of(Samples.join(days), BANK).last.at_least_ah < 21


def test_a_floor_that_clears_the_end_of_life_is_good():
    told = Told.of(in_steps(7200, 0), NOMINAL_ONLY)
    assert (told.last.status, told.verdicts[-1]) == ("unknown", "good")


def test_a_discharge_that_raises_the_floor_is_published_with_what_to_do():
    [result] = Told.of(
        steady(-20, 3600, from_v=52.6, to_v=52.4), BANK.model_copy(update={"series": 16})
    ).capacities
    assert (result.after, result.status) == ("discharge", "unknown")
    assert 19 < result.at_least_ah < 20
    assert "discharge once to 48 V" in result.reason


def charge_with_soc(charge_ah, against_ah, from_pct, forced=False):
    """With no limits, the SOC is all that there is."""
    log = steady(20, 180 * charge_ah, from_v=3.28, to_v=3.36)
    soc_pct = np.minimum(from_pct + np.floor(100 * 20 * log.time_s / 3600 / against_ah), 100)
    soc_pct[-3:] = 100 if forced else soc_pct[-3:]
    return Told.of(changed(log, soc_pct=soc_pct), Ratings(nominal_ah=100))


def test_an_soc_that_hands_back_the_rating_is_neither_good_nor_sure():
    told = charge_with_soc(50, 100, 20)
    assert (told.last.status, told.last.method) == ("ok", "bms_soc")
    assert holds(told.last, 70)
    assert (told.verdicts[-1], told.alerts) == ("unknown", {})


def test_the_soc_alone_does_not_retire_a_battery():
    told = charge_with_soc(30, 60, 20)
    assert told.last.capacity_ah == pytest.approx(60, rel=0.02)
    assert told.verdicts[-1] == "check"


def test_an_soc_that_sticks_at_full_is_refused():
    told = charge_with_soc(75, 50, 20)
    assert told.last.status == "unknown"
    assert "counts its SOC against 50 Ah" in told.alerts["bms_soc_wrong"]


def test_a_jump_that_the_voltage_forces_counts():
    told = charge_with_soc(49, 100, 30, forced=True)
    assert told.last.capacity_ah == pytest.approx(70, abs=2)


def test_a_slow_charge_in_the_cold_may_have_fed_a_heater():
    log = steady(12, 8 * 3600, from_v=3.25, to_v=3.35, interval_s=60)
    warm, cold = (Told.of(changed(log, temperature_c=c), BANK) for c in (20, -5))
    assert warm.last.at_least_ah > 90
    assert 36 < cold.last.at_least_ah < 48


def test_a_jump_after_a_pulse_that_no_sample_caught_is_excused():
    sensors = Sensors(interval_s=60, soc="honest", logs_cut_offs=False)
    told, _ = simulate(Scenario(Pack(LFP, series=4), Lab(pulse_days=(3,)), sensors), 6)
    assert not told.alerts


def test_a_swing_starts_anew_at_full_whatever_was_counted():
    cell = SimulatedCell(soc=0.9, interval_s=30)
    for _ in range(2):
        cell.full_charge(1.0)
        cell.rest(600)
        cell.constant_current(-1, 0.4)
        cell.soc = 0.9  # a charger that bypasses the sensor
    floors_ah = [result.at_least_ah for result in Told.of(cell.take(), RATINGS).capacities]
    assert 0.55 < max(floors_ah) / cell.capacity_ah < 0.6

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cellgauge.health.grade.history import EarlySweeps, Window
from cellgauge.health.grade.indicators import indicators
from cellgauge.health.observation import Observation
from tests.support.fading import sweeps

WINDOW = Window(direction="discharge", low_v=3.0, high_v=4.0, points=48)
DEPTH = 4.0 - WINDOW.voltages_v


def aged(last_cycle, curve_at):
    history = EarlySweeps(window=WINDOW)
    for cycle in range(2, last_cycle + 1):
        history.add(cycle, curve_at(cycle)[-1], curve_at(cycle))
    return history


def bending(cycle):
    return DEPTH - 0.001 * cycle * DEPTH**3 - 1e-5 * cycle**2 * DEPTH


def test_indicators_agree_with_scipy():
    got = indicators(aged(20, bending), bending(20))
    delta, cycles = bending(2) - bending(20), np.arange(2, 21)
    capacities = np.array([bending(cycle)[-1] for cycle in cycles])
    fade = stats.linregress(cycles, capacities)
    expected = {
        "first_capacity": bending(2)[-1],
        "middle_capacity": bending(11)[-1],
        "last_capacity": bending(20)[-1],
        "delta_max": delta.max(),
        "delta_min": 0,
        "delta_mean": delta.mean(),
        "delta_log_variance": np.log10(delta.var()),
        "delta_sd": delta.std(),
        "delta_kurtosis": stats.kurtosis(delta, fisher=False),
        "delta_skewness": stats.skew(delta),
        "delta_slope_per_v": stats.linregress(WINDOW.voltages_v, delta).slope,
        "fade_slope": fade.slope,
        "fade_intercept": fade.intercept,
        "fade_r_squared": fade.rvalue**2,
        "mean_fade_per_cycle": -np.diff(capacities).mean(),
        "early_intercept": stats.linregress(cycles[:10], capacities[:10]).intercept,
        "late_intercept": stats.linregress(cycles[9:], capacities[9:]).intercept,
        "recent_log_variance": np.log10((bending(10) - bending(20)).reshape(12, 4).mean(1).var()),
    }
    assert {name: getattr(got, name) for name in expected} == pytest.approx(expected, rel=1e-4)


def test_a_cell_that_never_changes_has_finite_indicators():
    got = indicators(aged(5, lambda cycle: DEPTH), DEPTH)
    assert np.isfinite(got).all()
    assert (got.opening_v, got.middle_v, got.closing_v) == pytest.approx((3.95, 3.5, 3.05))


def test_one_wild_capacity_does_not_bend_the_fade():
    history = aged(50, bending)
    clean = indicators(history, bending(50))
    history.capacities[40] = 0.5
    assert indicators(history, bending(50)).fade_slope == pytest.approx(clean.fade_slope, rel=0.01)


def test_a_checkpoint_needs_the_landmarks_before_it():
    history = aged(5, bending)
    for cycle in (98, 99, 100):
        history.add(cycle, bending(cycle)[-1], bending(cycle))
    assert not history.reaches(100)
    assert aged(100, bending).reaches(100)


def test_a_late_start_is_filled_from_a_typical_opening_whatever_was_counted_before_it():
    grid_v = WINDOW.voltages_v[::-1]
    late = np.where(grid_v > 3.95, np.nan, 4.0 - grid_v)
    for miscounted in (0.0, 0.01):
        assert WINDOW.cut(grid_v, late + miscounted, DEPTH[:4]) == pytest.approx(DEPTH)
    assert WINDOW.cut(grid_v, late, DEPTH[:3]) is None
    assert WINDOW.cut(grid_v, np.where(grid_v < 3.1, np.nan, late), DEPTH[:4]) is None


@pytest.mark.parametrize(("last_full_ah", "is_read"), [(None, False), (0.9, False), (0.86, True)])
def test_a_faded_cells_sweep_is_full_if_it_is_nearly_its_last_full_one(last_full_ah, is_read):
    grid_v = WINDOW.voltages_v[::-1]
    q_ah = np.where(grid_v > 3.95, np.nan, 0.85 * (4.0 - grid_v))  # its start went unseen
    sweep = replace(sweeps()[1], grid_v=grid_v, q_ah=q_ah, charge_ah=0.85)
    reading = WINDOW.read(Observation(sweep, 70.0, False, None, None), 1.0, DEPTH[:4], last_full_ah)
    assert (reading is not None) is is_read

"""The history, its trend and the duty, against values worked out by hand or in one batch."""

import numpy as np
import pytest

from cellgauge.health.trajectory.history.bins import MOST_BINS, FadeHistory
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.duty import Duty, DutyRange
from cellgauge.health.trajectory.history.trend import read_trend


def test_the_history_keeps_the_weighted_mean_in_bounded_bins():
    random, history = np.random.default_rng(0), FadeHistory()
    cycles, weights = np.cumsum(random.exponential(size=3000)), random.uniform(1, 9, 3000)
    capacities_ah = random.normal(2, 0.1, 3000)
    for cycle, capacity_ah, weight in zip(cycles, capacities_ah, weights, strict=True):
        history.add(Age(cycle), capacity_ah, weight, 0.01)
    assert MOST_BINS // 2 <= len(history) <= MOST_BINS
    bins = history.bins()
    assert np.average(bins.capacities_ah, weights=bins.weights) == pytest.approx(
        np.average(capacities_ah, weights=weights)
    )


def test_the_trend_of_a_line_has_no_lag():
    history = FadeHistory()
    for cycle in range(1, 401):
        history.add(Age(cycle, 2 * cycle, 2 * cycle), 2 - cycle / 2000, 1.0, 0.01)
    trend = read_trend(history, 2.0)
    assert trend.level_soh == pytest.approx(0.9, abs=3e-4)
    assert trend.crossing(0.95) == pytest.approx((200, 400, 400), rel=0.005)


@pytest.mark.parametrize(
    ("duty", "covered"),
    [
        (Duty(), True),
        (Duty(charge_rate_c=4, temperature_c=35), True),
        (Duty(charge_rate_c=1), False),
        (Duty(charge_rate_c=5, temperature_c=5), False),
    ],
)
def test_a_model_serves_only_a_duty_like_its_own(duty, covered):
    assert DutyRange(charge_rate_c=(5, 7), temperature_c=(30, 30)).covers(duty) is covered

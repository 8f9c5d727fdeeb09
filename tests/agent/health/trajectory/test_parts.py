"""The pieces of the forecast, against values worked out by hand or in one batch."""

import numpy as np
import pytest

from cellgauge.health.trajectory import transfer
from cellgauge.health.trajectory.blend import LifeSettings, Opinion, blend
from cellgauge.health.trajectory.clock import Age
from cellgauge.health.trajectory.drift import StepSettings
from cellgauge.health.trajectory.duty import Duty, DutyRange
from cellgauge.health.trajectory.history import MOST_BINS, FadeHistory
from cellgauge.health.trajectory.signature import NAMES, RATES, Signature, columns
from cellgauge.health.trajectory.trend import read_trend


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


def test_sources_are_weighed_by_their_nearness_and_scaled_by_their_score():
    scores = transfer.measured_scores(np.array([3.0]), np.array([[2.0], [4.0]]))
    assert scores.ravel().tolist() == [1.5, 0.75]
    change = transfer.transfer(scores, np.array([[[-10.0]], [[-30.0]]]))
    assert change.item() == pytest.approx(1 / 3 * 1.5 * -10 + 2 / 3 * 0.75 * -30)


def test_a_feature_that_stands_still_at_the_source_keeps_a_score_of_one():
    assert transfer.measured_scores(np.array([3.0]), np.array([[0.0]])).item() == 1


def test_arrhenius_doubles_the_rate_in_ten_degrees_at_0_55_ev():
    scores = transfer.arrhenius_scores(35.0, np.array([25.0, 35.0]), 0.55)
    assert scores.ravel() == pytest.approx([2, 1], abs=0.01)


def test_the_narrower_opinion_counts_more():
    sure, vague = Opinion("a", np.array([950, 1000, 1050])), Opinion("b", np.array([800, 2e3, 5e3]))
    assert blend([sure, vague], 100)[1] == pytest.approx(1000, rel=0.01)


def test_agreement_keeps_the_band_and_disagreement_widens_it():
    one = Opinion("a", np.array([900.0, 1000, 1100]))
    assert blend([one, one], 100) == pytest.approx(one.cycles)
    low, _, high = blend([one, Opinion("b", 1.5 * one.cycles)], 100)
    assert low < 1000 < 1500 < high


def test_a_model_that_was_outlived_has_no_opinion():
    settings = LifeSettings(log_errors=[0.1], low=[], high=[])
    assert settings.opinion("a", 500, 499).cycles[1] == 500
    assert settings.opinion("a", 500, 501) is None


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


def signature_of(cycles, rate_c=lambda cycle: 1.0):
    signature = Signature()
    for cycle in cycles:
        values = np.full(len(NAMES), float(cycle))
        values[columns(*RATES)] = rate_c(cycle)
        if signature.wants(cycle):
            signature.add(cycle, values.tolist())
    return signature


def test_the_signature_equals_its_batch_means():
    cycles = np.arange(10.0, 301)
    expected = [30, np.average(cycles, weights=cycles**2), np.average(cycles, weights=cycles**10)]
    assert signature_of(range(1, 301)).read(300)[:, 0] == pytest.approx(expected)


def test_there_is_no_signature_unless_the_new_cell_was_seen():
    assert signature_of(range(48, 301)).read(300) is None


@pytest.mark.parametrize(
    ("least_settled_v", "was_new"), [(None, True), (-30, True), (0.001, False)]
)
def test_a_cell_whose_voltage_only_rose_was_not_new(least_settled_v, was_new):
    signature = signature_of(range(1, 100))
    assert signature.settled_v() == pytest.approx(5.5 - 30)
    settings = StepSettings(log_errors=[0.1], low=[], high=[], least_settled_v=least_settled_v)
    assert settings.was_new(signature) is was_new


def test_the_signature_lapses_after_a_change_of_protocol():
    signature = signature_of(range(1, 301), rate_c=lambda cycle: 1.0 if cycle <= 200 else 1.2)
    assert signature.read(205) is not None
    assert signature.read(300) is None

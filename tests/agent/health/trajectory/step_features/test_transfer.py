"""The transfer between temperatures, against values worked out by hand."""

import numpy as np
import pytest

from cellgauge.health.trajectory.step_features import transfer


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

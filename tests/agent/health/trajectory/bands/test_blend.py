"""How the lives that several methods predict become one."""

import numpy as np
import pytest

from cellgauge.health.trajectory.bands.blend import LifePrediction, LifeSettings, blend


def test_the_narrower_opinion_counts_more():
    sure, vague = (
        LifePrediction("a", np.array([950, 1000, 1050])),
        LifePrediction("b", np.array([800, 2e3, 5e3])),
    )
    assert blend([sure, vague], 100)[1] == pytest.approx(1000, rel=0.01)


def test_agreement_keeps_the_band_and_disagreement_widens_it():
    one = LifePrediction("a", np.array([900.0, 1000, 1100]))
    assert blend([one, one], 100) == pytest.approx(one.cycles)
    low, _, high = blend([one, LifePrediction("b", 1.5 * one.cycles)], 100)
    assert low < 1000 < 1500 < high


def test_a_model_that_was_outlived_has_no_opinion():
    settings = LifeSettings(log_errors=[0.1], low=[], high=[])
    assert settings.prediction("a", 500, 499).cycles[1] == 500
    assert settings.prediction("a", 500, 501) is None

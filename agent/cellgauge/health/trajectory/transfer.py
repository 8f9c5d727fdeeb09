"""Ageing at one temperature from ageing at others (Tao et al. 2025, doi 10.1039/d4ee03839h).

The transferability score AT is the battery's rate of ageing over a source's. Sources are the
first axis of every array here, and features the last.
"""

import numpy as np

from cellgauge.samples import Floats

BOLTZMANN_EV_PER_K = 8.617333e-5
ZERO_C_K = 273.15
SCORE_LIMITS = (1 / 3, 3.0)  # a feature that barely moves gives a ratio of noise
NEAREST_TO_ONE = 1e-3


def measured_scores(rate: Floats, source_rates: Floats) -> Floats:
    """AT from early data."""
    ones = np.ones_like(source_rates)
    return np.clip(np.divide(rate, source_rates, out=ones, where=source_rates != 0), *SCORE_LIMITS)


def arrhenius_scores(temperature_c: float, sources_c: Floats, activation_ev: float) -> Floats:
    """AT with no early data: one column, for every feature."""
    coldness = 1 / (sources_c + ZERO_C_K) - 1 / (temperature_c + ZERO_C_K)
    scores = np.exp(activation_ev / BOLTZMANN_EV_PER_K * coldness)
    return np.clip(scores, *SCORE_LIMITS)[:, np.newaxis]


def transfer(scores: Floats, source_changes: Floats) -> Floats:
    """The battery's changes by cycle and feature: each source's times AT, weighed by 1/|AT - 1|."""
    weights = 1 / np.maximum(np.abs(scores - 1), NEAREST_TO_ONE)
    weights /= weights.sum(axis=0)
    return ((weights * scores)[:, np.newaxis] * source_changes).sum(axis=0)

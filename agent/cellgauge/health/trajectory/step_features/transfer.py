"""Transfers ageing from the temperatures of the sources to the battery's temperature.

The transferability score AT is the battery's rate of ageing over a source's. Sources are the first
axis of every array here, and features the last.

The paper scales a source's changes by AT. That leaves a knee at the source's cycle, however fast
the battery ages. `matched_scores` lets AT scale the source's clock instead.
"""

import numpy as np

from cellgauge.samples import Floats
from cellgauge.units import ZERO_CELSIUS_K

BOLTZMANN_EV_PER_K = 8.617333e-5
SCORE_LIMITS = (1 / 3, 3.0)  # a feature that barely moves gives a ratio of noise
NEAREST_TO_ONE = 1e-3
TRIAL_SCORES = np.geomspace(*SCORE_LIMITS, 129)
INDEPENDENT_FEATURES = 4.0  # features move together, so any number of them counts as this many
FEATURE_DEGREES = 4.0  # of Student's t, so that one outlying feature cannot set the score
ARRHENIUS_ERROR = 0.6  # the relative error of log AT, on the paper's own cells


def measured_scores(rate: Floats, source_rates: Floats) -> Floats:
    """AT from early data."""
    ones = np.ones_like(source_rates)
    return np.clip(np.divide(rate, source_rates, out=ones, where=source_rates != 0), *SCORE_LIMITS)


def arrhenius_scores(temperature_c: float, sources_c: Floats, activation_ev: float) -> Floats:
    """AT with no early data: one column, for every feature."""
    coldness = 1 / (sources_c + ZERO_CELSIUS_K) - 1 / (temperature_c + ZERO_CELSIUS_K)
    scores = np.exp(activation_ev / BOLTZMANN_EV_PER_K * coldness)
    return np.clip(scores, *SCORE_LIMITS)[:, np.newaxis]


def arrhenius_errors(scores: Floats) -> Floats:
    """The standard deviation of log AT, where Arrhenius gave it."""
    return ARRHENIUS_ERROR * np.abs(np.log(scores))


def matched_scores(
    change: Floats, trials: Floats, scatter: Floats, expected: Floats, life_scatter: float
) -> Floats:
    """One AT a source: the age at which it had changed like the battery, over the battery's age.

    `trials` are each source's changes at TRIAL_SCORES times that age. While the change is small
    against the `scatter` between cells, the answer stays near the `expected` one.
    """
    misses = ((trials - change) / scatter)[..., np.isfinite(change)]
    misfit = (FEATURE_DEGREES + 1) / 2 * np.log1p(misses**2 / FEATURE_DEGREES).mean(axis=-1)
    prior_sds = np.hypot(life_scatter, arrhenius_errors(expected))[:, np.newaxis]
    prior_cost = (np.log(TRIAL_SCORES / expected[:, np.newaxis]) / prior_sds) ** 2 / 2
    costs = INDEPENDENT_FEATURES * misfit + prior_cost
    chances = np.exp(costs.min(axis=1, keepdims=True) - costs)
    return np.exp(chances @ np.log(TRIAL_SCORES) / chances.sum(axis=1))


def source_weights(scores: Floats) -> Floats:
    """Each source's weight, by 1/|AT - 1|."""
    weights = 1 / np.maximum(np.abs(scores - 1), NEAREST_TO_ONE)
    return weights / weights.sum(axis=0)


def transfer(scores: Floats, source_changes: Floats) -> Floats:
    """The battery's changes by cycle and feature: each source's, times its AT."""
    return ((source_weights(scores) * scores)[:, np.newaxis] * source_changes).sum(axis=0)

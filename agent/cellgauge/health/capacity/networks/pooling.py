"""Models that read the same charge err alike, so together they are one piece of evidence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from cellgauge.health.capacity.evidence import Evidence
from cellgauge.samples import Floats

Correlation = Callable[[str, str], float | None]
"""The correlation of two methods' errors. None where it was not measured."""

HIGHEST_CORRELATION = 0.95  # nearer 1, the weights would hang on the last digit of a band


def pool(pieces: Sequence[Evidence], correlation: Correlation) -> Evidence:
    """The least-squares blend, named after its surest part.

    Without measured correlations the models are averaged, and the band does not narrow.
    """
    sd_ah = np.array([piece.sd_ah for piece in pieces])
    correlations = np.eye(len(pieces))
    for row, column in combinations(range(len(pieces)), 2):
        measured = correlation(pieces[row].method, pieces[column].method)
        value = math.nan if measured is None else measured
        correlations[row, column] = correlations[column, row] = value
    if np.isnan(correlations).any():
        correlations[:] = 1.0
        weights = sd_ah**-2 / np.sum(sd_ah**-2)
    else:
        correlations = correlations.clip(0.0, HIGHEST_CORRELATION)
        np.fill_diagonal(correlations, 1.0)
        weights = _best_weights(correlations * np.outer(sd_ah, sd_ah))
    noise_ah = weights * [piece.noise_ah for piece in pieces]
    bias_ah = weights * [piece.bias_ah for piece in pieces]
    return replace(
        pieces[int(sd_ah.argmin())],
        capacity_ah=float(weights @ [piece.capacity_ah for piece in pieces]),
        noise_ah=math.sqrt(noise_ah @ correlations @ noise_ah),
        bias_ah=math.sqrt(bias_ah @ correlations @ bias_ah),
    )


def _best_weights(covariance: Floats) -> Floats:
    """The least-squares weights, none of them negative.

    A negative weight would extrapolate past the better model, on only a rough correlation.
    """
    used = np.ones(len(covariance), bool)
    while True:
        weights = np.zeros(len(covariance))
        weights[used] = np.linalg.lstsq(covariance[used][:, used], np.ones(used.sum()))[0]
        if weights.min() >= 0:
            return weights / weights.sum()
        used[weights.argmin()] = False

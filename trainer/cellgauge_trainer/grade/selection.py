"""Which indicators a grader reads (DELTA's Note 5)."""

import numpy as np
from scipy.stats import rankdata

from cellgauge.health.grade.indicators import Indicators
from cellgauge.samples import Floats
from cellgauge_trainer.grade.options import Selection

ALL = list(Indicators._fields)
PAPER = [
    "first_capacity", "middle_capacity", "last_capacity",
    "delta_mean", "delta_kurtosis", "delta_skewness",
    "early_intercept", "late_intercept",
]  # fmt: skip
REDUNDANT_CORRELATION = 0.95


def select(values: Floats, life_scores: Floats, selection: Selection) -> list[str]:
    """By correlation: the eight that follow the visible lives best, without near copies."""
    if selection is not Selection.CORRELATION:
        return PAPER if selection is Selection.PAPER else ALL
    strength = relevance(values, life_scores)
    ranks = _unit_ranks(values)
    redundant = np.abs(ranks.T @ ranks) > REDUNDANT_CORRELATION
    kept: list[int] = []
    for candidate in np.argsort(-strength, kind="stable"):
        if len(kept) < len(PAPER) and not redundant[candidate, kept].any():
            kept.append(candidate)
    return [ALL[index] for index in kept]


def relevance(values: Floats, life_scores: Floats) -> Floats:
    """Each column's absolute rank correlation with the visible lives. 0 for a constant."""
    seen = ~np.isnan(life_scores)
    return np.abs(_unit_ranks(values[seen]).T @ _unit_ranks(life_scores[seen]))


def _unit_ranks(values: Floats) -> Floats:
    centred = rankdata(values, axis=0) - (len(values) + 1) / 2
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)

"""Low, normal and high life, relative to a population (DELTA's Note 3)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import norm

from cellgauge.samples import Floats
from cellgauge_trainer.grade.options import Bounds

Labels = NDArray[np.int64]

UNLABELLED, LOW, NORMAL, HIGH = -1, 0, 1, 2
CLASSES = 3
TAIL = float(norm.cdf(-1))
GAUSSIAN_SHARES = np.array([TAIL, 1 - 2 * TAIL, TAIL])
PRIOR_CELLS = 10  # the weight of GAUSSIAN_SHARES against the labels seen
MIN_POPULATION = 6  # with fewer lives a tail holds less than one cell


def limits(lives: pd.Series, bounds: Bounds) -> tuple[float, float]:
    """Lives under the first are low, and over the second high. NaN for too few lives."""
    if lives.count() < MIN_POPULATION:
        return np.nan, np.nan
    if bounds is Bounds.MEAN_SD:
        return lives.mean() - lives.std(), lives.mean() + lives.std()
    return lives.quantile(TAIL), lives.quantile(1 - TAIL)


def classify(lives: pd.Series, populations: pd.Series, bounds: Bounds) -> pd.Series:
    labels = pd.Series(UNLABELLED, index=lives.index)
    for _, own in lives.dropna().groupby(populations):
        low, high = limits(own, bounds)
        if not np.isnan(low):
            labels[own.index] = np.select([own < low, own > high], [LOW, HIGH], NORMAL)
    return labels


def shares(labels: Labels) -> Floats:
    """The class shares. None is 0, even for a class with no labelled cell."""
    counts = np.bincount(labels[labels != UNLABELLED], minlength=CLASSES)
    return (counts + PRIOR_CELLS * GAUSSIAN_SHARES) / (counts.sum() + PRIOR_CELLS)


def life_scores(cells: pd.DataFrame) -> Floats:
    """Each labelled cell's life as a standard normal score in its population; otherwise NaN.

    A cell is ranked within its class, so the classes meet at `score_limits` whichever
    labels are hidden, and no hidden life is needed to say where.
    """
    labels = cells["label"].to_numpy()
    share = shares(labels)
    peers = cells.groupby(["population", "label"], dropna=False)["cycle_life"]
    within = ((peers.rank() - 0.5) / peers.transform("count")).to_numpy()
    position = share.cumsum()[labels] - share[labels] * (1 - within)
    return np.where(labels == UNLABELLED, np.nan, norm.ppf(position))


def score_limits(share: Floats) -> Floats:
    return norm.ppf(share.cumsum()[:-1])

"""The semi-supervised Gaussian mixture of DELTA's Note 7.

A class has one Gaussian for each mode that K-means finds among its labelled cells. The chance
that a label is missing is logistic in the log entropy of the cell's class probabilities.

The fit is EM. The missingness term has no closed M-step, but its gradient by a component's log
density acts just like a responsibility, so it is added to them. A step that would lower the
likelihood is halved.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from cellgauge.samples import Floats
from cellgauge_trainer.grade.classes import CLASSES, UNLABELLED, Labels

MAX_MODES = 3
MIN_MODE_CELLS = 8
MIN_SILHOUETTE = 0.3  # one Gaussian cloud cut in two scores less, in three dimensions or more
SHRINKAGE_CELLS = 20.0  # a covariance is drawn to the pooled one as if by so many cells
DIAGONAL_SHARE = 0.3
RIDGE = 1e-3
MISSINGNESS_RIDGE = 0.1
MAX_STEPS, MAX_HALVINGS, TOLERANCE = 100, 8, 1e-5
TINY = 1e-12


@dataclass(frozen=True)
class Mixture:
    classes: Labels
    """The class of each component."""
    weights: Floats
    means: Floats
    covariances: Floats
    missingness: Floats | None = None
    """Intercept and slope of the log odds of a missing label, on log entropy."""

    @property
    def membership(self) -> Floats:
        """Components by classes: 1 where a component belongs."""
        return np.eye(CLASSES)[self.classes]

    def whitening(self) -> tuple[Floats, Floats]:
        """W and c such that a component's log joint density is c - |(x - mean) W|² / 2."""
        factors = np.linalg.cholesky(self.covariances)
        log_scale = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return np.linalg.inv(factors).transpose(0, 2, 1), np.log(self.weights) - log_scale

    def log_joint(self, x: Floats) -> Floats:
        whiten, offsets = self.whitening()
        return offsets - 0.5 * np.square((x - self.means[:, None]) @ whiten).sum(axis=2).T

    def probabilities(self, x: Floats) -> Floats:
        return _softmax(self.log_joint(x))[0] @ self.membership


def fit_mixture(x: Floats, labels: Labels, *, missingness: bool, seed: int = 0) -> Mixture:
    """Fit to standardised cells, at least one of them labelled."""
    classes, start = _modes(x, labels, seed)
    likelihood = _Likelihood(x, labels, classes, _pooled_covariance(x, start))
    mixture = likelihood.climb(likelihood.maximise(start))
    if missingness and (labels == UNLABELLED).any():
        mixture = likelihood.climb(replace(mixture, missingness=np.zeros(2)))
    return mixture


class _Likelihood:
    """The penalised log likelihood of partly labelled cells, and how to raise it."""

    def __init__(self, x: Floats, labels: Labels, classes: Labels, pooled: Floats) -> None:
        self.x, self.classes, self.pooled = x, classes, pooled
        self.missing = labels == UNLABELLED
        self.possible = self.missing[:, None] | (labels[:, None] == classes)

    def climb(self, mixture: Mixture) -> Mixture:
        value, pull, mixture = self.evaluate(mixture)
        for _ in range(MAX_STEPS):
            target = self.maximise(pull)
            for halvings in range(MAX_HALVINGS):
                trial = _between(mixture, target, 0.5**halvings)
                if _is_proper(trial) and (outcome := self.evaluate(trial))[0] >= value:
                    break
            else:
                break
            gain = outcome[0] - value
            value, pull, mixture = outcome
            if gain < TOLERANCE * len(self.x):
                break
        return mixture

    def evaluate(self, mixture: Mixture) -> tuple[float, Floats, Mixture]:
        """The value, its gradient by the log joints, and the mixture with missingness refitted."""
        log_joint = mixture.log_joint(self.x)
        pull, log_density = _softmax(np.where(self.possible, log_joint, -np.inf))
        value = log_density.sum() + self._log_prior(mixture)
        if mixture.missingness is None:
            return value, pull, mixture
        posterior = _softmax(log_joint)[0]
        by_class = posterior @ mixture.membership
        surprise = -np.log(np.maximum(by_class, TINY))
        entropy = (by_class * surprise).sum(axis=1, keepdims=True)
        design = np.hstack([np.ones_like(entropy), np.log(entropy + TINY)])
        coefficients = _logistic_fit(design, self.missing)
        log_odds = design @ coefficients
        value += log_expit(np.where(self.missing, log_odds, -log_odds)).sum()
        value -= MISSINGNESS_RIDGE / 2 * coefficients @ coefficients
        by_log_entropy = coefficients[1] * (self.missing - expit(log_odds))[:, None]
        by_log_joint = posterior * (surprise[:, self.classes] - entropy) / (entropy + TINY)
        pull = pull + by_log_entropy * by_log_joint
        return value, pull, replace(mixture, missingness=coefficients)

    def maximise(self, pull: Floats) -> Mixture:
        """The M-step, for each cell's weight in each component."""
        totals = np.maximum(pull.sum(axis=0), 0.5)  # missingness can pull a small one below 0
        means = pull.T @ self.x / totals[:, None]
        deviations = self.x - means[:, None]
        scatter = (pull.T[:, :, None] * deviations).transpose(0, 2, 1) @ deviations
        cells = (totals + SHRINKAGE_CELLS)[:, None, None]
        covariances = (scatter + SHRINKAGE_CELLS * self.pooled) / cells
        return Mixture(self.classes, totals / totals.sum(), means, covariances)

    def _log_prior(self, mixture: Mixture) -> float:
        log_determinants = np.linalg.slogdet(mixture.covariances)[1]
        traces = np.einsum("cij,ji->c", np.linalg.inv(mixture.covariances), self.pooled)
        return -SHRINKAGE_CELLS / 2 * float(np.sum(log_determinants + traces))


def _modes(x: Floats, labels: Labels, seed: int) -> tuple[Labels, Floats]:
    """Each component's class, and cells by components: 1 where a labelled cell starts."""
    classes, columns = [], []
    for label in np.unique(labels[labels != UNLABELLED]):
        modes = np.full(len(x), -1)
        modes[labels == label] = _clusters(x[labels == label], seed)
        for mode in range(modes.max() + 1):
            classes.append(label)
            columns.append(modes == mode)
    return np.array(classes), np.column_stack(columns).astype(float)


def _clusters(x: Floats, seed: int) -> Labels:
    best, best_silhouette = np.zeros(len(x), np.int64), MIN_SILHOUETTE
    most = min(MAX_MODES, len(np.unique(x, axis=0)) // MIN_MODE_CELLS)
    for count in range(2, most + 1):
        modes = KMeans(count, n_init=3, random_state=seed).fit_predict(x)
        if np.bincount(modes, minlength=count).min() < MIN_MODE_CELLS:
            continue
        if (silhouette := silhouette_score(x, modes)) > best_silhouette:
            best, best_silhouette = modes, silhouette
    return best


def _pooled_covariance(x: Floats, start: Floats) -> Floats:
    """Within components. All cells' spread and a ridge keep it regular, however few the labels."""
    labelled, dimensions = start.any(axis=1), x.shape[1]
    deviations = (x - start @ (start.T @ x / start.sum(axis=0)[:, None]))[labelled]
    overall = np.cov(x.T, bias=True).reshape(dimensions, dimensions)
    pooled = (deviations.T @ deviations + dimensions * overall) / (labelled.sum() + dimensions)
    diagonal = DIAGONAL_SHARE * np.diag(pooled) + RIDGE
    return (1 - DIAGONAL_SHARE) * pooled + np.diag(diagonal)


def _logistic_fit(design: Floats, outcome: np.ndarray, steps: int = 8) -> Floats:
    """Newton's method. A library call here, once a step, would take most of the fit's time."""
    coefficients, ridge = np.zeros(design.shape[1]), MISSINGNESS_RIDGE * np.eye(design.shape[1])
    for _ in range(steps):
        chance = expit(design @ coefficients)
        curvature = design.T * (chance * (1 - chance)) @ design + ridge
        gradient = design.T @ (outcome - chance) - ridge @ coefficients
        coefficients = coefficients + np.linalg.solve(curvature, gradient)
    return coefficients


def _between(start: Mixture, end: Mixture, share: float) -> Mixture:
    return replace(
        start,
        weights=start.weights + share * (end.weights - start.weights),
        means=start.means + share * (end.means - start.means),
        covariances=start.covariances + share * (end.covariances - start.covariances),
    )


def _is_proper(mixture: Mixture) -> bool:
    return bool(np.linalg.eigvalsh(mixture.covariances).min() > TINY)


def _softmax(log_values: Floats) -> tuple[Floats, Floats]:
    """Each row as shares, and the log of its sum."""
    top = log_values.max(axis=1, keepdims=True)
    values = np.exp(log_values - top)
    totals = values.sum(axis=1, keepdims=True)
    return values / totals, np.log(totals) + top

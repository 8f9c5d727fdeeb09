"""The competing graders. Each fits to standardised cells, and gives its forward pass.

A forward pass yields class probabilities for a population with the shares `Training.shares`.
The `life-` methods learn from each labelled cell's life, which says more than its class does.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.linear_model import ARDRegression, LogisticRegression
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.svm import SVC

from cellgauge.samples import Floats
from cellgauge_trainer.grade import classes, forward
from cellgauge_trainer.grade.classes import CLASSES, UNLABELLED, Labels
from cellgauge_trainer.grade.mixture import fit_mixture
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.selection import relevance
from cellgauge_trainer.grade.tensor import Tensor, Weights

Forward = Callable[[Tensor], Tensor]

SELF_TRAINING = {"threshold": 0.9, "max_iter": 10}  # DELTA's Supplementary Table 22
SELF_TRAINING_TREES = 40
LIFE_TREES, MIN_LEAF_CELLS = 100, 3
LIFE_BLUR = 0.25  # in life scores: a life near a limit counts partly for the class beyond it
KERNELS = ((1.0, 0.5), (4.0, 0.25), (4.0, 0.08), (16.0, 0.08))  # amplitude, gamma a dimension
NOISES = np.logspace(-2, 1, 10)
MIN_SCORE_SD = 0.2
INDICATOR_NOISE = 0.05  # in spreads
SVM_MARGIN_LOG_ODDS = 2.0
IMPOSSIBLE = -30.0  # the log odds of a class with no labelled cell


@dataclass(frozen=True)
class Training:
    x: Floats
    labels: Labels
    life_scores: Floats
    seed: int
    _fitted: dict[Method, Forward] = field(default_factory=dict)

    def fit(self, method: Method) -> Forward:
        """Each method is fitted once, also where a blend asks for it again."""
        if method not in self._fitted:
            self._fitted[method] = METHODS[method](self)
        return self._fitted[method]

    @property
    def shares(self) -> Floats:
        return classes.shares(self.labels)

    @property
    def labelled(self) -> np.ndarray:
        return self.labels != UNLABELLED


def always_normal(data: Training) -> Forward:
    return lambda x: x.zeros() + data.shares


def logistic(data: Training) -> Forward:
    model = LogisticRegression(C=0.5, class_weight="balanced", max_iter=1000)
    model.fit(data.x[data.labelled], data.labels[data.labelled])
    weights, offsets = np.zeros((data.x.shape[1], CLASSES)), np.full(CLASSES, IMPOSSIBLE)
    offsets[model.classes_] = 0.0
    fitted = model.classes_[-len(model.coef_) :]  # of two classes, only the second has weights
    weights[:, fitted], offsets[fitted] = model.coef_.T, model.intercept_
    return lambda x: (x @ Weights(weights) + (offsets + np.log(data.shares))).softmax()


def self_training_forest(data: Training) -> Forward:
    forest = RandomForestClassifier(SELF_TRAINING_TREES, min_samples_leaf=2, random_state=data.seed)
    forest = _self_trained(forest, data)
    trees = [estimator.tree_ for estimator in forest.estimators_]
    values = [tree.value[:, 0] @ np.eye(CLASSES)[forest.classes_] for tree in trees]
    return lambda x: forward.forest_mean(x, trees, values)


class _SoftSvm(ClassifierMixin, BaseEstimator):
    """One SVM a class, and a softmax of their margins: Platt scaling needs more labels."""

    def fit(self, x: Floats, y: Labels) -> "_SoftSvm":
        self.classes_, self.centres_, self.gamma_ = np.unique(y), x, 1 / x.shape[1]
        self.weights_, self.offsets_ = np.zeros((len(x), CLASSES)), np.full(CLASSES, IMPOSSIBLE)
        for label in self.classes_:
            svm = SVC(gamma=self.gamma_, class_weight="balanced").fit(x, y == label)
            self.weights_[svm.support_, label] = SVM_MARGIN_LOG_ODDS * svm.dual_coef_[0]
            self.offsets_[label] = SVM_MARGIN_LOG_ODDS * svm.intercept_[0]
        return self

    def predict_proba(self, x: Floats) -> Floats:
        kernel = np.exp(-self.gamma_ * cdist(x, self.centres_, "sqeuclidean"))
        odds = np.exp(kernel @ self.weights_ + self.offsets_)[:, self.classes_]
        return odds / odds.sum(axis=1, keepdims=True)


def self_training_svm(data: Training) -> Forward:
    svm = _self_trained(_SoftSvm(), data)
    offsets = svm.offsets_ + np.log(data.shares)
    return lambda x: (
        forward.rbf_kernel(x, svm.centres_, svm.gamma_) @ svm.weights_ + offsets
    ).softmax()


def mixture(data: Training, *, missingness: bool) -> Forward:
    model = fit_mixture(data.x, data.labels, missingness=missingness, seed=data.seed)
    # Unlabelled cells move the mixture's own class shares, which the labels know better.
    correction = data.shares / np.maximum(model.weights @ model.membership, 1e-6)
    return lambda x: (forward.mixture_probabilities(x, model) * correction).normalised()


def life_forest(data: Training) -> Forward:
    """Extra trees that split on life. A leaf holds the class shares of its cells."""
    x, scores = data.x[data.labelled], data.life_scores[data.labelled]
    under = norm.cdf((classes.score_limits(data.shares) - scores[:, None]) / LIFE_BLUR)
    memberships = np.diff(under, prepend=0, append=1)
    forest = ExtraTreesRegressor(
        LIFE_TREES, min_samples_leaf=MIN_LEAF_CELLS, max_features=0.5, random_state=data.seed
    ).fit(x, np.column_stack([scores, memberships]))
    trees = [estimator.tree_ for estimator in forest.estimators_]
    values = [tree.value[:, 1:, 0] for tree in trees]
    correction = data.shares / np.maximum(memberships.mean(axis=0), 1 / len(x))
    return lambda x: (forward.forest_mean(x, trees, values) * correction).normalised()


def life_process(data: Training) -> Forward:
    """Gaussian process regression of life, with a linear and a radial kernel.

    Indicators are weighted by their correlation with life. The kernel and the noise are those
    of highest marginal likelihood, and the spread is that of the leave-one-out residuals.
    """
    weights = relevance(data.x, data.life_scores) + 1e-3
    weights /= np.linalg.norm(weights)
    centres, scores = data.x[data.labelled] * weights, data.life_scores[data.labelled]
    distances = cdist(centres, centres, "sqeuclidean")
    candidates = []
    for amplitude, gamma in KERNELS:
        kernel = 1 + centres @ centres.T + amplitude * np.exp(-gamma * distances)
        spectrum, basis = np.linalg.eigh(kernel)
        for noise in NOISES:
            variances = spectrum + noise
            scale = np.mean((basis.T @ scores) ** 2 / variances) + 1e-12
            deviance = len(scores) * np.log(scale) + np.log(variances).sum()
            candidates.append((deviance, amplitude, gamma, basis, variances))
    _, amplitude, gamma, basis, variances = min(candidates, key=lambda candidate: candidate[0])
    precision = basis / variances @ basis.T
    dual = precision @ scores[:, None]
    sd = max(float(np.sqrt(np.mean((dual[:, 0] / np.diag(precision)) ** 2))), MIN_SCORE_SD)

    def probabilities(x: Tensor) -> Tensor:
        x = x * weights
        radial = forward.rbf_kernel(x, centres, gamma) @ (amplitude * dual)
        mean = radial + x @ (centres.T @ dual) + dual.sum()
        return forward.normal_bins(mean, sd, classes.score_limits(data.shares))

    return probabilities


def life_line(data: Training) -> Forward:
    """Sparse Bayesian regression of life, with the spread of the leave-one-out residuals.

    Each indicator counts as a little noisy. Two near copies would otherwise get huge slopes of
    opposite sign, which neither another logger nor 8 bits could keep in balance.
    """
    x, scores = data.x[data.labelled], data.life_scores[data.labelled]
    centred, (cells, indicators) = x - x.mean(axis=0), x.shape
    design = np.vstack([centred, INDICATOR_NOISE * np.sqrt(cells) * np.eye(indicators)])
    targets = np.pad(scores - scores.mean(), (0, indicators))
    model = ARDRegression(fit_intercept=False).fit(design, targets)
    gram = design.T @ design + np.diag(model.lambda_ / model.alpha_)
    leverage = np.einsum("ij,ji->i", centred, np.linalg.solve(gram, centred.T)) + 1 / cells
    residuals = (targets[:cells] - centred @ model.coef_) / np.maximum(1 - leverage, 1 / cells)
    sd = max(float(np.sqrt(np.mean(residuals**2))), MIN_SCORE_SD)
    slopes, offset = Weights(model.coef_[:, None]), scores.mean() - x.mean(axis=0) @ model.coef_
    return lambda x: forward.normal_bins(x @ slopes + offset, sd, classes.score_limits(data.shares))


def life_blend(data: Training) -> Forward:
    forest, process = data.fit(Method.LIFE_FOREST), data.fit(Method.LIFE_PROCESS)
    return lambda x: (forest(x) + process(x)) * 0.5


def _self_trained(estimator: Any, data: Training) -> Any:
    if data.labelled.all():
        return estimator.fit(data.x, data.labels)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # true of few labels
        model = SelfTrainingClassifier(estimator, **SELF_TRAINING).fit(data.x, data.labels)
    return model.estimator_


METHODS: dict[Method, Callable[[Training], Forward]] = {
    Method.ALWAYS_NORMAL: always_normal,
    Method.LOGISTIC: logistic,
    Method.SELF_TRAINING_FOREST: self_training_forest,
    Method.SELF_TRAINING_SVM: self_training_svm,
    Method.MIXTURE: partial(mixture, missingness=True),
    Method.MIXTURE_NO_MISSINGNESS: partial(mixture, missingness=False),
    Method.LIFE_FOREST: life_forest,
    Method.LIFE_PROCESS: life_process,
    Method.LIFE_BLEND: life_blend,
    Method.LIFE_LINE: life_line,
}

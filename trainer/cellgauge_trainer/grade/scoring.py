"""Stratified cross-validation by cell, at natural class shares, and its metrics (Note 8)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from sklearn import metrics

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge_trainer.grade.classes import MIN_POPULATION, NORMAL, UNLABELLED, Labels
from cellgauge_trainer.grade.grader import Recipe, fit_grader
from cellgauge_trainer.grade.handicaps import Handicap, blur_indicators, corrupt_labels, hide_labels
from cellgauge_trainer.grade.options import Hiding, Method

MAX_SHARPNESS = 2.0
SKILL_STANDARD_ERRORS = 2.0  # generous, since the best of several methods is put to this test
CALIBRATION_BINS = 5


@dataclass(frozen=True)
class Protocol:
    folds: int = 10
    repeats: int = 3
    seed: int = 42


@dataclass(frozen=True)
class Trial:
    """What graders said of cells they had not seen. Arrays are repeats by cells (by classes)."""

    truth: Labels
    folds: Labels
    shares: Floats
    lift: Floats
    """Probability over class share, before calibration."""

    @property
    def grades(self) -> Labels:
        """As the agent decides. Calibration does not change them."""
        undecided = np.ptp(self.lift, axis=-1) < 1e-4
        return np.where(undecided, NORMAL, self.lift.argmax(axis=-1))

    def sharpness(self, among: np.ndarray | None = None) -> float:
        """The power of the lift that gives the least log loss. 0 leaves the class shares."""
        among = np.ones(self.truth.shape, bool) if among is None else among
        shares, lift, truth = self.shares[among], self.lift[among], self.truth[among]
        best = minimize_scalar(
            lambda power: _log_losses(_sharpened(shares, lift, power), truth).mean(),
            bounds=(0, MAX_SHARPNESS),
            options={"xatol": 1e-3},
        )
        return float(best.x)

    def calibrated(self) -> Floats:
        """Each fold's probabilities, with the sharpness that suits the repeat's other folds."""
        probabilities = np.empty_like(self.lift)
        for repeat, folds in enumerate(self.folds):
            in_repeat = np.arange(len(self.folds))[:, None] == repeat
            for fold in np.unique(folds):
                own = in_repeat & (self.folds == fold)
                power = self.sharpness(in_repeat & ~own)
                probabilities[own] = _sharpened(self.shares[own], self.lift[own], power)
        return probabilities

    def beats_class_shares(self) -> bool:
        """Whether the log loss is lower than that of the shares, by more than chance."""
        losses = _log_losses(self.shares, self.truth) - _log_losses(self.calibrated(), self.truth)
        gains = losses.mean(axis=0)
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        return bool(gains.mean() > SKILL_STANDARD_ERRORS * error + 1e-4)

    def scores(self) -> dict[str, float]:
        """Means over the repeats, each scored on all its folds together."""
        repeats = zip(self.truth, self.grades, self.calibrated(), strict=True)
        table = pd.DataFrame(_scores(*repeat) for repeat in repeats)
        spread = {"balanced_accuracy_sd": float(table["balanced_accuracy"].std(ddof=0))}
        return table.mean().to_dict() | spread


def cross_validate(
    cells: pd.DataFrame,
    recipe: Recipe,
    handicap: Handicap,
    protocol: Protocol,
    extension: pd.DataFrame | None = None,
    extension_label_share: float = 0.0,
) -> Trial:
    """Cells without a class, and the `extension`, join each training set and are never scored.

    Folds, hidden labels and noise depend on the seed alone, so all methods meet the same ones.
    """
    scored = np.flatnonzero(cells["label"] != UNLABELLED)
    if len(scored) < MIN_POPULATION:
        raise InputError(
            f"{len(scored)} cells have a class, which is too few: a material or batch needs "
            f"cycle_life for at least {MIN_POPULATION} cells that reach the cycle to be graded"
        )
    truth = np.tile(cells["label"].to_numpy()[scored], (protocol.repeats, 1))
    trial = Trial(truth, np.empty_like(truth), *np.empty((2, *truth.shape, 3)))
    for repeat in range(protocol.repeats):
        rng = np.random.default_rng([protocol.seed, repeat])
        trial.folds[repeat] = folds = _stratified_folds(truth[repeat], protocol.folds, rng)
        blurred = blur_indicators(cells, handicap.feature_noise, rng)
        for fold in np.unique(folds):
            rng = np.random.default_rng([protocol.seed, repeat, fold + 1])
            test = blurred.iloc[scored[folds == fold]]
            train = hide_labels(
                blurred.drop(test.index), handicap.label_share, handicap.hiding, rng
            )
            train = corrupt_labels(train, handicap.label_noise, rng)
            if extension is not None:
                added = hide_labels(extension, extension_label_share, Hiding.RANDOM, rng)
                train = pd.concat([train, added])
            grader = fit_grader(train, recipe, protocol.seed)
            trial.shares[repeat, folds == fold] = grader.shares
            trial.lift[repeat, folds == fold] = grader.probabilities(test) / grader.shares
    if recipe.method is Method.ALWAYS_NORMAL:
        return replace(trial, lift=np.ones_like(trial.lift))
    return trial


def _stratified_folds(labels: Labels, count: int, rng: np.random.Generator) -> Labels:
    """Deal the cells out class by class. Unlike scikit-learn's, it takes classes of any size."""
    folds = np.empty_like(labels)
    folds[np.lexsort((rng.random(len(labels)), labels))] = np.arange(len(labels)) % count
    return folds


def _sharpened(shares: Floats, lift: Floats, power: float) -> Floats:
    return softmax(np.log(shares) + power * np.log(lift), axis=-1)


def _log_losses(probabilities: Floats, truth: Labels) -> Floats:
    return -np.log(np.take_along_axis(probabilities, truth[..., None], axis=-1)[..., 0])


def _scores(truth: Labels, grades: Labels, probabilities: Floats) -> dict[str, float]:
    """F1, F2 and PR-AUC are plain means over the classes that occur."""
    present = np.unique(truth)
    macro = {"labels": present, "average": "macro", "zero_division": 0}
    areas = [metrics.average_precision_score(truth == k, probabilities[:, k]) for k in present]
    return {
        "accuracy": metrics.accuracy_score(truth, grades),
        "balanced_accuracy": metrics.recall_score(truth, grades, **macro),
        "f1": metrics.f1_score(truth, grades, **macro),
        "f2": metrics.fbeta_score(truth, grades, beta=2, **macro),
        "mcc": metrics.matthews_corrcoef(truth, grades) if len(present) > 1 else 0.0,
        "pr_auc": float(np.mean(areas)),
        "log_loss": float(_log_losses(probabilities, truth).mean()),
        "calibration_error": _calibration_error(truth, probabilities),
    }


def _calibration_error(truth: Labels, probabilities: Floats) -> float:
    """The mean gap between stated and observed frequency, over bins of all probabilities."""
    gaps = (probabilities - np.eye(probabilities.shape[1])[truth]).ravel()
    bins = np.minimum(probabilities.ravel() * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, gaps)).sum() / len(gaps))

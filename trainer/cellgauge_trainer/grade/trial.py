"""What a grader said of cells that it had not seen, and the metrics of that (DELTA's Note 8)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from sklearn import metrics

from cellgauge.samples import Floats
from cellgauge_trainer.grade.classes import NORMAL, Labels

MAX_SHARPNESS = 2.0
SKILL_STANDARD_ERRORS = 2.0  # generous, since the best of several methods is put to this test
CALIBRATION_BINS = 5


@dataclass(frozen=True)
class Trial:
    """Arrays are repeats by cells (by classes)."""

    truth: Labels
    folds: Labels
    shares: Floats
    lift: Floats
    """Probability over class share."""
    is_calibrated: bool = False
    """Whether each fold's grader was calibrated already, on its own training cells."""

    @property
    def unknown(self) -> np.ndarray:
        """Where the grader only repeated the class shares."""
        return np.ptp(self.lift, axis=-1) < 1e-4

    @property
    def grades(self) -> Labels:
        """As the agent decides, with `unknown` scored as normal. Calibration changes none."""
        return np.where(self.unknown, NORMAL, self.lift.argmax(axis=-1))

    @property
    def balanced_accuracy(self) -> float:
        right = self.grades == self.truth
        return float(np.mean([right[self.truth == k].mean() for k in np.unique(self.truth)]))

    @property
    def log_loss(self) -> float:
        return float(_log_losses(self.calibrated, self.truth).mean())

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

    @cached_property
    def calibrated(self) -> Floats:
        """Each fold's probabilities, with the sharpness that suits the repeat's other folds."""
        if self.is_calibrated:
            return _sharpened(self.shares, self.lift, 1.0)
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
        losses = _log_losses(self.shares, self.truth) - _log_losses(self.calibrated, self.truth)
        gains = losses.mean(axis=0)
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        return bool(gains.mean() > SKILL_STANDARD_ERRORS * error + 1e-4)

    def scores(self) -> dict[str, float]:
        """Means over the repeats, each scored on all its folds together."""
        repeats = zip(self.truth, self.grades, self.calibrated, strict=True)
        table = pd.DataFrame(_scores(*repeat) for repeat in repeats)
        spread = {"balanced_accuracy_sd": float(table["balanced_accuracy"].std(ddof=0))}
        return table.mean().to_dict() | spread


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

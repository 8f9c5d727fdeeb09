"""Which method grades at a checkpoint: all are cross-validated, in int8 and in float."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import pandas as pd

from cellgauge_trainer.grade.grader import USUAL, Grader, Preparation, fit_grader, fit_graders
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.scoring import Protocol, cross_validate
from cellgauge_trainer.grade.tensor import Precision
from cellgauge_trainer.grade.trial import Trial

ALLOWED_LOSS = 0.01  # of balanced accuracy, against the best grader in float


@dataclass(frozen=True)
class Choice:
    grader: Grader
    """Fitted to all cells, and calibrated."""
    trials: dict[Method, Trial]
    """The trial of every method, in int8."""
    float_accuracies: dict[Method, float]
    best_float_accuracy: float
    """Among the methods that beat the class shares."""

    @property
    def informative(self) -> bool:
        return self.grader.method is not Method.ALWAYS_NORMAL

    @property
    def trial(self) -> Trial:
        return self.trials[self.grader.method]


def choose(
    cells: pd.DataFrame,
    methods: Sequence[Method],
    protocol: Protocol,
    preparation: Preparation = USUAL,
) -> Choice:
    """The least log loss among the int8 graders that are as accurate as the best float one.

    Only a method whose probabilities beat the class shares can be chosen.
    """
    methods = list(dict.fromkeys([Method.ALWAYS_NORMAL, *methods]))

    def learn(train: pd.DataFrame) -> dict[tuple[Method, Precision], Grader]:
        graders = fit_graders(train, methods, preparation, protocol.seed)
        return {
            (method, precision): replace(graders[method], precision=precision)
            for method in methods
            for precision in get_args(Precision)
        }

    both = cross_validate(cells, learn, protocol)
    trials = {method: both[method, "int8"] for method in methods}
    in_float = {method: both[method, "float32"].balanced_accuracy for method in methods}
    skilled = [method for method in methods if trials[method].beats_class_shares()]
    if not skilled:
        shares = fit_grader(cells, Method.ALWAYS_NORMAL, preparation)
        return Choice(shares, trials, in_float, in_float[Method.ALWAYS_NORMAL])

    in_int8 = {method: trials[method].balanced_accuracy for method in skilled}
    best_float = max(in_float[method] for method in skilled)
    enough = min(best_float - ALLOWED_LOSS, max(in_int8.values()))
    best = min((m for m in skilled if in_int8[m] >= enough), key=lambda m: trials[m].log_loss)
    grader = fit_grader(cells, best, preparation, protocol.seed)
    grader = replace(grader, precision="int8", sharpness=trials[best].sharpness())
    return Choice(grader, trials, in_float, best_float)

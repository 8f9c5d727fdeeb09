"""The rows of `grade score`: each method by itself, or the whole of `grade fit`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cellgauge_trainer.grade.choice import choose
from cellgauge_trainer.grade.classes import MIN_POPULATION, UNLABELLED
from cellgauge_trainer.grade.grader import Grader, Preparation, fit_grader, fit_graders
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.scoring import Protocol, cross_validate
from cellgauge_trainer.grade.trial import Trial

INNER_FOLDS = 5

Row = dict[str, object]


def score_methods(
    cells: pd.DataFrame, methods: Sequence[Method], preparation: Preparation, protocol: Protocol
) -> list[Row]:
    """A row for each method, scored in float."""
    trials = cross_validate(
        cells, lambda train: fit_graders(train, methods, preparation, protocol.seed), protocol
    )
    return [_row(method, trial) for method, trial in trials.items()]


def score_choice(
    cells: pd.DataFrame, methods: Sequence[Method], preparation: Preparation, protocol: Protocol
) -> list[Row]:
    """Nested: a fold's training cells alone choose its method, and calibrate it."""
    inner, chosen = Protocol(INNER_FOLDS, 1, protocol.seed), Counter[Method]()

    def learn(train: pd.DataFrame) -> dict[str, Grader]:
        if (train["label"] != UNLABELLED).sum() < MIN_POPULATION:
            grader = fit_grader(train, Method.ALWAYS_NORMAL)
        else:
            grader = choose(train, methods, inner, preparation).grader
        chosen[grader.method] += 1
        return {"int8": grader, "float32": replace(grader, precision="float32")}

    trials = cross_validate(cells, learn, protocol)
    trial = replace(trials["int8"], is_calibrated=True)
    more = {
        "balanced_accuracy_float32": trials["float32"].balanced_accuracy,
        "unknown": float(trial.unknown.mean()),
        "chosen": ", ".join(f"{method} {count}" for method, count in chosen.most_common()),
    }
    return [_row("nested", trial) | more]


def _row(method: str, trial: Trial) -> Row:
    return {"method": method, "cells": trial.truth.shape[1], **trial.scores()}

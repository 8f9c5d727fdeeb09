"""All methods are cross-validated on one checkpoint's cells, and the winner is exported."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from cellgauge.health.grade.settings import FlagRates, Risky, risky_mask
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.grade.grader import Grader, Recipe, fit_grader
from cellgauge_trainer.grade.handicaps import Handicap
from cellgauge_trainer.grade.options import Method
from cellgauge_trainer.grade.scoring import Protocol, Trial, cross_validate

TIE = 0.03  # in balanced accuracy: under one standard error with a hundred cells
MAX_CHANGED_GRADES = 0.01
MAX_CHANGED_PROBABILITY = 0.05
THRESHOLDS = np.linspace(0, 1, 51)


@dataclass(frozen=True)
class Export:
    graph: bytes
    precision: Literal["int8", "float32"]
    changed_by_int8: float | None
    """The share of the training cells' grades. None for a graph with no int8 form."""


@dataclass(frozen=True)
class Winner:
    grader: Grader
    export: Export
    scores: dict[Method, dict[str, float]]
    """Of every method that took part."""
    flag_rates: dict[Risky, FlagRates]

    @property
    def informative(self) -> bool:
        return self.grader.method is not Method.ALWAYS_NORMAL


def hold_contest(cells: pd.DataFrame, methods: list[Method], protocol: Protocol) -> Winner:
    """Only a method whose probabilities beat the class shares can win."""
    trials = {
        method: cross_validate(cells, Recipe(method), Handicap(), protocol)
        for method in dict.fromkeys([Method.ALWAYS_NORMAL, *methods])
    }
    scores = {method: trial.scores() for method, trial in trials.items()}
    best = _best(
        {method: scores[method] for method in trials if trials[method].beats_class_shares()}
    )
    grader = fit_grader(cells, Recipe(best), protocol.seed)
    graph = grader.export(trials[best].sharpness())
    export = smallest_faithful(graph, cells[grader.indicators].to_numpy(), grader.shares)
    return Winner(grader, export, scores, _flag_rates(trials[best]))


def _best(scores: dict[Method, dict[str, float]]) -> Method:
    """By balanced accuracy, and among ties by log loss."""
    top = max((own["balanced_accuracy"] for own in scores.values()), default=0.0)
    tied = [method for method, own in scores.items() if own["balanced_accuracy"] > top - TIE]
    return min(tied, key=lambda method: scores[method]["log_loss"], default=Method.ALWAYS_NORMAL)


def smallest_faithful(graph: bytes, cells: Floats, shares: Floats) -> Export:
    """int8 where it changes under 1% of the grades, and no probability by much."""
    if b"MatMul" not in graph:
        return Export(graph, "float32", None)
    from cellgauge_trainer.export import quantize  # imports torch

    int8 = quantize(graph)
    # One by one, as on the agent: dynamic quantization takes its scale from the whole batch.
    exact, rounded = (
        np.vstack([network(cell[None]) for cell in cells])
        for network in (Network(graph, "float"), Network(int8, "int8"))
    )
    changed = float(np.mean((exact / shares).argmax(1) != (rounded / shares).argmax(1)))
    if changed < MAX_CHANGED_GRADES and np.abs(exact - rounded).max() < MAX_CHANGED_PROBABILITY:
        return Export(int8, "int8", changed)
    return Export(graph, "float32", changed)


def _flag_rates(trial: Trial) -> dict[Risky, FlagRates]:
    rates, probabilities = {}, trial.calibrated()
    for risky in get_args(Risky):
        is_risky = risky_mask(risky)[trial.truth] == 1
        flagged = (probabilities @ risky_mask(risky))[..., None] > THRESHOLDS
        if is_risky.any() and not is_risky.all():
            of_risky, of_sound = (
                flagged[of].mean(0).round(3).tolist() for of in (is_risky, ~is_risky)
            )
            rates[risky] = FlagRates(of_risky=of_risky, of_sound=of_sound)
    return rates

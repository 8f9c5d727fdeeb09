"""Trains the network that forecasts from capacity history, for any cell or for one type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.health.trajectory.fade import FadeSettings
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory import practice
from cellgauge_trainer.trajectory.networks import Dense, fit, tensor, to_int8
from cellgauge_trainer.trajectory.practice import Lessons, Shape, Source

QUANTILES = (0.05, 0.5, 0.95)
COVERAGE = 0.9
FOLDS = 3
OWN_TYPE_ODDS = 4.0  # before any evidence, that a battery ages like its profile's cells
WIDEN_LIMITS = (1.0, 3.0)


@dataclass(frozen=True)
class Effort:
    histories: int
    steps: int
    widths: tuple[int, ...]

    def times(self, share: float) -> "Effort":
        histories, steps = (max(int(count * share), 50) for count in (self.histories, self.steps))
        return Effort(histories, steps, self.widths)


ANY_CELL = Effort(histories=16_000, steps=12_000, widths=(96, 96, 64))
ONE_TYPE = Effort(histories=3_000, steps=3_000, widths=(48, 48, 32))
FOLD_SHARE = 0.3


@dataclass(frozen=True)
class Trained:
    graph: bytes
    settings: FadeSettings
    probe: Floats


class FadeNetwork(nn.Module):
    """Gives the median, the band's reach below and above it, and the chance of the own type."""

    def __init__(self, questions: Floats, widths: Sequence[int]) -> None:
        super().__init__()
        self.dense = Dense(questions, widths, 4)

    def forward(self, questions: Tensor) -> Tensor:
        raw = self.dense(questions)
        reaches = nn.functional.softplus(raw[:, 1:3])
        return torch.cat([raw[:, :1], reaches, torch.sigmoid(raw[:, 3:])], dim=1)


def train_any_cell(
    families: Sequence[Sequence[Shape]], seed: int, effort: float, done: Callable[[float], None]
) -> Trained:
    """The band is widened until it holds on each family when that family is left out."""
    folds = [
        (practice.any_type([*families[:index], *families[index + 1 :]]), family)
        for index, family in enumerate(families)
        if len(families) > 1
    ]
    return _train(practice.any_type(families), None, folds, ANY_CELL.times(effort), seed, done)


def train_one_type(
    shapes: Sequence[Shape], seed: int, effort: float, done: Callable[[float], None]
) -> Trained:
    """The band is widened until it holds on cells that are left out."""
    folds = [
        (
            practice.same_type([s for index, s in enumerate(shapes) if index % FOLDS != fold]),
            shapes[fold::FOLDS],
        )
        for fold in range(FOLDS)
    ]
    own = practice.same_type(shapes)
    return _train(own, practice.simulated, folds, ONE_TYPE.times(effort), seed, done)


def _train(
    own: Source,
    others: Source | None,
    folds: Sequence[tuple[Source, Sequence[Shape]]],
    effort: Effort,
    seed: int,
    done: Callable[[float], None],
) -> Trained:
    random = np.random.default_rng(seed)
    torch.manual_seed(seed)
    brief, misses = effort.times(FOLD_SHARE), []
    for source, left_out in folds:
        graph = _fit(practice.lessons(source, brief.histories, random), None, brief)
        unseen = practice.lessons(practice.unchanged(left_out), brief.histories // 10, random)
        misses.append(_misses(graph, unseen))
        done(len(misses) / (len(folds) + 1 / FOLD_SHARE))
    widen = np.quantile(np.concatenate(misses), COVERAGE) if misses else WIDEN_LIMITS[0]

    lessons = practice.lessons(own, effort.histories, random)
    foreign = practice.lessons(others, effort.histories // 2, random) if others else None
    settings = FadeSettings(widen=round(float(np.clip(widen, *WIDEN_LIMITS)), 3))
    return Trained(_fit(lessons, foreign, effort), settings, lessons.questions.mean(axis=0))


def _fit(own: Lessons, foreign: Lessons | None, effort: Effort) -> bytes:
    parts = [own, foreign] if foreign else [own]
    questions = np.concatenate([part.questions for part in parts])
    log_spans = np.concatenate([part.log_spans for part in parts])
    is_own = np.arange(len(questions)) < len(own.questions)
    own_weight = OWN_TYPE_ODDS * (~is_own).sum() / is_own.sum()
    network, quantiles = FadeNetwork(questions, effort.widths), tensor(QUANTILES)

    def loss(questions: Tensor, truth: Tensor, is_own: Tensor) -> Tensor:
        median, below, above, chance = network(questions).unbind(dim=1)
        errors = truth[:, None] - torch.stack([median - below, median, median + above], dim=1)
        pinball = torch.maximum(quantiles * errors, (quantiles - 1) * errors).sum(dim=1)
        weights = 1 + is_own * (own_weight - 1) if foreign else None
        kind = nn.functional.binary_cross_entropy(chance, is_own, weights)
        return (pinball * is_own).mean() + 0.2 * kind

    fit(network, loss, [questions, log_spans, is_own], steps=effort.steps)
    return to_int8(network, questions)


def _misses(graph: bytes, lessons: Lessons) -> Floats:
    """Each error as a multiple of the band's reach on its side."""
    median, below, above, _ = Network(graph, "fold")(lessons.questions).T
    errors = lessons.log_spans - median
    return np.abs(errors) / np.maximum(np.where(errors < 0, below, above), 1e-6)

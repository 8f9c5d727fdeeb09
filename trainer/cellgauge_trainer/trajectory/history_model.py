"""Trains the network that forecasts from capacity history, for any cell or for one type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.health.trajectory.bands.fade_curve import QUANTILES
from cellgauge.health.trajectory.extrapolation.fade_network import FadeSettings
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory import history_examples, lives, service_lives
from cellgauge_trainer.trajectory.history_examples import HistoryExamples
from cellgauge_trainer.trajectory.lives import Shape, Source
from cellgauge_trainer.trajectory.networks import Dense, fit, tensor, to_int8
from cellgauge_trainer.trajectory.service_lives import Modelled

COVERAGE = 0.9
FOLDS = 3
LEAST_HISTORIES = 10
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


ANY_CELL_EFFORT = Effort(histories=50_000, steps=20_000, widths=(128, 128, 96))
ONE_TYPE = Effort(histories=4_000, steps=3_000, widths=(48, 48, 32))
FOLD_SHARE, ANY_FOLD_SHARE = 0.2, 0.12

# What the forecaster for any cell learns from. These shares are its prior.
MEASURED, SIMULATED_CYCLING, MODELLED, SIMULATED_SERVICE = 0.3, 0.25, 0.25, 0.2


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
    measured: Sequence[Sequence[Shape]],
    modelled: Sequence[Sequence[Modelled]],
    seed: int,
    effort: float,
    done: Callable[[float], None],
) -> Trained:
    """The band is widened until it holds on cell types that are left out.

    Each cell type counts the same within its kind, however many lives it has.
    """
    random, scaled = _seeded(seed), ANY_CELL_EFFORT.times(effort)

    def examples(source: Source, share: float) -> HistoryExamples:
        histories = max(round(share * scaled.histories), LEAST_HISTORIES)
        return history_examples.draw(source, histories, random, service=True)

    drawn = [
        examples(lives.simulated, SIMULATED_CYCLING),
        examples(service_lives.simulated, SIMULATED_SERVICE),
    ]
    types = [examples(lives.other_types(one), MEASURED / len(measured)) for one in measured]
    types += [
        examples(service_lives.other_types(one), MODELLED / len(modelled)) for one in modelled
    ]
    misses = []
    for fold in range(min(FOLDS, len(types))):
        done((2 + fold) / (2 * FOLDS + 1))
        kept = [part for index, part in enumerate(types) if index % FOLDS != fold]
        graph = _fit(HistoryExamples.join([*drawn, *kept]), None, scaled.times(ANY_FOLD_SHARE))
        misses.append(_misses(graph, HistoryExamples.join(types[fold::FOLDS])))
    every = HistoryExamples.join([*drawn, *types])
    settings = FadeSettings(widen=_widen(misses), reads_service=True)
    return Trained(_fit(every, None, scaled), settings, every.questions.mean(axis=0))


def train_one_type(
    shapes: Sequence[Shape], seed: int, effort: float, done: Callable[[float], None]
) -> Trained:
    """The band is widened until it holds on cells that are left out."""
    random, scaled, misses = _seeded(seed), ONE_TYPE.times(effort), []
    brief = scaled.times(FOLD_SHARE)

    def examples(source: Source, histories: int) -> HistoryExamples:
        return history_examples.draw(source, histories, random, service=False)

    for fold in range(FOLDS):
        kept = [shape for index, shape in enumerate(shapes) if index % FOLDS != fold]
        graph = _fit(examples(lives.same_type(kept), brief.histories), None, brief)
        unseen = examples(lives.unchanged(shapes[fold::FOLDS]), max(brief.histories // 6, 50))
        misses.append(_misses(graph, unseen))
        done(len(misses) / (FOLDS + 1 / FOLD_SHARE))

    own = examples(lives.same_type(shapes), scaled.histories)
    graph = _fit(own, examples(lives.simulated, scaled.histories // 2), scaled)
    return Trained(graph, FadeSettings(widen=_widen(misses)), own.questions.mean(axis=0))


def _widen(misses: Sequence[Floats]) -> float:
    return round(float(np.clip(np.quantile(np.concatenate(misses), COVERAGE), *WIDEN_LIMITS)), 3)


def _seeded(seed: int) -> np.random.Generator:
    torch.manual_seed(seed)
    return np.random.default_rng(seed)


def _fit(own: HistoryExamples, foreign: HistoryExamples | None, effort: Effort) -> bytes:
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


def _misses(graph: bytes, examples: HistoryExamples) -> Floats:
    """Each error as a multiple of the band's reach on its side."""
    median, below, above, _ = Network(graph, "fold")(examples.questions).T
    errors = examples.log_spans - median
    return np.abs(errors) / np.maximum(np.where(errors < 0, below, above), 1e-6)

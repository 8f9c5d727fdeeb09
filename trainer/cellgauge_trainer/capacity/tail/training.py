"""Trains and exports a tail model."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from cellgauge.errors import InputError
from cellgauge.health.capacity.networks.training_range import NetworkSettings
from cellgauge.health.capacity.tail.inputs import TAIL_SHARE
from cellgauge_trainer.bundle import export
from cellgauge_trainer.capacity.calibration import temperature_range, trained_range
from cellgauge_trainer.capacity.model import UNCALIBRATED, Model, run_singly, some_rows
from cellgauge_trainer.capacity.tail.examples import Tails, read_tails
from cellgauge_trainer.capacity.tail.learning import Recipe, distorted, in_batches, learn
from cellgauge_trainer.capacity.tail.network import Estimator
from cellgauge_trainer.capacity.tail.scope import Scope
from cellgauge_trainer.data.datasets import LABELS, CellLog, Dataset
from cellgauge_trainer.parallel import Workers

FEWEST_LABELS = 12
PRECISIONS = FLOAT, STATIC, DYNAMIC = "float", "static int8", "dynamic int8"
KEPT_FLOAT = ("first", "_head", "novelty")  # small layers, where rounding would cost the most
SOH_MARGIN = 0.06
FAMILIAR_ROWS = 3000
NOVELTY_QUANTILE, NOVELTY_MARGIN = 0.995, 1.5


def fit_tail(
    tails: Tails,
    unseen: Sequence[Tails],
    cells: Sequence[CellLog],
    *,
    seed: int,
    effort: float,
    report: Callable[[float], None],
) -> Model:
    """`cells` are those of `tails`. `unseen` serves only to measure what int8 costs."""
    estimator = fit_estimator(tails, Recipe.suited_to(tails, seed, effort), report)
    familiar = familiar_curves(tails, seed)
    graph, int8 = (to_graph(estimator, familiar, precision) for precision in (FLOAT, DYNAMIC))
    settings = _settings(tails, estimator, familiar)
    if settings.temperature_c is None:
        settings.temperature_c = temperature_range(tails.temperature_c, cells)
    checked = Tails.join([tails[:0], *(each[each.labelled] for each in unseen)])
    checked = checked[some_rows(len(checked))]
    errors = np.stack([run_singly(each, checked.logged) - checked.soh for each in (graph, int8)])
    probe = tails.logged.mean(axis=0)
    return Model(int8, settings, probe, _describe(tails, settings), "float", errors)


def fit_estimator(
    tails: Tails, recipe: Recipe, report: Callable[[float], None] = lambda share: None
) -> Estimator:
    network = learn(tails, recipe, report)
    return Estimator(network, torch.from_numpy(familiar_curves(tails, recipe.seed)))


def familiar_curves(tails: Tails, seed: int) -> NDArray[np.float32]:
    """A sample of what the agent may meet, labelled or not."""
    random = np.random.default_rng(seed)
    return distorted(tails.views[random.integers(len(tails), size=FAMILIAR_ROWS)], random)


def training_tails(dataset: Dataset, seed: int, workers: Workers) -> Tails:
    if not dataset.train:
        raise InputError(f"every cell of {dataset.folder} is held out: leave some to train on")
    return check_tails(read_tails(dataset.train, dataset.cell_type(), seed, workers), dataset)


def check_tails(tails: Tails, dataset: Dataset) -> Tails:
    if not len(tails):
        raise InputError(
            f"no charge of the training cells of {dataset.folder} adds {TAIL_SHARE:.0%} of "
            f"nominal and reaches full at {dataset.cell_type().v_max:g} V, as the tail model "
            "needs: check v_max and nominal_ah"
        )
    return tails


def with_label_share(tails: Tails, share: float, seed: int) -> Tails:
    if not 0 < share <= 1:
        raise InputError(f"the share of labels must be above 0 and at most 1, not {share:g}")
    kept = tails.keeping_labels(share, seed)
    if (count := int(kept.labelled.sum())) < FEWEST_LABELS:
        hidden = tails.labelled.sum() >= FEWEST_LABELS
        raise InputError(
            f"{count} of the {len(tails)} training charges that reach full have a label, and the "
            f"tail model needs {FEWEST_LABELS}: "
            + ("keep a larger share of the labels" if hidden else f"add rows to {LABELS}")
        )
    return kept


def to_graph(estimator: Estimator, familiar: NDArray[np.float32], precision: str) -> bytes:
    graph = export.to_onnx(estimator, familiar)
    if precision == FLOAT:
        return graph
    return export.quantize(graph, familiar if precision == STATIC else None, KEPT_FLOAT)


def _settings(tails: Tails, estimator: Estimator, familiar: NDArray[np.float32]) -> NetworkSettings:
    soh = in_batches(estimator, tails.logged)[:, 0]
    novelty = float(np.quantile(in_batches(estimator, familiar)[:, 2], NOVELTY_QUANTILE))
    return NetworkSettings(
        **UNCALIBRATED,
        shortest_share=TAIL_SHARE,
        **vars(Scope.of(tails)),
        soh=trained_range(np.concatenate([tails.soh, soh]), SOH_MARGIN),
        highest_novelty=round(NOVELTY_MARGIN * novelty, 3),
    )


def _describe(tails: Tails, settings: NetworkSettings) -> str:
    labels = tails.soh[tails.labelled]
    unlabelled = len(tails) - len(labels)
    self_training = f", and self-training on the {unlabelled:,} without one" if unlabelled else ""
    temperature = ""
    if settings.temperature_c:
        temperature = ", at {:.0f} to {:.0f} °C".format(*settings.temperature_c)
    return (
        f"A CNN-LSTM after Li et al. (doi 10.1109/tii.2025.3645950) reads the last "
        f"{TAIL_SHARE:.0%} of nominal of a charge that reached full. Trained on {len(tails):,} "
        f"charges of {len(set(tails.cell))} cells, with R_t as auxiliary label. It had "
        f"{len(labels):,} capacity labels from {labels.min():.0%} to {labels.max():.0%} of "
        f"nominal{self_training}. "
        + "It answers where the tail's highest rate is {:.2g} to {:.2g}C".format(*settings.rate_c)
        + f"{temperature}, and the curve resembles those it was trained on. It has learnt these "
        "cells' charging protocols: train again for another charger."
    )

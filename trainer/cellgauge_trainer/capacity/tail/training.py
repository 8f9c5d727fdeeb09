"""Trains, calibrates and exports the tail model of a bundle."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellgauge.cli.terminal import progress
from cellgauge.errors import InputError
from cellgauge.health.capacity.inputs import TAIL_SHARE
from cellgauge.health.capacity.networks import TAIL, NetworkSettings
from cellgauge_trainer import export
from cellgauge_trainer.bundle_writer import add_model
from cellgauge_trainer.capacity.calibration import temperature_range, trained_range
from cellgauge_trainer.capacity.tail import trials
from cellgauge_trainer.capacity.tail.card import describe
from cellgauge_trainer.capacity.tail.examples import Tails, read_tails
from cellgauge_trainer.capacity.tail.learning import Recipe, in_batches
from cellgauge_trainer.capacity.tail.network import Estimator
from cellgauge_trainer.capacity.tail.scope import Scope
from cellgauge_trainer.datasets import LABELS, Dataset
from cellgauge_trainer.parallel import Workers

FEWEST_LABELS = 12
TRIALS_TIME_SHARE = 0.65
PRECISIONS = FLOAT, STATIC, DYNAMIC = "float", "static int8", "dynamic int8"
KEPT_FLOAT = ("first", "_head", "novelty")  # small layers, where rounding would cost the most
SOH_MARGIN = 0.06

ALL_CORES = Workers()


def train_tail(
    dataset: Dataset,
    folder: Path,
    *,
    seed: int = 0,
    effort: float = 1.0,
    label_share: float = 1.0,
    workers: Workers = ALL_CORES,
) -> str:
    """Add the model to a started bundle. Returns its section of the model card."""
    tails = with_label_share(training_tails(dataset, seed, workers), label_share, seed)
    recipe = Recipe.suited_to(tails, seed, effort)
    with progress("training the tail model") as report:
        calibration = trials.calibrate(
            tails, recipe, lambda share: report(TRIALS_TIME_SHARE * share)
        )
        estimator = trials.fit_estimator(
            tails,
            recipe,
            lambda share: report(1 - (1 - TRIALS_TIME_SHARE) * (1 - share)),
            calibration.least_sd,
        )
    familiar = trials.familiar_curves(tails, seed)
    graph = to_graph(estimator, familiar, DYNAMIC)
    settings = _settings(tails, estimator, familiar, calibration)
    if settings.temperature_c is None:
        settings.temperature_c = temperature_range(tails.temperature_c, dataset.train)
    probe = tails.logged.mean(axis=0)
    add_model(folder, TAIL, graph, precision="int8", settings=settings, probe=probe)
    return describe(dataset, tails, settings, calibration, seed)


def training_tails(dataset: Dataset, seed: int, workers: Workers) -> Tails:
    if not dataset.train:
        raise InputError(f"every cell of {dataset.folder} is held out: leave some to train on")
    cell_type = dataset.cell_type()
    tails = read_tails(dataset.train, cell_type, seed, workers)
    if not len(tails):
        raise InputError(
            f"no charge of the training cells of {dataset.folder} adds {TAIL_SHARE:.0%} of "
            f"nominal and reaches full at {cell_type.v_max:g} V, as the tail model needs: "
            "check v_max and nominal_ah"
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


def _settings(
    tails: Tails,
    estimator: Estimator,
    familiar: NDArray[np.float32],
    calibration: trials.Calibration,
) -> NetworkSettings:
    soh, sd, _ = in_batches(estimator, tails.logged).T
    # Longer training makes the network surer of itself, but no better on new cells.
    widening = max(calibration.usual_sd / float(np.median(sd[calibration.rows])), 1.0)
    novelty = max(calibration.unseen_novelty, trials.usual_novelty(estimator, familiar))
    return NetworkSettings(
        shortest_share=TAIL_SHARE,
        **vars(Scope.of(tails)),
        soh=trained_range(np.concatenate([tails.soh, soh]), SOH_MARGIN),
        highest_novelty=round(trials.NOVELTY_MARGIN * novelty, 3),
        noise_factor=round(widening * calibration.noise_factor, 4),
        bias_factor=round(widening * calibration.bias_factor, 4),
    )

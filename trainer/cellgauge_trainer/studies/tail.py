"""What R_t and self-training add, and what int8 costs, on test cells under the tail rule."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cellgauge.errors import InputError
from cellgauge.health.capacity.tail.inputs import TAIL_BINS, tail_input
from cellgauge.models.manifest import Cell
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.model import rmse_pct
from cellgauge_trainer.capacity.rules import cut, tail_rule
from cellgauge_trainer.capacity.tail.examples import Tails, has_tail
from cellgauge_trainer.capacity.tail.learning import Recipe, Variant, predict
from cellgauge_trainer.capacity.tail.network import Estimator
from cellgauge_trainer.capacity.tail.training import (
    PRECISIONS,
    familiar_curves,
    fit_estimator,
    to_graph,
)
from cellgauge_trainer.data.datasets import CellLog, Dataset
from cellgauge_trainer.parallel import Workers


@dataclass(frozen=True)
class HeldOut:
    """The labelled charges of the test cells, cut and then read by the agent's kernels."""

    curves: NDArray[np.float32]
    soh: Floats


@dataclass(frozen=True)
class Export:
    precision: str
    rmse_pct: float
    file_kb: float
    inference_ms: float


def read_held_out(dataset: Dataset, workers: Workers) -> HeldOut:
    work = partial(_cut_tails, cell_type=dataset.cell_type())
    cells = workers.map(work, dataset.test, "cutting test charges")
    if not any(len(cell.soh) for cell in cells):
        raise InputError(
            f"no test cell of {dataset.folder} has a labelled charge that reaches full: "
            "name one with --test-cell"
        )
    return HeldOut(
        *(np.concatenate([vars(cell)[name] for cell in cells]) for name in vars(cells[0]))
    )


def ablate(
    tails: Tails, held_out: HeldOut, recipe: Recipe, report: Callable[[float], None]
) -> tuple[dict[Variant, float], Estimator]:
    """The error of each variant after the same steps, and the model of the fullest."""
    errors_pct = {}
    for done, variant in enumerate(Variant):
        nothing_to_add = variant == Variant.SELF_TRAINING and tails.labelled.all()
        if not nothing_to_add:
            estimator = fit_estimator(tails, replace(recipe, variant=variant))
        errors_pct[variant] = rmse_pct(predict(estimator.network, held_out.curves) - held_out.soh)
        report((done + 1) / len(Variant))
    return errors_pct, estimator


def compare_exports(
    estimator: Estimator, tails: Tails, held_out: HeldOut, seed: int
) -> list[Export]:
    """One charge at a time, as in the agent: dynamic int8 scales each batch as a whole."""
    exports = []
    for precision in PRECISIONS:
        graph = to_graph(estimator, familiar_curves(tails, seed), precision)
        network = Network(graph, precision)
        started_s = time.thread_time()
        soh = np.array([network(curve[None])[0, 0] for curve in held_out.curves])
        each_ms = 1000 * (time.thread_time() - started_s) / len(soh)
        exports.append(Export(precision, rmse_pct(soh - held_out.soh), len(graph) / 1000, each_ms))
    return exports


def _cut_tails(cell: CellLog, cell_type: Cell) -> HeldOut:
    random = cell.random(0)
    samples, nominal_ah = cell.samples(), cell_type.nominal_ah
    found = find_charges(cell, cut(samples, find_charges(cell, samples), tail_rule, random))
    usable = has_tail(found.charges, cell_type) & np.isfinite(found.capacity_ah)
    curves = [tail_input(found.charges[row].curve, nominal_ah) for row in np.flatnonzero(usable)]
    soh = found.capacity_ah[usable] / nominal_ah
    return HeldOut(np.array(curves, np.float32).reshape(-1, 2, TAIL_BINS), soh)

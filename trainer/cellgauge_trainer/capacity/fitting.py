"""Trains each of a profile's capacity models on the cells that a fold sees."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cellgauge.errors import InputError
from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.health.capacity.fragments.segments import SEGMENTS
from cellgauge.health.capacity.tail.network import TAIL
from cellgauge_trainer.capacity.folds import Fold, thinned
from cellgauge_trainer.capacity.fragment.examples import SHORTEST_SHARE
from cellgauge_trainer.capacity.fragment.learning import Weights
from cellgauge_trainer.capacity.fragment.training import fit_fragment
from cellgauge_trainer.capacity.material import read_cell_data
from cellgauge_trainer.capacity.model import Model
from cellgauge_trainer.capacity.segments.training import fit_segments
from cellgauge_trainer.capacity.tail.examples import Tails
from cellgauge_trainer.capacity.tail.training import check_tails, fit_tail, with_label_share
from cellgauge_trainer.data.datasets import LABELS, Dataset
from cellgauge_trainer.parallel import Workers

FEWEST_LABELS = 20
CUTS_IN_ALL, CUTS = 120_000, (4, 60)  # of each view: over all labelled charges, and of each one
SEGMENT_ROWS, MOST_PASSES = 6000, 12


@dataclass(frozen=True)
class Options:
    methods: Collection[str] = (FRAGMENT, SEGMENTS, TAIL)
    """The first must train. Another is left out if it cannot, or is of no use."""
    seed: int = 0
    effort: float = 1.0
    data_share: float = 1.0
    """The share of each cell's labels that is used, at even intervals."""
    label_share: float = 1.0
    """The share of the tail model's labels that is used, from as few cells as possible."""
    start: Weights | None = None
    workers: Workers = field(default_factory=Workers)


def check_labels(dataset: Dataset) -> None:
    if (labels := sum(len(cell.labels) for cell in dataset.train)) < FEWEST_LABELS:
        raise InputError(
            f"{dataset.folder / LABELS} has {labels} labels for the {len(dataset.train)} training "
            f"cells, and at least {FEWEST_LABELS} are needed: add measured capacities"
        )


class Fitter:
    def __init__(self, dataset: Dataset, windows_v: list[float], options: Options) -> None:
        self._dataset, self._windows_v, self._options = dataset, windows_v, options
        labels = sum(len(cell.labels) for cell in dataset.cells)
        effort = min(options.effort, 1.0)
        read = partial(
            read_cell_data,
            cell_type=dataset.cell_type(),
            windows_v=windows_v,
            cuts=int(np.clip(CUTS_IN_ALL / labels, *CUTS)),
            passes=int(np.clip(effort * SEGMENT_ROWS / labels, 1, MOST_PASSES)),
            seed=options.seed,
        )
        found = options.workers.map(read, dataset.cells, "Reading charges")
        self._material = {c.name: each for c, each in zip(dataset.cells, found, strict=True)}
        labelled = (cell.name for cell in dataset.cells if len(cell.labels))
        if empty := [name for name in labelled if not len(self._material[name].stretches)]:
            raise InputError(
                f"no label of {', '.join(empty)} covers a charge of {SHORTEST_SHARE:.0%} of "
                f"nominal or more: check start_s and end_s in {LABELS}, and that current is "
                "positive on charge"
            )

    def fit(self, method: str, fold: Fold, number: int, report: Callable[[float], None]) -> Model:
        """Each `number` takes a share of the tail's labels from other cells."""
        options = self._options
        cells = [thinned(cell, options.data_share) for cell in fold.seen]
        seen = [self._material[cell.name].labelled_as(cell) for cell in cells]
        unseen = [self._material[cell.name].labelled_as(cell) for cell in fold.unseen]
        if method == FRAGMENT:
            return fit_fragment(
                [each.stretches for each in seen if len(each.stretches)],
                [each.stretches for each in unseen],
                cells,
                seed=options.seed,
                effort=options.effort,
                start=options.start,
                report=report,
            )
        if method == SEGMENTS:
            return fit_segments(
                [table for each in seen for table in each.segments],
                [each.segments[0] for each in unseen],
                self._windows_v,
                seed=options.seed,
                effort=options.effort,
            )
        tails = check_tails(Tails.join([each.tails for each in seen]), self._dataset)
        return fit_tail(
            with_label_share(tails, options.label_share, options.seed + number),
            [each.tails for each in unseen],
            cells,
            seed=options.seed,
            effort=options.effort,
            report=report,
        )

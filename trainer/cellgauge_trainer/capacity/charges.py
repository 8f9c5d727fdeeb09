"""A cell's charges, found by the agent's own kernels, each with its label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge
from cellgauge.samples import Floats, Samples
from cellgauge_trainer.data.datasets import CellLog


@dataclass(frozen=True)
class CellCharges:
    cell: CellLog
    charges: list[Charge]
    capacity_ah: Floats
    """The label of each charge, NaN where it has none."""


def find_charges(
    cell: CellLog, samples: Samples | None = None, windows_v: Sequence[float] | None = None
) -> CellCharges:
    """`samples` stand in for the cell's log, for instance distorted ones."""
    extractor = Extractor(cell.ratings, windows_v)
    phases = extractor.feed(cell.samples() if samples is None else samples) + extractor.finish()
    charges = [phase for phase in phases if isinstance(phase, Charge)]
    return CellCharges(cell, charges, cell.labels.at(middles_s(charges)))


def middles_s(charges: Sequence[Charge]) -> Floats:
    """The times at which charges are matched with labels."""
    return np.array([(charge.start_s + charge.end_s) / 2 for charge in charges])

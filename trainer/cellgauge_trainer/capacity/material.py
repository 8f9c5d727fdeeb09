"""All that the models learn from one cell. The kernels read its log once for every fold."""

from dataclasses import dataclass

from cellgauge.models.manifest import Cell
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.fragment.examples import Stretches, cut_stretches
from cellgauge_trainer.capacity.segments.table import Pass, passes_over
from cellgauge_trainer.capacity.tail.examples import Tails, tails_of
from cellgauge_trainer.capacity.views import find_views
from cellgauge_trainer.data.datasets import CellLog


@dataclass(frozen=True)
class CellData:
    stretches: Stretches
    tails: Tails
    segments: list[Pass]

    def labelled_as(self, cell: CellLog) -> "CellData":
        """Without the labels that `cell` lacks."""
        return CellData(
            self.stretches.labelled_by(cell.labels),
            self.tails.labelled_by(cell.labels),
            [table.labelled_by(cell.labels) for table in self.segments],
        )


def read_cell_data(
    cell: CellLog, *, cell_type: Cell, windows_v: list[float], cuts: int, passes: int, seed: int
) -> CellData:
    random, samples = cell.random(seed + 1), cell.samples()  # other draws than scoring makes
    found = find_charges(cell, samples, windows_v)
    views, soh = find_views(found, samples, random), found.capacity_ah / cell_type.nominal_ah
    return CellData(
        cut_stretches(views, soh, cell_type.nominal_ah, cuts, random),
        tails_of(found, views, cell_type, random),
        passes_over(found, samples, windows_v, passes if len(cell.labels) else 0, random),
    )

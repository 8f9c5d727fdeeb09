"""Augmentation: each charge as it was logged, and as other sensors and loggers would have seen it.

Each of those versions is called a view.
"""

import numpy as np

from cellgauge.features.phases import Charge
from cellgauge.samples import Samples
from cellgauge_trainer.capacity.charges import CellCharges, find_charges
from cellgauge_trainer.capacity.distortions import CLEAN, FOR_TRAINING

DISTORTIONS = [distortion for distortion in FOR_TRAINING if distortion != CLEAN]
VIEWS = 1 + len(DISTORTIONS)
SAME_END_S = 300.0  # a distortion moves the end of a charge by less
SAME_SIZE = 0.9


def find_views(
    found: CellCharges, samples: Samples, random: np.random.Generator
) -> list[list[Charge]]:
    """A list for each charge. The logged one is first, and stands in where a view loses it."""
    views = [[charge] * VIEWS for charge in found.charges]
    ends_s = np.array([charge.end_s for charge in found.charges])
    for view, distort in enumerate(DISTORTIONS, start=1):
        distorted = distort(samples, random, found.cell.ratings.series)
        for charge in find_charges(found.cell, distorted).charges:
            row = int(np.searchsorted(ends_s, charge.end_s - SAME_END_S))
            same_end = row < len(views) and ends_s[row] <= charge.end_s + SAME_END_S
            if same_end and charge.charge_ah >= SAME_SIZE * views[row][0].charge_ah:
                views[row][view] = charge
    return views

"""Chooses the voltage windows of a cell type."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from cellgauge.errors import InputError
from cellgauge.features.extractor import WINDOWS
from cellgauge.features.phases import Charge
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.data.datasets import Dataset

MOST_CELLS, MOST_CHARGES = 8, 100  # spread evenly over the training cells, and over each life
SHORTEST_SHARE = 0.1  # of nominal
POINTS = 200
CROSSED_SHARE = 0.9  # of the charges start below the lowest edge, and as many pass the highest
MARGIN_V = 0.01  # a sensor's offset must not put an outer edge out of reach
NARROWEST_V = 0.005

Item = TypeVar("Item")


def choose_windows(dataset: Dataset) -> list[float]:
    """The 12 edges of 11 windows that take equal shares of the training cells' charge.

    Equal steps of voltage would put most of an LFP charge into one window. No label is used.
    """
    peaks_v = [
        _peaks_v(charge)
        for cell in _spread(dataset.train, MOST_CELLS)
        for charge in _spread(find_charges(cell).charges, MOST_CHARGES)
        if charge.charge_ah >= SHORTEST_SHARE * dataset.nominal_ah
    ]
    if not peaks_v:
        raise InputError(
            f"the training cells of {dataset.folder} have no charge of {SHORTEST_SHARE:.0%} of "
            "nominal or more: check nominal_ah, and that current is positive on charge"
        )
    curves_v = np.array(peaks_v)
    low_v = np.quantile(curves_v[:, 0], CROSSED_SHARE) + MARGIN_V
    high_v = np.quantile(curves_v[:, -1], 1 - CROSSED_SHARE) - MARGIN_V
    if high_v - low_v < WINDOWS * NARROWEST_V:  # partial charges, with no span in common
        low_v, high_v = curves_v.min() + MARGIN_V, curves_v.max() - MARGIN_V
    # After a step down in current, or at CV, the peak stands still and no edge can lie there.
    rising = np.diff(curves_v, prepend=-np.inf) > 0
    inside_v = curves_v[rising & (low_v < curves_v) & (curves_v < high_v)]
    edges_v = np.quantile([low_v, *inside_v, high_v], np.linspace(0.0, 1.0, WINDOWS + 1))
    room_v = NARROWEST_V * np.arange(WINDOWS + 1)
    edges_v = np.minimum(np.maximum.accumulate(edges_v - room_v), high_v - room_v[-1]) + room_v
    return [round(float(edge_v), 3) for edge_v in edges_v]


def _peaks_v(charge: Charge) -> Floats:
    """The highest voltage so far, at even steps of charge: an edge counts when first reached."""
    voltage_v, _ = charge.curve.resample(np.linspace(0.0, charge.charge_ah, POINTS + 1))
    return np.maximum.accumulate(voltage_v)


def _spread(items: Sequence[Item], most: int) -> Sequence[Item]:
    return items[:: max(-(-len(items) // most), 1)]

"""A trained model, ready to be calibrated and written into a bundle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.capacity.networks.calibration import Calibration
from cellgauge.models.network import Network
from cellgauge.samples import Floats

CHECKED_ROWS = 2000
UNCALIBRATED = {"noise_factor": 1.0, "bias_factor": 0.0, "least_bias": 0.0}
"""With these settings, a published band is the model's own guess at its error."""


@dataclass(frozen=True)
class Model:
    graph: bytes
    settings: Calibration
    probe: Floats
    card: str
    original: str
    """What the int8 graph stands in for."""
    errors: Floats
    """On inputs from held-out cells: a row for the original, and one for the int8 graph."""


def run_singly(graph: bytes, inputs: NDArray) -> Floats:
    """The state of health, one input at a time as in the agent: dynamic int8 scales by batch."""
    network = Network(graph, "the new model")
    return np.array([network(row[None])[0, 0] for row in inputs])


def some_rows(count: int) -> slice:
    return slice(None, None, count // CHECKED_ROWS + 1)


def rmse_pct(error: Floats) -> float:
    return float(100 * np.sqrt(np.mean(error**2)))

"""One hypothesis of what the cell is made of, as it is stored."""

from functools import lru_cache

import numpy as np

from cellgauge.features.cell_fit import UNKNOWNS
from cellgauge.health.capacity.model.electrodes import ELECTRODE_PAIRS, ElectrodePair
from cellgauge.health.capacity.model.unknowns import CELL_SIZE, FAULT_UNKNOWNS
from cellgauge.health.state import State
from cellgauge.samples import Floats

LARGEST = 50.0
_LOWER = np.tril_indices(CELL_SIZE)


class Hypothesis(State):
    """The cell at its last lesson, as a normal distribution, and the cell as last fitted."""

    electrodes: str
    unlikelihood: float
    """Its cost: the negative log of its weight."""
    mean: bytes
    sd: bytes
    correlation_root: bytes
    """The Cholesky factor of the correlations. Unlike them, it survives half precision."""
    latest: bytes
    cold: float
    """How much the cold had raised the log resistance at the lesson."""

    @classmethod
    def of(
        cls, kind: ElectrodePair, unlikelihood: float, cell: Floats, covariance: Floats, cold: float
    ) -> "Hypothesis":
        """The sensor's faults are no part of the lesson."""
        mean, covariance = cell.copy(), covariance[:CELL_SIZE, :CELL_SIZE]
        mean[FAULT_UNKNOWNS] = 0.0
        sd = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        correlation = covariance / np.maximum(np.outer(sd, sd), 1e-30)
        np.fill_diagonal(correlation, 1.0 + 1e-5)
        return cls(
            electrodes=kind.name,
            unlikelihood=unlikelihood,
            mean=packed(mean),
            sd=packed(sd),
            correlation_root=np.linalg.cholesky(correlation)[_LOWER].astype("<f2").tobytes(),
            latest=packed(cell),
            cold=cold,
        )

    def check(self) -> None:
        """Raises ValueError unless the numbers are those of a possible cell."""
        if self.electrodes not in ELECTRODE_PAIRS:
            raise ValueError("these electrodes are unknown: upgrade the agent")
        if not len(self.mean) == len(self.latest) == 4 * UNKNOWNS or len(self.sd) != 4 * CELL_SIZE:
            raise ValueError("it has too few numbers, or too many")
        mean, covariance = self.lesson
        numbers = np.r_[mean, self.cell, covariance.ravel(), self.cold, self.unlikelihood]
        if not (abs(numbers) < LARGEST).all():
            raise ValueError("its numbers are of no cell")

    @property
    def kind(self) -> ElectrodePair:
        return ELECTRODE_PAIRS[self.electrodes]

    @property
    def lesson(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of the cell's unknowns at the lesson."""
        return _unpacked(self.mean), _covariance(self.sd, self.correlation_root).copy()

    @property
    def cell(self) -> Floats:
        return _unpacked(self.latest)


def packed(values: Floats) -> bytes:
    return values.astype("<f4").tobytes()


@lru_cache(maxsize=8)  # each window is read against the same few lessons many times
def _covariance(sd: bytes, correlation_root: bytes) -> Floats:
    root = np.zeros((UNKNOWNS, CELL_SIZE))
    root[_LOWER] = np.frombuffer(correlation_root, "<f2")
    root[:CELL_SIZE] *= _unpacked(sd)[:, None]
    return root @ root.T


def _unpacked(stored: bytes) -> Floats:
    return np.frombuffer(stored, "<f4").astype(float)

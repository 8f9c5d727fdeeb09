"""Fuses evidence and history: Kalman filters over capacity, its fade, and each method's bias.

All values are shares of nominal capacity. A bias cannot be averaged away, so it keeps the band
honest until a counted discharge, which has none, reveals it. Several filters run side by side,
each expecting another kind of ageing, and count as well as they have lately predicted.
"""

import math
from collections.abc import Sequence

import numpy as np

from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.state import State
from cellgauge.samples import Floats

CAPACITY, FADE = 0, 1
BIASES = {"fragment": 2, "tail": 3, "counted_charge": 4, "bms_soc": 4}  # the last two never mix
SIZE = 5

# Standard deviations per cycle, a column for each filter: slow fade, a knee, fast or erratic fade.
CAPACITY_WANDER = np.array([1e-4, 3e-4, 4e-3])
FADE_WANDER = np.array([3e-6, 4e-5, 3e-4])
FIRST_FADE = np.array([1e-4, 5e-4, 5e-3])
FIRST_SCORES = np.array([0.0, -1.0, -2.0])
SCORE_MEMORY = 0.98
LOWEST_SCORE = -8.0  # so that a filter can come back
BIAS_LASTS_CYCLES = 400.0

SURPRISE_SD = 3.5  # further out, evidence counts ever less,
SURPRISES_TO_JUMP = 3  # until so many in a row lie on one side: then the capacity has jumped


class FusionState(State):
    """Arrays as bytes, which is exact and quick to save. Each bias is in its own deviations."""

    mean: bytes = b""
    covariance: bytes = b""
    scores: bytes = b""
    surprises: int = 0


class Fusion:
    """A working copy of the filters. `save` gives the state to keep."""

    def __init__(self, state: FusionState, nominal_ah: float) -> None:
        self._nominal_ah = nominal_ah
        self._surprises = state.surprises
        self._mean = _array(state.mean).reshape(-1, SIZE)
        self._covariance = _array(state.covariance).reshape(-1, SIZE, SIZE)
        self._scores = _array(state.scores)

    def save(self) -> FusionState:
        return FusionState(
            mean=self._mean.tobytes(),
            covariance=self._covariance.tobytes(),
            scores=self._scores.tobytes(),
            surprises=self._surprises,
        )

    @property
    def started(self) -> bool:
        return len(self._scores) > 0

    def estimate_ah(self) -> tuple[float, float]:
        """The capacity and its standard deviation."""
        mean, variance = self._mix(self._mean[:, CAPACITY], self._covariance[:, CAPACITY, CAPACITY])
        return mean * self._nominal_ah, math.sqrt(variance) * self._nominal_ah

    def debiased_ah(self, evidence: Evidence) -> float:
        """The evidence, less the bias learnt for its method on this battery."""
        if not evidence.bias_ah:
            return evidence.capacity_ah
        bias = float(self._weights() @ self._mean[:, BIASES[evidence.method]])
        return evidence.capacity_ah - evidence.bias_ah * bias

    def age(self, cycles: float) -> None:
        if not self.started or cycles <= 0:
            return
        kept = math.exp(-cycles / BIAS_LASTS_CYCLES)
        transition = np.diag([1.0, 1.0, kept, kept, kept])
        transition[CAPACITY, FADE] = cycles
        self._mean = self._mean @ transition.T
        self._covariance = transition @ self._covariance @ transition.T
        variances = self._variances()
        variances[:, CAPACITY] += cycles * CAPACITY_WANDER**2
        variances[:, FADE] += cycles * FADE_WANDER**2
        variances[:, FADE + 1 :] += 1 - kept**2

    def take(self, evidence: Sequence[Evidence]) -> None:
        """Take one sweep's evidence, the most certain first."""
        for rank, piece in enumerate(sorted(evidence, key=lambda piece: piece.sd_ah)):
            value = piece.capacity_ah / self._nominal_ah
            if not self.started:
                self._start(value)
            view = np.zeros(SIZE)
            view[CAPACITY] = 1.0
            if piece.bias_ah:
                view[BIASES[piece.method]] = piece.bias_ah / self._nominal_ah
            noise = (piece.noise_ah / self._nominal_ah) ** 2
            expected, doubt = self._mix(self._mean @ view, self._covariance @ view @ view)
            surprise = (value - expected) / math.sqrt(doubt + noise)
            if rank == 0 and self._has_jumped(surprise, direct=not piece.bias_ah):
                self._variances()[:, CAPACITY] += (value - self._mean @ view) ** 2
            elif abs(surprise) > SURPRISE_SD:
                noise = (doubt + noise) * (surprise / SURPRISE_SD) ** 4 - doubt
            self._update(view, value, noise)

    def _has_jumped(self, surprise: float, direct: bool) -> bool:
        """A counted discharge is the capacity itself, and needs no second opinion."""
        side = 0 if abs(surprise) <= SURPRISE_SD else 1 if surprise > 0 else -1
        self._surprises = self._surprises + side if self._surprises * side > 0 else side
        if side and (direct or abs(self._surprises) >= SURPRISES_TO_JUMP):
            self._surprises = 0
            return True
        return False

    def _update(self, view: Floats, value: float, noise: float) -> None:
        shared = self._covariance @ view
        variance = shared @ view + noise
        error = value - self._mean @ view
        gain = shared / variance[:, None]
        self._mean += gain * error[:, None]
        self._covariance -= gain[:, :, None] * shared[:, None, :]
        scores = SCORE_MEMORY * self._scores - (error**2 / variance + np.log(variance)) / 2
        self._scores = np.maximum(scores - scores.max(), LOWEST_SCORE)

    def _start(self, value: float) -> None:
        self._scores = FIRST_SCORES.copy()
        self._mean = np.zeros((len(FIRST_SCORES), SIZE))
        self._mean[:, CAPACITY] = value
        self._covariance = np.tile(np.eye(SIZE), (len(FIRST_SCORES), 1, 1))
        self._variances()[:, FADE] = FIRST_FADE**2

    def _variances(self) -> Floats:
        """The diagonals of the covariances, as a view."""
        return np.einsum("fii->fi", self._covariance)

    def _weights(self) -> Floats:
        weights = np.exp(self._scores)
        return weights / weights.sum()

    def _mix(self, means: Floats, variances: Floats) -> tuple[float, float]:
        weights = self._weights()
        mean = float(weights @ means)
        return mean, float(weights @ (variances + (means - mean) ** 2))


def _array(saved: bytes) -> Floats:
    return np.frombuffer(saved, "<f8").copy()

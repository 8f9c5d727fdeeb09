"""Fuses evidence and history: Kalman filters over capacity, its fade, and each method's bias.

All values are shares of nominal capacity. A bias cannot be averaged away, so it keeps the band
honest until a counted discharge, which has none, reveals it. So does the error of a correction:
ten cold cycles know no more than one, until a warm one shows what the cold takes from this battery.
Three filters run side by side, each expecting another kind of ageing, and count as well as they
predict (interacting multiple models).
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.health.state import State
from cellgauge.samples import Floats

CAPACITY, FADE = 0, 1
# Two methods share a bias if they never mix, or are pooled before they come here.
BIASES = {
    "fragment": 2,
    "segments": 2,
    "tail": 3,
    "counted_charge": 4,
    "bms_soc": 4,
    "own_curve": 5,
    "own_charge": 6,
}
# How far off each kind of correction is on this battery, in standard deviations. A large one has
# the errors of a small one and more besides, so each kind comes in tiers, up to these sizes.
COLD_TIERS, UNREACHED_TIERS = (0.02, 0.05, math.inf), (0.015, math.inf)
CORRECTIONS = slice(7, 12)
SIZE = 12
DIRECT_SD = 0.015  # a counted discharge this sure is the capacity itself

# A column for each filter: slow fade, a knee, fast or erratic fade. Deviations are per cycle.
CAPACITY_WANDER = np.array([1e-4, 8e-4, 7e-3])
FADE_WANDER = np.array([2.6e-5, 1.5e-4, 8e-4])
FIRST_FADE = np.array([8e-5, 6.5e-4, 5e-3])
FIRST_WEIGHTS = np.array([0.1, 0.25, 0.65])
FIRST_LFP_WEIGHTS = np.array([0.45, 0.45, 0.1])  # even hot or fast-charged, LFP fades slowly
SWITCHES_PER_CYCLE = 0.002
KNEE_GROWTH = 6.5  # fade feeds on itself: it grows by this many times the capacity lost
BIAS_LASTS_CYCLES = 240.0
BIAS_SIZE_MEMORY = 0.95

SURPRISE_SD = 3.5  # further out, evidence counts ever less,
SURPRISES_TO_JUMP = 3  # until so many in a row lie on one side: then the capacity has jumped
CURVE_SURPRISES_TO_JUMP = 5  # a curve reads each pass twice


class FusionState(State):
    """Arrays as bytes, which is exact and quick to save."""

    mean: bytes = b""
    covariance: bytes = b""
    weights: bytes = b""
    bias_sums: bytes = b""
    surprises: int = 0


class Fusion:
    """A working copy of the filters. `save` gives the state to keep."""

    def __init__(self, state: FusionState, nominal_ah: float, lfp: bool = False) -> None:
        self._nominal_ah, self._lfp = nominal_ah, lfp
        self._surprises = state.surprises
        self._weights = _array(state.weights)
        if not self.started:
            self._mean = self._covariance = self._bias_sums = np.empty(0)
            return
        size = len(state.mean) // len(state.weights)  # stored states may have fewer biases
        self._blank(len(self._weights))
        self._mean[:, :size] = _array(state.mean).reshape(-1, size)
        self._covariance[:, :size, :size] = _array(state.covariance).reshape(-1, size, size)
        self._bias_sums[:, :size] = _array(state.bias_sums).reshape(-1, size)

    def save(self) -> FusionState:
        return FusionState(
            mean=self._mean.tobytes(),
            covariance=self._covariance.tobytes(),
            weights=self._weights.tobytes(),
            bias_sums=self._bias_sums.tobytes(),
            surprises=self._surprises,
        )

    @property
    def started(self) -> bool:
        return len(self._weights) > 0

    def estimate_ah(self) -> tuple[float, float]:
        """The capacity and its standard deviation."""
        mean, variance = self._mix(self._mean[:, CAPACITY], self._covariance[:, CAPACITY, CAPACITY])
        return mean * self._nominal_ah, math.sqrt(variance) * self._nominal_ah

    def debiased_ah(self, evidence: Evidence) -> float:
        """The evidence, less the bias learnt for its method on this battery."""
        view = self._view(evidence)
        view[CAPACITY] = 0.0
        return evidence.capacity_ah - float(self._weights @ self._mean @ view) * self._nominal_ah

    def forget(self, methods: Sequence[str]) -> None:
        """These methods have learnt anew, so what is known of their bias no longer holds."""
        for index in (BIASES[method] for method in methods if self.started):
            self._mean[:, index] = self._bias_sums[:, index] = 0.0
            self._covariance[:, index] = self._covariance[:, :, index] = 0.0

    def age(self, cycles: float) -> None:
        if not self.started or cycles <= 0:
            return
        self._switch(1 - math.exp(-SWITCHES_PER_CYCLE * cycles))
        kept = math.exp(-cycles / BIAS_LASTS_CYCLES)
        lost = max(-cycles * float(self._weights @ self._mean[:, FADE]), 0.0)
        transition = np.diag([1.0, 1 + min(KNEE_GROWTH * lost, 0.1), *[kept] * (SIZE - 2)])
        transition[CAPACITY, FADE] = cycles
        self._mean = self._mean @ transition.T
        self._covariance = transition @ self._covariance @ transition.T
        variances = self._variances()
        variances += (1 - kept**2) * (self._bias_sums[0] / (self._bias_sums[1] + 1e-300)) ** 2
        variances[:, CAPACITY] += cycles * CAPACITY_WANDER**2
        variances[:, FADE] += cycles * FADE_WANDER**2

    def take(self, evidence: Sequence[Evidence]) -> None:
        """Take one sweep's evidence, the most certain first."""
        for rank, piece in enumerate(sorted(evidence, key=lambda piece: piece.sd_ah)):
            value = piece.capacity_ah / self._nominal_ah
            noise = (piece.fresh_sd_ah / self._nominal_ah) ** 2
            if not self.started:
                self._start(value)
            self._size_bias(piece, noise)
            view = self._view(piece)
            expected, doubt = self._mix(self._mean @ view, self._covariance @ view @ view)
            surprise = (value - expected) / math.sqrt(doubt + noise)
            if rank == 0 and self._has_jumped(surprise, piece):
                self._variances()[:, CAPACITY] += (value - self._mean @ view) ** 2
            elif abs(surprise) > SURPRISE_SD:
                noise = (doubt + noise) * (surprise / SURPRISE_SD) ** 4 - doubt
            self._update(view, value, noise)

    def _view(self, piece: Evidence) -> Floats:
        """What the evidence measures: the capacity, its method's bias, and its corrections."""
        view = np.zeros(SIZE)
        view[CORRECTIONS] = (
            *_in_tiers(piece.cold_ah / self._nominal_ah, COLD_TIERS),
            *_in_tiers(piece.unreached_ah / self._nominal_ah, UNREACHED_TIERS),
        )
        view[CAPACITY] = 1.0
        if piece.bias_ah:
            view[BIASES[piece.method]] = 1.0
        return view

    def _size_bias(self, piece: Evidence, noise: float) -> None:
        if bias := piece.bias_ah / self._nominal_ah:
            index = BIASES[piece.method]
            sums = self._bias_sums[:, index]
            if not sums[1]:
                self._variances()[:, index] = bias**2
            sums[:] = BIAS_SIZE_MEMORY * sums + (bias / noise, 1 / noise)

    def _has_jumped(self, surprise: float, piece: Evidence) -> bool:
        """A counted discharge is the capacity itself, and needs no second opinion."""
        direct = not piece.bias_ah and piece.sd_ah <= DIRECT_SD * self._nominal_ah
        needed = CURVE_SURPRISES_TO_JUMP if piece.method == OWN_CURVE else SURPRISES_TO_JUMP
        side = 0 if abs(surprise) <= SURPRISE_SD else 1 if surprise > 0 else -1
        self._surprises = self._surprises + side if self._surprises * side > 0 else side
        if side and (direct or abs(self._surprises) >= needed):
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
        misfit = (error**2 / variance + np.log(variance)) / 2
        weights = self._weights * np.exp(misfit.min() - misfit) + 1e-12
        self._weights = weights / weights.sum()

    def _switch(self, odds: float) -> None:
        """The battery may have changed its kind of ageing: each filter takes in some of all."""
        apart = self._weights @ self._mean - self._mean
        spreads = apart[:, :, None] * apart[:, None, :]
        pooled = np.einsum("f,fij->ij", self._weights, self._covariance + spreads)
        incoming = odds / len(self._weights)
        self._weights = (1 - odds) * self._weights + incoming
        share = (incoming / self._weights)[:, None, None]
        self._mean += share[:, 0] * apart
        self._covariance += share * (pooled - self._covariance + (1 - share) * spreads)

    def _start(self, value: float) -> None:
        self._weights = (FIRST_LFP_WEIGHTS if self._lfp else FIRST_WEIGHTS).copy()
        self._blank(len(self._weights))
        self._mean[:, CAPACITY], self._mean[:, FADE] = value, -FIRST_FADE
        self._variances()[:, CAPACITY], self._variances()[:, FADE] = 1.0, FIRST_FADE**2

    def _blank(self, filters: int) -> None:
        self._mean, self._covariance = np.zeros((filters, SIZE)), np.zeros((filters, SIZE, SIZE))
        # Two rows, whose ratio is the size of each bias: a mean weighted as the evidence is.
        self._bias_sums = np.zeros((2, SIZE))
        self._variances()[:, CORRECTIONS] = self._bias_sums[:, CORRECTIONS] = 1.0

    def _variances(self) -> Floats:
        """The diagonals of the covariances, as a view."""
        return np.einsum("fii->fi", self._covariance)

    def _mix(self, means: Floats, variances: Floats) -> tuple[float, float]:
        mean = float(self._weights @ means)
        return mean, float(self._weights @ (variances + (means - mean) ** 2))


def _in_tiers(sd: float, tiers: tuple[float, ...]) -> list[float]:
    """Parts whose squares add up to that of `sd`."""
    reached = [min(abs(sd), tier) for tier in (0.0, *tiers)]
    return [math.copysign(math.sqrt(high**2 - low**2), sd) for low, high in pairwise(reached)]


def _array(saved: bytes) -> Floats:
    return np.frombuffer(saved, "<f8").copy()

"""Fuses evidence and history: Kalman filters over capacity, its fade, and each method's bias.

All values are shares of nominal capacity. A bias cannot be averaged away, so it keeps the band
honest until a counted discharge, which has none, reveals it. So does the error of a correction:
ten cold cycles know no more than one, until a warm one shows what the cold takes from this battery.
Three filters run side by side, each expecting another kind of ageing, and count as well as they
predict (interacting multiple models).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellgauge.features import filters
from cellgauge.features.filters import BANK, FILTERS, SIZE, Bank
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.samples import Floats

CAPACITY, FADE = filters.LEVEL, filters.SLOPE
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
CORRECTIONS = slice(7, SIZE)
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

_PARTS = BANK.names or ()
_WANDER = np.column_stack([CAPACITY_WANDER, FADE_WANDER]) ** 2
_CAPACITY_ALONE = np.eye(SIZE)[CAPACITY]


@dataclass(frozen=True, slots=True)
class FusionState:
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
        self.started = bool(state.weights)
        self._bank = _load(state)

    def save(self) -> FusionState:
        if not self.started:
            return FusionState(surprises=self._surprises)
        mean, covariance, weights, bias_sums = (self._bank[name].tobytes() for name in _PARTS)
        return FusionState(mean, covariance, weights, bias_sums, self._surprises)

    def estimate_ah(self) -> tuple[float, float]:
        """The capacity and its standard deviation."""
        mean, variance = filters.expect(self._bank, _CAPACITY_ALONE)
        return mean * self._nominal_ah, math.sqrt(variance) * self._nominal_ah

    def debiased_ah(self, evidence: Evidence) -> float:
        """The evidence, less the bias learnt for its method on this battery."""
        error, _ = filters.expect(self._bank, self._errors_of(evidence))
        return evidence.capacity_ah - error * self._nominal_ah

    def forget(self, methods: Sequence[str]) -> bool:
        """These methods have learnt anew, so what is known of their bias no longer holds.

        Returns whether anything was known.
        """
        bank, bias_sums = self._bank, self._bank["size_sums"][0]
        known = [BIASES[method] for method in methods if bias_sums[1, BIASES[method]]]
        for index in known:
            bank["mean"][..., index] = bias_sums[:, index] = 0.0
            bank["covariance"][..., index] = bank["covariance"][..., index, :] = 0.0
        return bool(known)

    def age(self, cycles: float) -> None:
        if self.started and cycles > 0:
            switch_odds = 1 - math.exp(-SWITCHES_PER_CYCLE * cycles)
            kept = math.exp(-cycles / BIAS_LASTS_CYCLES)
            filters.predict(self._bank, float(cycles), switch_odds, KNEE_GROWTH, kept, _WANDER)

    def take(self, evidence: Sequence[Evidence]) -> None:
        """Take one sweep's evidence, the most certain first."""
        for rank, piece in enumerate(sorted(evidence, key=lambda piece: piece.sd_ah)):
            value = piece.capacity_ah / self._nominal_ah
            noise = (piece.fresh_sd_ah / self._nominal_ah) ** 2
            if not self.started:
                self._start(value)
            self._size_bias(piece, noise)
            view = self._errors_of(piece)
            view[CAPACITY] = 1.0
            expected, doubt = filters.expect(self._bank, view)
            surprise = (value - expected) / math.sqrt(doubt + noise)
            if rank == 0 and self._has_jumped(surprise, piece):
                self._variances()[:, CAPACITY] += (value - self._bank["mean"][0] @ view) ** 2
            elif abs(surprise) > SURPRISE_SD:
                noise = (doubt + noise) * (surprise / SURPRISE_SD) ** 4 - doubt
            filters.update(self._bank, view, value, noise, np.empty((2, SIZE)))

    def _errors_of(self, piece: Evidence) -> Floats:
        """What the evidence measures beside the capacity: its method's bias and its corrections."""
        view = np.zeros(SIZE)
        if piece.cold_ah or piece.unreached_ah:
            view[CORRECTIONS] = (
                *_in_tiers(piece.cold_ah / self._nominal_ah, COLD_TIERS),
                *_in_tiers(piece.unreached_ah / self._nominal_ah, UNREACHED_TIERS),
            )
        if piece.bias_ah:
            view[BIASES[piece.method]] = 1.0
        return view

    def _size_bias(self, piece: Evidence, noise: float) -> None:
        """A bias's usual size is a mean, weighted as the evidence is."""
        if bias := piece.bias_ah / self._nominal_ah:
            index = BIASES[piece.method]
            sums = self._bank["size_sums"][0, :, index]
            total, weight = sums.tolist()
            if not weight:
                self._variances()[:, index] = bias**2
            sums[0] = BIAS_SIZE_MEMORY * total + bias / noise
            sums[1] = BIAS_SIZE_MEMORY * weight + 1 / noise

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

    def _start(self, value: float) -> None:
        self.started, self._bank = True, _blank()
        mean = self._bank["mean"][0]
        self._bank["weights"] = FIRST_LFP_WEIGHTS if self._lfp else FIRST_WEIGHTS
        mean[:, CAPACITY], mean[:, FADE] = value, -FIRST_FADE
        self._variances()[:, CAPACITY], self._variances()[:, FADE] = 1.0, FIRST_FADE**2

    def _variances(self) -> Floats:
        return _diagonals(self._bank)


def _blank() -> Bank:
    bank = np.zeros(1, BANK)
    _diagonals(bank)[:, CORRECTIONS] = bank["size_sums"][0, :, CORRECTIONS] = 1.0
    return bank


def _load(state: FusionState) -> Bank:
    saved = bytearray().join((state.mean, state.covariance, state.weights, state.bias_sums))
    if len(saved) == BANK.itemsize:
        return np.frombuffer(saved, BANK)
    if not state.weights:
        return np.zeros(1, BANK)
    size = len(state.mean) // len(state.weights)  # stored states may have fewer biases
    bank = _blank()
    mean, covariance, weights, bias_sums = (bank[name][0] for name in _PARTS)
    weights[:] = np.frombuffer(state.weights)
    mean[:, :size] = np.frombuffer(state.mean).reshape(FILTERS, size)
    covariance[:, :size, :size] = np.frombuffer(state.covariance).reshape(FILTERS, size, size)
    bias_sums[:, :size] = np.frombuffer(state.bias_sums).reshape(-1, size)
    return bank


def _diagonals(bank: Bank) -> Floats:
    """Of the covariances, as a view."""
    return np.einsum("fii->fi", bank["covariance"][0])


def _in_tiers(sd: float, tiers: tuple[float, ...]) -> list[float]:
    """Parts whose squares add up to that of `sd`."""
    reached = [min(abs(sd), tier) for tier in (0.0, *tiers)]
    return [math.copysign(math.sqrt(high**2 - low**2), sd) for low, high in pairwise(reached)]

"""The capacity over time: Kalman filters over its level, its fade, and each method's bias.

All values are shares of nominal capacity. A bias cannot be averaged away. It keeps the band wide
until a counted discharge, which has no bias, reveals it. The error of a correction acts alike: ten
cold cycles tell no more than one, until a warm cycle shows what the cold takes from this battery.

The filters also hold the capacity at the first sample and at the cell model's lesson. A change is
read against those. So whatever fixes the level once fixes it for the whole history.

Three filters run side by side, each for another speed of ageing. Each is weighed by how well it
predicts (interacting multiple models).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellgauge.features import filters
from cellgauge.features.filters import BANK, ERRORS_END, FILTERS, SIZE, Bank
from cellgauge.health.capacity.evidence import Evidence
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
# These states are the errors of each kind of correction, in standard deviations. A large correction
# has the errors of a small one and more. So each kind has tiers, up to the sizes below.
CORRECTIONS = slice(7, ERRORS_END)
COLD_TIERS, UNREACHED_TIERS = (0.02, 0.05, math.inf), (0.015, math.inf)
DRIFTS = {"own_curve": ERRORS_END, "own_charge": ERRORS_END + 1}
AT_LESSON, AT_START = SIZE - 2, SIZE - 1

# A column for each filter: slow fade, a knee, fast or erratic fade. Deviations are per cycle.
CAPACITY_WANDER = np.array([1e-4, 8e-4, 7e-3])
FADE_WANDER = np.array([2.6e-5, 1.5e-4, 8e-4])
FIRST_FADE = np.array([8e-5, 6.5e-4, 5e-3])
FIRST_WEIGHTS = np.array([0.1, 0.25, 0.65])
FIRST_LFP_WEIGHTS = np.array([0.45, 0.45, 0.1])  # even hot or fast-charged, LFP fades slowly
FIRST_GENTLE_WEIGHTS = np.array([0.7, 0.28, 0.02])
GENTLE_C_RATES = (0.25, 0.6)  # the gentle weights give way to the others over this range
SWITCHES_PER_CYCLE = 0.002
KNEE_GROWTH = 6.5  # the rate of fade grows by this many times the capacity lost
BIAS_LASTS_CYCLES = 240.0
MODEL_BIAS_LASTS_CYCLES = 20.0  # the cell model's bias changes with the pattern of use
BIAS_SIZE_MEMORY, DRIFT_SIZE_MEMORY = 0.95, 0.75
LARGEST_DRIFT = 0.8
OUTLIER_SIGMAS = 3.5  # further out, an estimate counts ever less

_PARTS = BANK.names or ()
_WANDER = np.column_stack([CAPACITY_WANDER, FADE_WANDER]) ** 2
_UNIT_ROWS = np.eye(SIZE)
_LASTS_CYCLES = np.where(
    _UNIT_ROWS[BIASES["own_curve"]], MODEL_BIAS_LASTS_CYCLES, BIAS_LASTS_CYCLES
)
_LEVELS = np.ix_(range(FILTERS), *[(CAPACITY, AT_LESSON, AT_START)] * 2)


@dataclass(frozen=True, slots=True)
class FusionState:
    """Arrays as bytes, which is exact and quick to save."""

    mean: bytes = b""
    covariance: bytes = b""
    weights: bytes = b""
    bias_sums: bytes = b""


class Fusion:
    """A working copy of the filters. `save` gives the state to keep."""

    def __init__(
        self, state: FusionState, nominal_ah: float, lfp: bool = False, c_rate: float = 1.0
    ) -> None:
        """A battery's chemistry and usual `c_rate` suggest how fast it will fade."""
        self._nominal_ah, self._lfp, self._c_rate = nominal_ah, lfp, c_rate
        self.started = bool(state.weights)
        self._bank = _load(state)

    def save(self) -> FusionState:
        return _saved(self._bank) if self.started else FusionState()

    def estimate_ah(self) -> tuple[float, float]:
        """The capacity and its standard deviation."""
        return self._expect_ah(_UNIT_ROWS[CAPACITY])

    def level_ah(self, earlier: float) -> tuple[float, float]:
        """As `estimate_ah`, but that share of the way back to the first sample."""
        return self._expect_ah(_level_row(earlier))

    def lost(self) -> tuple[float, float]:
        """The share of the first capacity that is gone, and its standard deviation."""
        (first_ah, _), (now_ah, _) = self._expect_ah(_UNIT_ROWS[AT_START]), self.estimate_ah()
        kept = now_ah / first_ah
        _, sd_ah = self._expect_ah(_UNIT_ROWS[CAPACITY] - kept * _UNIT_ROWS[AT_START])
        return 1 - kept, sd_ah / abs(first_ah)

    def at_lesson(self) -> tuple[float, float]:
        """The state of health at the lesson, and its standard deviation. Vague with no lesson."""
        soh, variance = filters.expect(self._bank, _UNIT_ROWS[AT_LESSON])
        return (soh, math.sqrt(max(variance, 0.0))) if soh else (1.0, 1.0)

    def lost_since_lesson(self) -> tuple[float, float]:
        """The loss as a share of nominal, and its standard deviation. Vague with no lesson."""
        if not self._bank["mean"][0, 0, AT_LESSON]:
            return 0.0, 1.0
        lost, variance = filters.expect(self._bank, _UNIT_ROWS[AT_LESSON] - _UNIT_ROWS[CAPACITY])
        return lost, math.sqrt(max(variance, 0.0))

    def debiased_ah(self, piece: Evidence) -> float:
        """The evidence, less what is known of its errors on this battery."""
        return self._value_ah(piece) - self._expect_ah(self._error_row(piece))[0]

    def innovation_ah(self, piece: Evidence) -> tuple[float, float]:
        """The evidence less the filters' prediction, and the standard deviation of that."""
        measurement_row = self._measurement_row(piece)
        expected_ah, _ = self._expect_ah(measurement_row)
        sd_ah = math.hypot(self._expect_ah(measurement_row)[1], piece.noise_ah, piece.fresh_sd_ah)
        return self._value_ah(piece) - expected_ah, sd_ah

    def age(self, cycles: float) -> None:
        if self.started and cycles > 0:
            switch_odds = 1 - math.exp(-SWITCHES_PER_CYCLE * cycles)
            kept = np.exp(-cycles / _LASTS_CYCLES)
            filters.predict(self._bank, float(cycles), switch_odds, KNEE_GROWTH, kept, _WANDER)

    def take(self, evidence: Sequence[Evidence]) -> None:
        """Take one sweep's evidence, the most certain first."""
        for piece in sorted(evidence, key=lambda piece: piece.sd_ah):
            if not self.started:
                self._start(piece.capacity_ah)
            noise = (piece.fresh_sd_ah / self._nominal_ah) ** 2
            self._update_bias_size(piece, noise)
            measurement_row = self._measurement_row(piece)
            value = self._value_ah(piece) / self._nominal_ah
            noise += self._add_drift(piece)
            expected, variance = filters.expect(self._bank, measurement_row)
            sigmas = abs(value - expected) / math.sqrt(variance + noise)
            if sigmas > OUTLIER_SIGMAS and not piece.is_direct:
                noise = (variance + noise) * (sigmas / OUTLIER_SIGMAS) ** 2 - variance
            filters.update(self._bank, measurement_row, value, noise, np.empty((2, SIZE)))

    def take_level(self, capacity_ah: float, sd_ah: float, earlier: float = 0.0) -> None:
        """Takes a claim. `earlier` is 0 for the present capacity, and 1 for the first."""
        if not self.started:
            self._start(capacity_ah)
        value, noise = capacity_ah / self._nominal_ah, (sd_ah / self._nominal_ah) ** 2
        filters.update(self._bank, _level_row(earlier), value, noise, np.empty((2, SIZE)))

    def forget_level(self) -> None:
        """Makes the level unknown. What is known of the change stays."""
        self._bank["covariance"][0][_LEVELS] += 1.0

    def reset_after_sudden_change(self) -> None:
        """Makes the level, the fade and all biases unknown."""
        self._reset(slice(AT_LESSON), 0.0)
        self._bank["size_sums"][0] = _blank()["size_sums"][0]
        self._reset_fade()
        self._bank["mean"][0, :, CAPACITY] = self._bank["mean"][0, :, AT_START]
        self._variances()[:, CORRECTIONS] = self._variances()[:, CAPACITY] = 1.0

    def mark_start(self) -> None:
        self._copy_capacity(AT_START)

    def mark_lesson(self, sd: float) -> None:
        """Notes the capacity at a new lesson.

        `sd` is the random error of the lesson's window, which every later reading inherits.
        """
        self._copy_capacity(AT_LESSON)
        self._variances()[:, AT_LESSON] += sd**2
        self.forget_bias("own_curve")

    def forget_bias(self, method: str) -> None:
        """For a method that has learnt anew."""
        for state in (BIASES[method], DRIFTS[method]):
            self._reset(state, 0.0)
            self._bank["size_sums"][0, :, state] = 0.0

    def _measurement_row(self, piece: Evidence) -> Floats:
        measurement_row = self._error_row(piece)
        measurement_row[CAPACITY], measurement_row[FADE] = 1.0, -piece.lag_cycles
        return measurement_row

    def _value_ah(self, piece: Evidence) -> float:
        return piece.capacity_ah - (piece.lesson.capacity_ah if piece.lesson else 0.0)

    def _error_row(self, piece: Evidence) -> Floats:
        """The part of the measurement row for the errors that this evidence has."""
        measurement_row, lesson = np.zeros(SIZE), piece.lesson
        if piece.cold_ah or piece.unreached_ah:
            measurement_row[CORRECTIONS] = (
                *_in_tiers(piece.cold_ah / self._nominal_ah, COLD_TIERS),
                *_in_tiers(piece.unreached_ah / self._nominal_ah, UNREACHED_TIERS),
            )
        if piece.bias_ah:
            measurement_row[BIASES[piece.method]] = 1.0
        if piece.drift_ah:
            measurement_row[DRIFTS[piece.method]] = 1.0
        if lesson and not self._bank["mean"][0, 0, AT_LESSON]:  # older than this history
            self._reset(AT_LESSON, (lesson.sd_ah / self._nominal_ah) ** 2)
            self._bank["mean"][0, :, AT_LESSON] = lesson.capacity_ah / self._nominal_ah
        measurement_row[AT_LESSON] = -1.0 if lesson else 0.0
        return measurement_row

    def _update_bias_size(self, piece: Evidence, noise: float) -> None:
        """The typical size of a bias is a running mean, weighted as the evidence is."""
        if bias := piece.bias_ah / self._nominal_ah:
            index = BIASES[piece.method]
            sums = self._bank["size_sums"][0, :, index]
            total, weight = sums.tolist()
            if not weight:
                self._variances()[:, index] = bias**2
            sums[0] = BIAS_SIZE_MEMORY * total + bias / noise
            sums[1] = BIAS_SIZE_MEMORY * weight + 1 / noise

    def _add_drift(self, piece: Evidence) -> float:
        """A drift looks just like fade, so it adds variance to the capacity and the method's error.

        Its typical size is a running mean. Returns the variance that this piece has beyond that.
        """
        if not piece.drift_ah:
            return 0.0
        index, drift = DRIFTS[piece.method], (piece.drift_ah / self._nominal_ah) ** 2
        sums = self._bank["size_sums"][0, :, index]
        sums[:] = DRIFT_SIZE_MEMORY * sums + np.array([drift, 1.0]) / piece.change_sd_ah**2
        usual, unseen = sums[0] / sums[1], _UNIT_ROWS[CAPACITY] - _UNIT_ROWS[index]
        if piece.lesson:  # the drift is at most a share of the change since the lesson
            usual = min(usual, (LARGEST_DRIFT * math.hypot(*self.lost_since_lesson())) ** 2)
        grown = np.maximum(usual - self._variances()[:, index], 0.0)
        self._bank["covariance"][0] += grown[:, None, None] * np.outer(unseen, unseen)
        return max(drift - usual, 0.0)

    def _start(self, capacity_ah: float) -> None:
        self.started, self._bank = True, _blank()
        self._bank["mean"][0, :, CAPACITY] = capacity_ah / self._nominal_ah
        self._variances()[:, CAPACITY] = 1.0
        self._reset_fade()
        self.mark_start()

    def _reset_fade(self) -> None:
        hard = np.interp(self._c_rate, GENTLE_C_RATES, (0.0, 1.0))
        usual = FIRST_LFP_WEIGHTS if self._lfp else FIRST_WEIGHTS
        self._bank["weights"] = hard * usual + (1 - hard) * FIRST_GENTLE_WEIGHTS
        self._bank["mean"][0, :, FADE], self._variances()[:, FADE] = -FIRST_FADE, FIRST_FADE**2

    def _expect_ah(self, measurement_row: Floats) -> tuple[float, float]:
        mean, variance = filters.expect(self._bank, measurement_row)
        return mean * self._nominal_ah, math.sqrt(max(variance, 0.0)) * self._nominal_ah

    def _copy_capacity(self, state: int) -> None:
        mean, covariance = self._bank["mean"][0], self._bank["covariance"][0]
        mean[:, state], covariance[:, state] = mean[:, CAPACITY], covariance[:, CAPACITY]
        covariance[:, :, state] = covariance[:, :, CAPACITY]

    def _reset(self, states: int | slice, variance: float) -> None:
        covariance = self._bank["covariance"][0]
        self._bank["mean"][0, :, states] = covariance[:, states] = covariance[:, :, states] = 0.0
        self._variances()[:, states] = variance

    def _variances(self) -> Floats:
        return _diagonals(self._bank)


def rescaled(state: FusionState, factor: float) -> FusionState:
    """The state for another nominal capacity. The cell model then takes a new lesson."""
    if not state.weights:
        return state
    bank, factors = _load(state), np.full(SIZE, factor)
    factors[CORRECTIONS], factors[AT_LESSON] = 1.0, 0.0
    bank["mean"] *= factors
    bank["covariance"] *= np.outer(factors, factors)
    sums = bank["size_sums"][0]
    sums[:, sorted(set(BIASES.values()))] /= [[factor], [factor**2]]
    sums[0, list(DRIFTS.values())] *= factor**2
    return _saved(bank)


def upgraded_state(state: FusionState) -> FusionState:
    """Opens an older state, with fewer errors and no earlier levels. Its loss counts from now."""
    size, bank = len(state.mean) // len(state.weights), _blank()
    mean, covariance, weights, bias_sums = (bank[name][0] for name in _PARTS)
    weights[:] = np.frombuffer(state.weights)
    kept = np.flatnonzero(np.arange(size) != BIASES["own_curve"])
    stored = np.frombuffer(state.covariance).reshape(FILTERS, size, size)
    mean[:, kept] = np.frombuffer(state.mean).reshape(FILTERS, size)[:, kept]
    covariance[:, kept[:, None], kept] = stored[:, kept[:, None], kept]
    bias_sums[:, kept] = np.frombuffer(state.bias_sums).reshape(-1, size)[:, kept]
    fusion = Fusion(_saved(bank), 1.0)
    fusion.mark_start()
    return fusion.save()


def _level_row(earlier: float) -> Floats:
    return (1 - earlier) * _UNIT_ROWS[CAPACITY] + earlier * _UNIT_ROWS[AT_START]


def _saved(bank: Bank) -> FusionState:
    return FusionState(*(bank[name].tobytes() for name in _PARTS))


def _blank() -> Bank:
    bank = np.zeros(1, BANK)
    _diagonals(bank)[:, CORRECTIONS] = bank["size_sums"][0][:, CORRECTIONS] = 1.0
    return bank


def _load(state: FusionState) -> Bank:
    saved = bytearray().join((state.mean, state.covariance, state.weights, state.bias_sums))
    return np.frombuffer(saved, BANK) if saved else np.zeros(1, BANK)


def _diagonals(bank: Bank) -> Floats:
    """The diagonals of the covariances, as a view that can be written to."""
    return np.einsum("fii->fi", bank["covariance"][0])


def _in_tiers(sd: float, tiers: tuple[float, ...]) -> list[float]:
    """Parts whose squares add up to that of `sd`."""
    reached = [min(abs(sd), tier) for tier in (0.0, *tiers)]
    return [math.copysign(math.sqrt(high**2 - low**2), sd) for low, high in pairwise(reached)]

"""The arithmetic of a bank of Kalman filters, each weighed by how well it predicts.

These are interacting multiple models. The first state is a level, and the second is its slope. The
last four stay constant. The others are errors that wander about zero. `health/capacity/fusion.py`
says what they stand for.
"""

from typing import Annotated

import numpy as np

from cellgauge.features.jit import Array, Matrix, Record, Records, Vector, kernel, part, record
from cellgauge.samples import Floats

FILTERS, SIZE = 3, 16
LEVEL, SLOPE = 0, 1
ERRORS_END = SIZE - 4
FASTEST_GROWTH = 0.1  # of the slope, in one step

BANK = record(
    mean=("f8", (FILTERS, SIZE)),
    covariance=("f8", (FILTERS, SIZE, SIZE)),
    weights=("f8", FILTERS),
    size_sums=("f8", (2, SIZE)),  # their ratio is each error's usual size
)

Bank = Annotated[Records, Array(BANK)]  # of one record


@kernel
def expect(banks: Bank, measurement_row: Vector) -> tuple[float, float]:
    """The mean and variance of a measurement with that row."""
    bank, mean, variance = banks[0], 0.0, 0.0
    for one in range(FILTERS):
        mean += bank.weights[one] * _dot(bank.mean[one], measurement_row)
    for one in range(FILTERS):
        apart = _dot(bank.mean[one], measurement_row) - mean
        variance += bank.weights[one] * (
            _variance(bank.covariance[one], measurement_row) + apart**2
        )
    return mean, variance


@kernel
def predict(
    banks: Bank, steps: float, switch_odds: float, growth: float, kept: Vector, wander: Matrix
) -> None:
    """Let `steps` pass.

    The slope grows by `growth` times the level lost, and each error keeps its share in `kept`.
    `wander` has a row for each filter: the variance that a step adds to level and slope.
    """
    bank = banks[0]
    _mix_filters(bank, switch_odds)
    lost = max(-steps * _dot(bank.weights, bank.mean[:, SLOPE]), 0.0)
    steeper = 1 + min(growth * lost, FASTEST_GROWTH)
    for one in range(FILTERS):
        covariance = bank.covariance[one]
        _advance_states(bank.mean[one], steps, steeper, kept)
        for state in range(SIZE):
            _advance_states(covariance[:, state], steps, steeper, kept)
        for state in range(SIZE):
            _advance_states(covariance[state], steps, steeper, kept)
        for state in range(ERRORS_END):
            usual = bank.size_sums[0, state] / (bank.size_sums[1, state] + 1e-300)
            covariance[state, state] += (1 - kept[state] ** 2) * usual**2
        for state in range(SLOPE + 1):
            covariance[state, state] += steps * wander[one, state]


@kernel
def update(
    banks: Bank, measurement_row: Vector, value: float, noise: float, scratch: Matrix
) -> None:
    """Takes a measurement, whose variance is `noise`. `scratch` is two rows of SIZE."""
    bank, shared, misfits, least = banks[0], scratch[0], scratch[1], np.inf
    for one in range(FILTERS):
        mean, covariance = bank.mean[one], bank.covariance[one]
        for row in range(SIZE):
            shared[row] = _dot(covariance[row], measurement_row)
        variance, error = _dot(shared, measurement_row) + noise, value - _dot(mean, measurement_row)
        for row in range(SIZE):
            gain = shared[row] / variance
            mean[row] += gain * error
            for column in range(SIZE):
                covariance[row, column] -= gain * shared[column]
        misfits[one] = (error**2 / variance + np.log(variance)) / 2
        least = min(least, misfits[one])
    total = 0.0
    for one in range(FILTERS):
        bank.weights[one] = bank.weights[one] * np.exp(least - misfits[one]) + 1e-12
        total += bank.weights[one]
    for one in range(FILTERS):
        bank.weights[one] /= total


@part
def _mix_filters(bank: Record, odds: float) -> None:
    """The mixing step: each filter takes in some of all, as the right one may have changed."""
    weights, incoming = bank.weights, odds / FILTERS
    for row in range(SIZE):
        for column in range(SIZE):
            _mix_covariance(bank, row, column, odds)
    for state in range(SIZE):
        pooled = _dot(weights, bank.mean[:, state])
        for one in range(FILTERS):
            bank.mean[one, state] += _mixing_share(weights[one], odds) * (
                pooled - bank.mean[one, state]
            )
    for one in range(FILTERS):
        weights[one] = (1 - odds) * weights[one] + incoming


@part
def _mix_covariance(bank: Record, row: int, column: int, odds: float) -> None:
    """Mixes one entry of the covariances. The spread of the filters' means adds to it."""
    weights, entries = bank.weights, bank.covariance[:, row, column]
    xs, ys = bank.mean[:, row], bank.mean[:, column]
    mean_x, mean_y, pooled = _dot(weights, xs), _dot(weights, ys), 0.0
    for one in range(FILTERS):
        pooled += weights[one] * (entries[one] + (mean_x - xs[one]) * (mean_y - ys[one]))
    for one in range(FILTERS):
        share, spread = _mixing_share(weights[one], odds), (mean_x - xs[one]) * (mean_y - ys[one])
        entries[one] += share * (pooled - entries[one] + (1 - share) * spread)


@part
def _mixing_share(weight: float, odds: float) -> float:
    """The share of a filter's new weight that came from all filters."""
    return odds / FILTERS / ((1 - odds) * weight + odds / FILTERS)


@part
def _advance_states(states: Floats, steps: float, steeper: float, kept: Floats) -> None:
    states[LEVEL] += steps * states[SLOPE]
    states[SLOPE] *= steeper
    for state in range(SLOPE + 1, ERRORS_END):
        states[state] *= kept[state]


@part
def _variance(covariance: Floats, measurement_row: Floats) -> float:
    total = 0.0
    for row in range(SIZE):
        total += measurement_row[row] * _dot(covariance[row], measurement_row)
    return total


@part
def _dot(ones: Floats, others: Floats) -> float:
    total = 0.0
    for index in range(len(ones)):
        total += ones[index] * others[index]
    return total

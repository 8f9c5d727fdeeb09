"""Turns a network's errors on cells that it never saw into the width of its bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from cellgauge.health.capacity.networks.calibration import CYCLER_BIAS, Calibration
from cellgauge.health.capacity.tail.network import TAIL
from cellgauge.samples import Floats
from cellgauge.units import Z90
from cellgauge_trainer.capacity.rules import rule_of
from cellgauge_trainer.capacity.scoring import Answers
from cellgauge_trainer.data.datasets import CellLog

COVERAGE = 0.9
BIAS_WINDOW = 30  # charges: what is left of the error after averaging so many is bias
TEMPERATURE_MARGIN_K = 7.0
SELF_HEATING_K = 8.0
BIAS_SHARES = (0.3, 0.95)  # of the whole error
LONE_CELL_BIAS = 0.02  # of nominal: assumed, since one cell cannot show how cells differ
UNMEASURED_FACTORS = (1.0, 3.0)  # where no other cell was answered
FEWEST_PAIRS = 20
LEAST_FACTOR = 0.5  # a few lucky cells must not silence a model's own doubt


@dataclass(frozen=True)
class Errors:
    """One unseen cell's errors in order of time, and the network's own guess at each."""

    error: Floats
    guess: Floats


def calibrate(
    method: str, methods: Sequence[str], answers: Mapping[str, Sequence[Answers]], *, lone: bool
) -> Calibration:
    """From the answers of uncalibrated models, by rule."""
    own, when_full = (_errors(method, answers.get(rule, [])) for rule in (rule_of(method), TAIL))
    noise_factor, bias_factor = band_factors(own, CYCLER_BIAS) if own else UNMEASURED_FACTORS
    full_factor = 1.0
    if own and when_full:
        full_factor = _band_factor(when_full, CYCLER_BIAS) / _band_factor(own, CYCLER_BIAS)
    correlations = {
        other: _correlation(
            method, other, answers.get(TAIL if other == TAIL else rule_of(method), [])
        )
        for other in methods
        if other != method
    }
    return Calibration(
        noise_factor=noise_factor,
        bias_factor=bias_factor,
        full_factor=round(full_factor, 4),
        least_bias=LONE_CELL_BIAS if lone else CYCLER_BIAS,
        correlations=correlations,
    )


def band_factors(cells: Sequence[Errors], least_bias: float = 0.0) -> tuple[float, float]:
    """`noise_factor` and `bias_factor`, so that the band of one charge holds 90% of the errors.

    A few cells say little of the next one's bias, so that part widens as Student's t does.
    """
    scores = [cell.error / cell.guess for cell in cells]
    lasting = _quantile(np.concatenate([_running_mean(score) for score in scores]))
    whole = _band_factor(cells, least_bias)
    bias = float(np.clip(lasting / _quantile(np.concatenate(scores)), *BIAS_SHARES)) * whole
    few_cells = float(stats.t.ppf((1 + COVERAGE) / 2, max(len(scores), 2))) / Z90
    return round(float(np.sqrt(whole**2 - bias**2)), 4), round(bias * few_cells, 4)


def trained_range(values: Floats, margin: float, *, relative: bool = False) -> tuple[float, float]:
    """Where the training data lie, strays aside, with a margin."""
    low, high = np.quantile(values[np.isfinite(values)], [0.0002, 0.9998])
    if relative:
        return round(float(low * (1 - margin)), 4), round(float(high * (1 + margin)), 4)
    return round(float(low - margin), 4), round(float(high + margin), 4)


def temperature_range(measured_c: Floats, cells: Sequence[CellLog]) -> tuple[float, float] | None:
    """From the logs, or else from the ambient that `cells.csv` states. None with neither."""
    if np.isfinite(measured_c).any():
        return trained_range(measured_c, TEMPERATURE_MARGIN_K)
    if ambient_c := [cell.ambient_c for cell in cells if cell.ambient_c is not None]:
        low_c, high_c = trained_range(np.array(ambient_c), TEMPERATURE_MARGIN_K)
        return low_c, high_c + SELF_HEATING_K
    return None


def _errors(method: str, cells: Sequence[Answers]) -> list[Errors]:
    found = []
    for cell in cells:
        value, _, high = cell.of(method).T
        if (known := np.isfinite(value)).any():
            found.append(Errors((value - cell.true)[known], (high - value)[known] / Z90))
    return found


def _band_factor(cells: Sequence[Errors], least_bias: float) -> float:
    """The factor on the network's own error that makes the band hold, beside `least_bias`."""
    needed = [np.sqrt(np.maximum((c.error / Z90) ** 2 - least_bias**2, 0)) / c.guess for c in cells]
    return max(_quantile(np.concatenate(needed)), LEAST_FACTOR)


def _quantile(scores: Floats) -> float:
    return max(float(np.quantile(np.abs(scores), COVERAGE)), 1e-9)


def _correlation(one: str, other: str, cells: Sequence[Answers]) -> float:
    """The correlation about zero: a bias that two models share is a shared error."""
    pairs = [np.empty((2, 0))]
    for cell in cells:
        value, _, high = np.stack([cell.of(one), cell.of(other)]).transpose(2, 0, 1)
        pairs.append((value - cell.true) / (high - value))
    scores = np.hstack(pairs)
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    if scores.shape[1] < FEWEST_PAIRS:
        return 1.0
    return round(float(scores[0] @ scores[1] / np.linalg.norm(scores, axis=1).prod()), 3)


def _running_mean(scores: Floats) -> Floats:
    window = max(min(BIAS_WINDOW, len(scores) // 2), 1)
    return np.convolve(scores, np.full(window, 1 / window), mode="valid")

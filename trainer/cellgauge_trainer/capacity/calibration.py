"""Turns a network's errors on cells that it never saw into the width of its bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from cellgauge.health.capacity.evidence import Z90
from cellgauge.samples import Floats
from cellgauge_trainer.datasets import CellLog

FOLDS = 3
COVERAGE = 0.9
BIAS_WINDOW = 30  # charges: what is left of the error after averaging so many is bias
TEMPERATURE_MARGIN_C = 7.0
SELF_HEATING_C = 8.0
BIAS_SHARES = (0.3, 0.95)  # of the whole error


@dataclass(frozen=True)
class Errors:
    """One unseen cell's errors in order of time, and the network's own guess at each."""

    error: Floats
    guess: Floats


def folds(cells: Sequence[CellLog]) -> list[list[CellLog]]:
    """Groups to hold out in turn. Cells that were cycled alike go to different groups."""
    ordered = sorted(cells, key=lambda cell: cell.condition)
    count = min(FOLDS, len(ordered))
    return [ordered[fold::count] for fold in range(count)]


def band_factors(cells: Sequence[Errors]) -> tuple[float, float]:
    """`noise_factor` and `bias_factor`, so that the band of one charge holds 90% of the errors.

    A few cells say little of the next one's bias, so that part widens as Student's t does.
    """
    scores = [cell.error / cell.guess for cell in cells if len(cell.error)]
    whole = _deviation(np.concatenate(scores))
    lasting = _deviation(np.concatenate([_running_mean(score) for score in scores]))
    bias = float(np.clip(lasting / whole, *BIAS_SHARES)) * whole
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
        return trained_range(measured_c, TEMPERATURE_MARGIN_C)
    if ambient_c := [cell.ambient_c for cell in cells if cell.ambient_c is not None]:
        low_c, high_c = trained_range(np.array(ambient_c), TEMPERATURE_MARGIN_C)
        return low_c, high_c + SELF_HEATING_C
    return None


def _deviation(scores: Floats) -> float:
    return max(float(np.quantile(np.abs(scores), COVERAGE)) / Z90, 1e-3)


def _running_mean(scores: Floats) -> Floats:
    window = max(min(BIAS_WINDOW, len(scores) // 2), 1)
    return np.convolve(scores, np.full(window, 1 / window), mode="valid")

"""The cell that best explains a window, and how sure that is: Gauss-Newton from a given start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cellgauge.features import cell_fit
from cellgauge.features.cell_fit import COLUMNS, EARLIER, UNKNOWNS
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.priors import Prior
from cellgauge.health.capacity.model.unknowns import AMOUNTS, FAULT_UNKNOWNS, as_cell, slice_of
from cellgauge.samples import Floats

MOST_ITERATIONS = 16
FIRST_NOISE_FACTOR = 8.0
ANNEALING = 2.5  # the first steps trust the voltage less, and so see further
LONGEST_STEP = 0.1  # of an amount. The logarithms of the load's effects may go 8 times as far
SETTLED_AMOUNT, SETTLED_MISFIT = 0.002, 0.3

_REACH = np.zeros(UNKNOWNS)
_REACH[: slice_of("silicon").stop], _REACH[AMOUNTS] = 1 / 8, 1.0
_IDENTITY = np.eye(UNKNOWNS)


class KnownLevel(NamedTuple):
    """A capacity that is known from elsewhere, in shares of nominal."""

    soh: float
    sd: float
    of_cell: Callable[[Floats], tuple[float, Floats]]
    """A cell's capacity, and its gradient."""


@dataclass(frozen=True, slots=True)
class Fit:
    cell: Floats
    information: Floats
    """The information matrix that the window adds to the prior's."""
    prior_covariance: Floats
    covariance: Floats
    misfit: float
    """Minus the log of the window's likelihood under this prior."""
    departure: float
    """The squared distance from the prior's mean, in standard deviations."""
    noise_factor: float
    positions: Floats

    @property
    def faults(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the sensor's faults."""
        return self.cell[FAULT_UNKNOWNS], self.covariance[FAULT_UNKNOWNS, FAULT_UNKNOWNS]

    def covariance_under(self, prior_covariance: Floats) -> Floats:
        return solve(_IDENTITY + prior_covariance @ self.information, prior_covariance)


def solve(matrix: Floats, values: Floats) -> Floats:
    return cast(Floats, np.linalg.solve(matrix, values))


def fit(
    electrodes: NDArray[np.void],
    window: Points,
    prior: Prior,
    start: Floats,
    least_noise_factor: float,
    level: KnownLevel | None = None,
    steps: int = MOST_ITERATIONS,
) -> Fit:
    cell, points, count, weight = start.copy(), window.table, len(window), 1 / window.passes
    cells, faults = as_cell(cell), cell[FAULT_UNKNOWNS]
    work, rows, pivots = (np.empty((height, COLUMNS)) for height in (4, count, count + 1))
    positions, shifts, gradients = np.empty(count), np.empty(count), as_cell(work[0])
    cell_fit.locate(cells, electrodes, points, positions, gradients)
    noise_factor, damping, last_step = FIRST_NOISE_FACTOR, 1.0, np.zeros(UNKNOWNS)
    for number in range(steps):
        misfit, mean_square = cell_fit.eliminate(
            cells,
            faults,
            electrodes,
            points,
            positions,
            noise_factor,
            gradients,
            work,
            rows,
            pivots,
        )
        products = weight * (rows[:, :EARLIER].T @ rows[:, :EARLIER])
        information, pull, misfit = products[:-1, :-1], products[-1, :-1], weight * misfit
        if level:
            soh, gradient = level.of_cell(cell)
            information = information + np.outer(gradient, gradient) / level.sd**2
            pull = pull + gradient * (level.soh - soh) / level.sd**2
            misfit += ((level.soh - soh) / level.sd) ** 2 / 2
        # In this form the prior need not be inverted, and may hold an unknown fixed.
        spread = prior.around(cell)
        narrowing = _IDENTITY + spread @ information
        step = solve(narrowing, spread @ pull + prior.mean - cell)
        answer = information @ step
        wanted = max(np.sqrt(mean_square), least_noise_factor)
        settled = abs(step[AMOUNTS]).max() < SETTLED_AMOUNT and step @ answer < SETTLED_MISFIT
        if (settled and number and noise_factor < 1.1 * wanted) or number == steps - 1:
            break
        damping = (
            damping / 2 if last_step @ answer < -0.3 * step @ answer else min(1.5 * damping, 1)
        )
        share = min(damping, LONGEST_STEP / max(abs(_REACH * step).max(), 1e-9))
        cell_fit.move(pivots, step, shifts)
        cell += share * step
        positions += (share if number else 1.0) * shifts  # at first, they ignore the count
        last_step = step if number else last_step
        noise_factor = max(wanted, noise_factor / ANNEALING)
    moved = cell - prior.mean
    departure = float(moved @ solve(spread + 1e-14 * _IDENTITY, moved))
    misfit += departure / 2 + np.linalg.slogdet(narrowing)[1] / 2
    misfit += weight * np.log(abs(pivots[1:, EARLIER]) * points["charged_sd"]).sum()
    covariance = solve(narrowing, spread)
    return Fit(
        cell, information, spread, covariance, float(misfit), departure, noise_factor, positions
    )

"""What the agent's own kernels and signature make of a cell's whole log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.health.trajectory.history.duty import Duty, DutyRange
from cellgauge.health.trajectory.step_features.drift import StepSettings, range_inputs
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory.curves import FadeCurve

LOOKS = 20  # signatures taken in a cell's life, evenly
ERROR_STEPS = 5
LEAST_LOG_ERROR = 0.01
RANGE_MARGIN = 0.5  # of the training range, on each side
LEAST_TELLING_V = 0.001
LEAST_MARGIN = 0.01  # volts or C


@dataclass(frozen=True)
class Look:
    """A cell's signature at one age: one example to train on."""

    cycle: float
    signature: Floats


@dataclass(frozen=True)
class CellRecord:
    curve: FadeCurve
    life_cycles: float | None
    duty: Duty
    settled_v: float | None
    looks: list[Look]


@dataclass(frozen=True)
class Looks:
    """The looks of many cells, as columns."""

    cells: np.ndarray
    cycles: Floats
    lives: Floats
    signatures: Floats
    least_settled_v: float | None

    @classmethod
    def of(cls, records: Sequence[CellRecord]) -> "Looks":
        rows = [
            (index, look.cycle, cell.life_cycles, look.signature)
            for index, cell in enumerate(records)
            for look in cell.looks
        ]
        cells, cycles, lives, signatures = map(np.array, zip(*rows, strict=True))
        # Only where every new cell settles can that tell a new one from a used one.
        least_v = min(cell.settled_v or 0.0 for cell in records)
        telling = least_v > LEAST_TELLING_V
        return cls(cells, cycles, lives, signatures, round(least_v / 3, 5) if telling else None)

    def settings(self, unseen_lives: Floats) -> StepSettings:
        """`unseen_lives` were predicted without the cell in training. NaN stands for no answer."""
        low, high = widened_range(np.array([range_inputs(row) for row in self.signatures]))
        answered = unseen_lives > self.cycles
        errors = np.log(unseen_lives / self.lives)[answered]
        position = (self.cycles / unseen_lives)[answered] * ERROR_STEPS - 0.5
        nearness = np.exp(-2 * (position - np.arange(ERROR_STEPS)[:, np.newaxis]) ** 2) + 1e-9
        few_cells = 1 + 2 / len(set(self.cells))  # their scatter is itself only an estimate
        sd = np.sqrt(few_cells * nearness @ errors**2 / nearness.sum(axis=1))
        log_errors = np.maximum(sd, LEAST_LOG_ERROR).round(4).tolist()
        return StepSettings(
            log_errors=log_errors, low=low, high=high, least_settled_v=self.least_settled_v
        )

    def errors_pct(self, lives: Floats, shares: Sequence[float]) -> list[float]:
        """The mean life error at these shares of life, where there is an answer."""
        errors = 100 * np.abs(lives / self.lives - 1)
        at = [np.abs(self.cycles / self.lives - share) < 0.5 / LOOKS for share in shares]
        known = [errors[rows & np.isfinite(errors)] for rows in at]
        return [float(found.mean()) if found.size else np.nan for found in known]


def widened_range(rows: Floats) -> tuple[list[float], list[float]]:
    margin = np.maximum(RANGE_MARGIN * np.ptp(rows, axis=0), LEAST_MARGIN)
    low, high = rows.min(axis=0) - margin, rows.max(axis=0) + margin
    return low.round(4).tolist(), high.round(4).tolist()


def duty_range(
    rates_c: Sequence[float | None], temperatures_c: Sequence[float | None]
) -> DutyRange:
    def ends(values: Sequence[float | None]) -> tuple[float, float] | None:
        known = [round(value, 2) for value in values if value is not None and np.isfinite(value)]
        return (min(known), max(known)) if known else None

    return DutyRange(charge_rate_c=ends(rates_c), temperature_c=ends(temperatures_c))

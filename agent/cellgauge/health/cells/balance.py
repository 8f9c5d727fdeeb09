"""What each cell holds, and whether the pack is weak or out of balance.

A pack's charge ends when its first cell is full, and its discharge when its first cell is empty. So
each cell holds at least what the pack does. All amounts here are multiples of the pack's capacity.
"""

import numpy as np
from pydantic import Field

from cellgauge.health.alerts import Finding
from cellgauge.health.cells.fit import (
    CAPACITY_LAG,
    CELL_SCATTER_SD,
    CHARGE_OFFSET,
    PRIOR_WIDENING,
    CellFit,
)
from cellgauge.health.state import State
from cellgauge.results.capacity import CapacityResult, CellEstimate

WEAK_CELL, CELL_IMBALANCE = "weak_cell", "cell_imbalance"
WEAK, UNBALANCED = 0.1, 0.06
BALANCE_ALERT_CLEARS_AT = 0.7
BALANCE_SIGMAS = 3.0  # standard deviations
NARROWED = 0.8  # a capacity counts as measured once its error is below this share of the prior's
LARGEST_SHARE = 0.5  # the most that a larger cell may lag, as a share of the median cell's depth


class Balance(State):
    limiting_cell: int | None = None
    sizes: list[tuple[float, float] | None] = Field(default_factory=list)
    """Each cell's capacity, and what it lacks when the pack's charge ends."""
    gain: float | None = None
    """What balancing would win back."""

    def fill(self, result: CapacityResult) -> None:
        result.limiting_cell = self.limiting_cell
        if (pack_ah := result.capacity_ah) is None:
            return
        result.balancing_ah = None if self.gain is None else self.gain * pack_ah
        result.cells = [
            CellEstimate(capacity_ah=size[0] * pack_ah, offset_ah=size[1] * pack_ah)
            if size
            else CellEstimate()
            for size in self.sizes
        ] or None

    def review(self, fit: CellFit, active: set[str]) -> dict[str, Finding | None]:
        """Updates the sizes, and returns the findings.

        An alert that the fit cannot judge is left out.
        """
        offset, offset_sd = fit.now(CHARGE_OFFSET)
        lag, lag_sd = fit.now(CAPACITY_LAG)
        prior_sd = np.hypot(CELL_SCATTER_SD[CAPACITY_LAG], PRIOR_WIDENING * lag)
        known = (lag_sd < NARROWED * prior_sd) & np.isfinite(lag)
        capacity = 1 / (1 - np.minimum(lag, LARGEST_SHARE))
        room = -offset * capacity
        room -= np.nanmin(room)
        usable = np.maximum(capacity - room, 0.01)
        fullest, emptiest = int(np.nanargmin(room)), int(np.nanargmin(usable))
        smallest, pack = int(np.nanargmin(capacity)), float(usable[emptiest])
        empty_sd = fit.now(CHARGE_OFFSET, CAPACITY_LAG).sd
        if not known.any() and 1 - pack < UNBALANCED + BALANCE_SIGMAS * empty_sd[emptiest]:
            return {}

        gain = max(float(capacity[smallest]) / pack - 1, 0.0)
        gain_sd = np.hypot(offset_sd[emptiest], offset_sd[fullest]) / pack
        weakness = 1 - float(capacity[smallest])
        weakness_sd = lag_sd[smallest] * capacity[smallest] ** 2
        if fit.extremes_only:  # the lowest at the top may not be the lowest at the bottom
            self.sizes, self.gain = [], gain if gain < UNBALANCED else None
        else:
            sizes = zip((capacity / pack).tolist(), (room / pack).tolist(), strict=True)
            self.sizes = [size if sure else None for size, sure in zip(sizes, known, strict=True)]
            self.gain = gain
            margins = usable - pack - BALANCE_SIGMAS * np.hypot(empty_sd, empty_sd[emptiest])
            if not (np.delete(margins, emptiest) <= 0).any():
                self.limiting_cell = emptiest + 1

        found: dict[str, Finding | None] = dict.fromkeys((WEAK_CELL, CELL_IMBALANCE))
        if _exceeds(weakness, weakness_sd, WEAK, WEAK_CELL in active):
            found[WEAK_CELL] = _weak(weakness, None if fit.extremes_only else smallest + 1)
        if _exceeds(gain, gain_sd, UNBALANCED, CELL_IMBALANCE in active):
            found[CELL_IMBALANCE] = _unbalanced(gain, None if fit.extremes_only else emptiest + 1)
        return found


def _exceeds(value: float, sd: float, limit: float, active: bool) -> bool:
    if active:
        return value > BALANCE_ALERT_CLEARS_AT * limit
    return value > limit and value - BALANCE_SIGMAS * sd > BALANCE_ALERT_CLEARS_AT * limit


def _weak(weakness: float, cell: int | None) -> Finding:
    trouble = f"holds about {weakness:.0%} less than the others, and limits the pack"
    if cell is None:
        return Finding(f"one cell {trouble}: find the weak cell, and replace it", weakness)
    message = f"cell {cell} {trouble}: balancing will not help, so replace that cell"
    return Finding(message, weakness, [cell])


def _unbalanced(gain: float, cell: int | None) -> Finding:
    if cell is None:
        message = (
            "the lowest and the highest cell are not full together: balance the pack. If that "
            "wins nothing back, one cell is weak"
        )
        return Finding(message, gain)
    message = (
        f"cell {cell} is empty first, and another is full first: balance the pack, which should "
        f"then give about {gain:.0%} more. Replace a cell only if it does not"
    )
    return Finding(message, gain, [cell])

"""Which cells leak, which move away for a cause that is not yet clear, and which stand apart.

A cell is judged against the scatter of its own pack, and against the doubt of its own fit.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.health.cells import fit as unknown
from cellgauge.health.cells.fit import EACH, OFFSET_AGE_KNOTS, CellFit, Estimate
from cellgauge.health.cells.history import median
from cellgauge.samples import Floats
from cellgauge.units import MAD_TO_SD

MONTH_DAYS = 30.0
CHANGE_SIGMAS, OUTLIER_SIGMAS = 4.0, 5.0  # standard deviations

# How sound cells scatter. In a short string this stands in for what its few cells cannot show.
USUAL_CELLS = 6
USUAL_OFFSET, USUAL_LEAK_PER_MONTH = 0.015, 0.004
USUAL_RESISTANCE_CHANGE, USUAL_CAPACITY_CHANGE = 0.08, 0.01
QUANTILE, QUANTILE_SD = 0.8, 0.84

# What is worth an alert. Charge is in shares of the capacity.
LEAST_LEAK_PER_MONTH, LEAST_FALL, SHORTEST_LEAK_DAYS = 0.02, 0.004, 2.0
STEADY = 0.12  # of the fall, in each half of the time: else it is a step
LEAST_STEP, LEAST_OFFSET = 0.015, 0.02
LEAST_RESISTANCE_CHANGE, LEAST_CAPACITY_CHANGE, TELLING_RANGE = 0.5, 0.04, 0.5
APART = 0.05  # or volts: on a sloping curve, that is about the same
APART_RESISTANCE = 1.25  # a busbar within a cell's sense leads adds less
DEEP_WEIGHT = 3.0  # deep down, a cell need read only a little low


class Sign(NamedTuple):
    """One way in which a cell can be at fault."""

    clearness: Floats
    """For each cell. It is at fault from 1 up."""
    size: Floats
    least: float
    """The size that is worth an alert."""
    words: str
    """To be filled with the size."""


class Signs:
    def __init__(self, fit: CellFit) -> None:
        self._fit, self._fall = fit, -fit.changes(unknown.OFFSET_CHANGES)
        self._months = fit.days * OFFSET_AGE_KNOTS[1:, None] / MONTH_DAYS
        # A balancer takes charge from a cell too, but only while that reads above the others: near
        # the top, or wherever the pack rests. So only what lies below them is unexplained.
        deep = fit.of(EACH[unknown.CHARGE_OFFSET] + fit.deepest * EACH[unknown.CAPACITY_LAG])
        deep_seems = DEEP_WEIGHT * (deep.value - deep.sd / 2)
        self._below_at_top = -fit.value(fit.near_top).max(0)
        self._below = np.minimum(self._below_at_top, -deep_seems)

    def leak(self, named: list[int]) -> Sign:
        """An offset that keeps falling. Its size is the share that is lost a month.

        Once a cell is `named`, a balancer or a plateau may hide that it still falls.
        """
        fall, fall_sd = self._fall
        earlier = -self._fit.of(EACH[unknown.OFFSET_CHANGES][1:])
        halves = np.minimum(fall[:-1] - fall_sd[:-1] / 2, earlier.value - earlier.sd / 2)
        steady = halves > STEADY * fall[1:]
        # A step at a knot shows in both halves, but not in the last quarter too.
        steady[1:] &= fall[:-2] + 2 * fall_sd[:-2] > STEADY * fall[2:]
        steady |= np.isin(np.arange(fall.shape[1]) + 1, named)
        steady &= self._months[1:] * MONTH_DAYS >= SHORTEST_LEAK_DAYS
        clear = np.nan_to_num(self._falling(LEAST_FALL)[1:] * steady)
        # Of the spans that show it, the steepest: a longer one began before the leak.
        rate = (fall / self._months)[1:]
        best = np.where(clear >= np.minimum(clear.max(0), 1.0), rate, -np.inf).argmax(0)
        return Sign(clear.max(0), rate[best, np.arange(len(best))], LEAST_LEAK_PER_MONTH, "")

    def divergences(self) -> list[Sign]:
        fit, low = self._fit, -self._fit.now(unknown.CHARGE_OFFSET)
        outlying = _standing_out(low, USUAL_OFFSET) / OUTLIER_SIGMAS
        outlying = np.minimum(outlying, np.minimum(low.value, self._below_at_top) / LEAST_OFFSET)
        extra, lack = fit.now(unknown.RESISTANCE, unknown.BUSBAR), -fit.now(unknown.CAPACITY_LAG)
        grown = _away(fit.changes(unknown.RESISTANCE_CHANGES), extra)
        lost = _away(-fit.changes(unknown.CAPACITY_CHANGES), lack)
        resists = _changing(grown, USUAL_RESISTANCE_CHANGE, LEAST_RESISTANCE_CHANGE)
        fades = _changing(lost, USUAL_CAPACITY_CHANGE, LEAST_CAPACITY_CHANGE)
        fades *= min(fit.depth_range / TELLING_RANGE, 1.0)
        return [
            Sign(
                *_clearest(self._falling(LEAST_STEP), self._fall.value),
                LEAST_STEP,
                "has lost {:.1%} of its charge against the others",
            ),
            Sign(outlying, low.value, LEAST_OFFSET, "holds {:.1%} less charge than the others"),
            Sign(
                *_clearest(resists, grown.value),
                LEAST_RESISTANCE_CHANGE,
                "has gained {:.0%} in resistance against the others",
            ),
            Sign(
                *_clearest(fades, lost.value),
                LEAST_CAPACITY_CHANGE,
                "has lost {:.0%} of its capacity against the others",
            ),
        ]

    def drifts(self) -> list[Sign]:
        """As the cells read, but for LFP's top, where a wide spread is next to no charge."""
        fit = self._fit
        reads = fit.lately_share / APART
        extra, extra_sd = fit.now(unknown.RESISTANCE, unknown.BUSBAR)
        resists, mv = (extra - 2 * extra_sd) / APART_RESISTANCE, 1000 * fit.lately_v
        return [
            Sign(-reads, -mv, 1000 * APART, "reads {:.0f} mV below the others"),
            Sign(reads, mv, 1000 * APART, "reads {:.0f} mV above the others"),
            Sign(
                resists, 1 + extra, 1 + APART_RESISTANCE, "has {:.1f} times the others' resistance"
            ),
        ]

    def _falling(self, least: float) -> Floats:
        """How clearly each cell has fallen since each knot.

        While a balancer works, many cells move. So the peers count only by what it cannot explain.
        """
        fall, cells = self._fall, len(self._below)
        unexplained = np.minimum(fall.value, self._below)
        ordered = np.sort(np.fmax(unexplained, 0.0))
        peer = max(min(round(QUANTILE * (cells - 1)), cells - 3), 0)
        peers_sd = ordered[:, peer, None] / QUANTILE_SD
        clear = _standing_out(fall, USUAL_LEAK_PER_MONTH * self._months, peers_sd) / CHANGE_SIGMAS
        fast = fall.value / (LEAST_LEAK_PER_MONTH * self._months)
        return np.minimum(clear, np.minimum(unexplained / least, fast))


def _standing_out(
    estimate: Estimate, usual_sd: Floats | float, peers_sd: Floats | None = None
) -> Floats:
    """In standard deviations."""
    value, sd = estimate
    peers = value.shape[-1] - 2  # of two cells, neither is the usual one
    if peers_sd is None:
        peers_sd = MAD_TO_SD * median(abs(value))[..., None]
    scatter = (peers * peers_sd**2 + USUAL_CELLS * usual_sd**2) / (peers + USUAL_CELLS)
    return value / np.sqrt(scatter + sd**2)


def _away(change: Estimate, present: Estimate) -> Estimate:
    """The part of a change that has led away from the others, and not towards them."""
    return change._replace(value=np.minimum(change.value, present.value))


def _changing(change: Estimate, usual_sd: float, least: float) -> Floats:
    return np.minimum(_standing_out(change, usual_sd) / CHANGE_SIGMAS, change.value / least)


def _clearest(clearness: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Of several spans of time."""
    best, cells = np.nan_to_num(clearness).argmax(0), np.arange(sizes.shape[1])
    return clearness[best, cells], sizes[best, cells]

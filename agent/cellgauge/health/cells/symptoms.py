"""Which cells leak, which diverge for a cause that is not yet clear, and which read differently.

A cell is judged against the scatter of its own pack, and against the error of its own fit.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.health.cells import fit as unknown
from cellgauge.health.cells.fit import OFFSET_AGE_KNOTS, UNIT_ROWS, CellFit, CellValues
from cellgauge.health.cells.history import median
from cellgauge.samples import Floats
from cellgauge.units import MAD_TO_SD

MONTH_DAYS = 30.0
CHANGE_SIGMAS, LOW_CELL_SIGMAS = 4.0, 5.0  # standard deviations

# How sound cells scatter. In a short string this stands in for what its few cells cannot show.
USUAL_CELLS = 6
USUAL_OFFSET, USUAL_LEAK_PER_MONTH = 0.015, 0.004
USUAL_RESISTANCE_CHANGE, USUAL_CAPACITY_CHANGE = 0.08, 0.01
QUANTILE, QUANTILE_SD = 0.8, 0.84

# What is worth an alert. Charge is in shares of the capacity.
LEAST_LEAK_PER_MONTH, LEAST_FALL, SHORTEST_LEAK_DAYS = 0.02, 0.004, 2.0
STEADY_FALL_SHARE = 0.12  # of the fall, in each half of the time: else it is a step
LEAST_STEP, LEAST_OFFSET = 0.015, 0.02
LEAST_RESISTANCE_CHANGE, LEAST_CAPACITY_CHANGE, NEEDED_DEPTH_RANGE = 0.5, 0.04, 0.5
APART = 0.05  # or volts: on a sloping curve, that is about the same
APART_RESISTANCE = 1.25  # a busbar within a cell's sense leads adds less
DEEP_WEIGHT = 3.0  # near empty, a smaller difference is enough


class Symptom(NamedTuple):
    """One way in which a cell can be at fault."""

    significance: Floats
    """A value for each cell. A cell is at fault from 1 up."""
    size: Floats
    least: float
    """The size that is worth an alert."""
    words: str
    """A message with a blank for the size."""


class Symptoms:
    def __init__(self, fit: CellFit) -> None:
        self._fit, self._fall = fit, -fit.changes(unknown.OFFSET_CHANGES)
        self._months = fit.days * OFFSET_AGE_KNOTS[1:, None] / MONTH_DAYS
        # A balancer takes charge from a cell too, but only while that reads above the others: near
        # the top, or wherever the pack rests. So only what lies below them is unexplained.
        deep = fit.of(
            UNIT_ROWS[unknown.CHARGE_OFFSET] + fit.deepest * UNIT_ROWS[unknown.CAPACITY_LAG]
        )
        deep_seems = DEEP_WEIGHT * (deep.value - deep.sd / 2)
        self._below_at_top = -fit.value(fit.near_top).max(0)
        self._below = np.minimum(self._below_at_top, -deep_seems)

    def leak(self, named: list[int]) -> Symptom:
        """An offset that keeps falling. Its size is the share that is lost a month.

        Once a cell is `named`, a balancer or a plateau may hide that it still falls.
        """
        fall, fall_sd = self._fall
        earlier = -self._fit.of(UNIT_ROWS[unknown.OFFSET_CHANGES][1:])
        halves = np.minimum(fall[:-1] - fall_sd[:-1] / 2, earlier.value - earlier.sd / 2)
        steady = halves > STEADY_FALL_SHARE * fall[1:]
        # A step at a knot shows in both halves, but not in the last quarter too.
        steady[1:] &= fall[:-2] + 2 * fall_sd[:-2] > STEADY_FALL_SHARE * fall[2:]
        steady |= np.isin(np.arange(fall.shape[1]) + 1, named)
        steady &= self._months[1:] * MONTH_DAYS >= SHORTEST_LEAK_DAYS
        clear = np.nan_to_num(self._falling(LEAST_FALL)[1:] * steady)
        # Of the spans that show it, the steepest: a longer one began before the leak.
        rate = (fall / self._months)[1:]
        best = np.where(clear >= np.minimum(clear.max(0), 1.0), rate, -np.inf).argmax(0)
        return Symptom(clear.max(0), rate[best, np.arange(len(best))], LEAST_LEAK_PER_MONTH, "")

    def divergences(self) -> list[Symptom]:
        fit, low = self._fit, -self._fit.now(unknown.CHARGE_OFFSET)
        outlying = _z_scores(low, USUAL_OFFSET) / LOW_CELL_SIGMAS
        outlying = np.minimum(outlying, np.minimum(low.value, self._below_at_top) / LEAST_OFFSET)
        extra, lack = fit.now(unknown.RESISTANCE, unknown.BUSBAR), -fit.now(unknown.CAPACITY_LAG)
        grown = _diverging_part(fit.changes(unknown.RESISTANCE_CHANGES), extra)
        lost = _diverging_part(-fit.changes(unknown.CAPACITY_CHANGES), lack)
        resists = _change_significance(grown, USUAL_RESISTANCE_CHANGE, LEAST_RESISTANCE_CHANGE)
        fades = _change_significance(lost, USUAL_CAPACITY_CHANGE, LEAST_CAPACITY_CHANGE)
        fades *= min(fit.depth_range / NEEDED_DEPTH_RANGE, 1.0)
        return [
            Symptom(
                *_most_significant(self._falling(LEAST_STEP), self._fall.value),
                LEAST_STEP,
                "has lost {:.1%} of its charge against the others",
            ),
            Symptom(outlying, low.value, LEAST_OFFSET, "holds {:.1%} less charge than the others"),
            Symptom(
                *_most_significant(resists, grown.value),
                LEAST_RESISTANCE_CHANGE,
                "has gained {:.0%} in resistance against the others",
            ),
            Symptom(
                *_most_significant(fades, lost.value),
                LEAST_CAPACITY_CHANGE,
                "has lost {:.0%} of its capacity against the others",
            ),
        ]

    def drifts(self) -> list[Symptom]:
        """The cells' plain readings.

        LFP's top is left out: a wide spread there is almost no charge.
        """
        fit = self._fit
        reads = fit.recent_share / APART
        extra, extra_sd = fit.now(unknown.RESISTANCE, unknown.BUSBAR)
        resists, mv = (extra - 2 * extra_sd) / APART_RESISTANCE, 1000 * fit.recent_v
        return [
            Symptom(-reads, -mv, 1000 * APART, "reads {:.0f} mV below the others"),
            Symptom(reads, mv, 1000 * APART, "reads {:.0f} mV above the others"),
            Symptom(
                resists, 1 + extra, 1 + APART_RESISTANCE, "has {:.1f} times the others' resistance"
            ),
        ]

    def _falling(self, least: float) -> Floats:
        """How significantly each cell has fallen since each knot.

        A balancer moves many cells. So the peers' scatter counts only what a balancer cannot
        explain.
        """
        fall, cells = self._fall, len(self._below)
        unexplained = np.minimum(fall.value, self._below)
        ordered = np.sort(np.fmax(unexplained, 0.0))
        peer = max(min(round(QUANTILE * (cells - 1)), cells - 3), 0)
        peers_sd = ordered[:, peer, None] / QUANTILE_SD
        clear = _z_scores(fall, USUAL_LEAK_PER_MONTH * self._months, peers_sd) / CHANGE_SIGMAS
        fast = fall.value / (LEAST_LEAK_PER_MONTH * self._months)
        return np.minimum(clear, np.minimum(unexplained / least, fast))


def _z_scores(
    estimate: CellValues, usual_sd: Floats | float, peers_sd: Floats | None = None
) -> Floats:
    """How far each cell stands from the others, in standard deviations."""
    value, sd = estimate
    peers = value.shape[-1] - 2  # of two cells, neither is the typical one
    if peers_sd is None:
        peers_sd = MAD_TO_SD * median(abs(value))[..., None]
    scatter = (peers * peers_sd**2 + USUAL_CELLS * usual_sd**2) / (peers + USUAL_CELLS)
    return value / np.sqrt(scatter + sd**2)


def _diverging_part(change: CellValues, present: CellValues) -> CellValues:
    """The part of a change that has led away from the others, and not towards them."""
    return change._replace(value=np.minimum(change.value, present.value))


def _change_significance(change: CellValues, usual_sd: float, least: float) -> Floats:
    return np.minimum(_z_scores(change, usual_sd) / CHANGE_SIGMAS, change.value / least)


def _most_significant(significance: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """For each cell, the significance and the size over the span of time that shows it best."""
    best, cells = np.nan_to_num(significance).argmax(0), np.arange(sizes.shape[1])
    return significance[best, cells], sizes[best, cells]

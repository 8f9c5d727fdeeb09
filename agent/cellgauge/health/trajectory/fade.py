"""The forecast from capacity history: when each lower level of capacity will be reached.

A network answers one question, "how many more spans of this history until it has lost x more?",
with a median and a 90% band. Asked for a ladder of losses, it draws the whole curve, for any
threshold of end of life.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel, Field

from cellgauge.health.trajectory.blend import Z_90
from cellgauge.health.trajectory.duty import Duty, DutyRange
from cellgauge.health.trajectory.history import Trend
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

MODEL = "trajectory-history"
ANY_CELL = "any-cell"

SHARES_OF_LOSS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0])
LOSSES_BEYOND_SOH = np.array([0.01, 0.03, 0.06, 0.12])  # the band's lower edge runs past the end
LEAST_LOSS_SOH = 0.0005
MOST_LOG_SPANS = 9.0


class FadeSettings(BaseModel, frozen=True):
    widen: float = Field(1.0, gt=0, le=10)
    """Of the band, so that it held on curves that the network had not seen."""
    duty: DutyRange = DutyRange()


@dataclass(frozen=True, slots=True)
class Fade:
    cycle: float
    level_soh: float
    level_sd_soh: float
    losses_soh: Floats
    """Rising, from the present level."""
    cycles_left: Floats
    """For each loss: early, median, late."""

    def reaches(self, soh: float) -> Floats:
        """The early, median and late cycle at which capacity falls to `soh`."""
        loss = max(self.level_soh - soh, LEAST_LOSS_SOH)
        left = [np.interp(loss, self.losses_soh, column) for column in self.cycles_left.T]
        return self.cycle + np.array(left)

    def through(self, soh: float, cycles: Floats) -> Fade:
        """The same shape, stretched in time to reach `soh` at these three cycles."""
        stretch = (cycles - self.cycle) / (self.reaches(soh) - self.cycle)
        return replace(self, cycles_left=np.sort(self.cycles_left * stretch, axis=1))

    def towards(self, other: Fade, share: float) -> Fade:
        mixed = self.cycles_left ** (1 - share) * other.cycles_left**share
        return replace(self, cycles_left=mixed)

    def soh_at(self, cycles: Floats) -> Floats:
        """Three rows: low, median, high. Past the last loss, each goes on in a straight line."""
        losses, ahead = np.concatenate([[0.0], self.losses_soh]), cycles - self.cycle
        rows = []
        for column in self.cycles_left.T:
            left = np.concatenate([[0.0], column])
            rate = (losses[-1] - losses[-4]) / max(left[-1] - left[-4], 0.01 * left[-1])
            rows.append(np.interp(ahead, left, losses) + rate * np.maximum(ahead - left[-1], 0))
        soh = np.sort(self.level_soh - np.array(rows), axis=0)
        # The network's band holds the error of the present level, but starts from a point.
        margin = Z_90 * self.level_sd_soh
        soh[0], soh[2] = np.minimum(soh[0], soh[1] - margin), np.maximum(soh[2], soh[1] + margin)
        return np.maximum(soh, 0.0)


def ladder(trend: Trend, levels_soh: list[float]) -> Floats:
    """Losses that lead down to the first level, and include the others."""
    losses = np.maximum(trend.level_soh - np.array(levels_soh), LEAST_LOSS_SOH)
    rungs = [losses[0] * SHARES_OF_LOSS, losses[0] + LOSSES_BEYOND_SOH, losses]
    return np.unique(np.maximum(np.concatenate(rungs), LEAST_LOSS_SOH))


def questions(trend: Trend, losses_soh: Floats) -> Floats:
    """The network's input, a row for each loss."""
    rows = np.empty((len(losses_soh), len(trend.inputs) + 2))
    rows[:, :-2] = trend.inputs
    rows[:, -2] = np.log(losses_soh / 0.03) / 2
    rows[:, -1] = losses_soh * 5
    return rows


def read_answers(trend: Trend, losses_soh: Floats, answers: Floats, widen: float) -> Fade:
    """`answers` holds the log of the median in spans, then the band's reach below and above."""
    median, below, above = answers[:, :3].T
    spans = np.column_stack([median - widen * below, median, median + widen * above])
    spans = np.exp(np.clip(spans, -MOST_LOG_SPANS, MOST_LOG_SPANS))
    left = np.maximum.accumulate(spans * trend.span_cycles)
    return Fade(trend.cycle, trend.level_soh, trend.level_sd_soh, losses_soh, left)


def forecast(bundle: Bundle, trend: Trend, losses_soh: Floats) -> tuple[Fade, float]:
    """The fade, and the chance that this history is of the kind that the bundle was trained on."""
    answers = bundle.network(MODEL)(questions(trend, losses_soh))
    widen = bundle.settings(MODEL, FadeSettings).widen
    return read_answers(trend, losses_soh, answers, widen), float(answers[:, 3].mean())


def serves(bundle: Bundle, duty: Duty) -> bool:
    return MODEL in bundle and bundle.settings(MODEL, FadeSettings).duty.covers(duty)

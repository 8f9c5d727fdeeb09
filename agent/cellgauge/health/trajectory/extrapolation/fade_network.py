"""The forecast from capacity history.

A network answers one question, "how many more spans of this history until it has lost x more?",
with a median and a 90% band. Asked for a ladder of losses, it draws the whole curve, for any
threshold of end of life.
"""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from pydantic import BaseModel, Field

from cellgauge.health.trajectory.bands.fade_curve import Fade
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.duty import Duty, DutyRange
from cellgauge.health.trajectory.history.trend import Trend
from cellgauge.health.trajectory.history.wear import Pace, warmth_k
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats
from cellgauge.units import YEAR_DAYS

HISTORY_MODEL = "trajectory-history"

MOST_LOG_SPANS = 9.0
FASTEST_CYCLES_PER_DAY = 30.0  # beyond it the times are no clock, such as those of a table


class FadeSettings(BaseModel, frozen=True):
    widen: float = Field(1.0, gt=0, le=10)
    """Of the band, so that it held on curves that the network had not seen."""
    duty: DutyRange = DutyRange()
    reads_service: bool = False
    """Whether its inputs go on with those of `Service`. A profile's cells saw no service."""


@dataclass(frozen=True, slots=True)
class Service:
    """The life that the capacities were measured in."""

    use: Age
    """Of late, and so from now on."""
    before: Age | None
    """Its age at the first capacity. None if nobody said."""

    def inputs(self, trend: Trend) -> list[float]:
        span, day_cycles, bins = trend.span, trend.day_cycles, trend.bins
        years = max(span.days, span.cycles / FASTEST_CYCLES_PER_DAY) / YEAR_DAYS
        stress = (self.use.stress_days + 0.1) / (self.use.days + 0.1)
        spans_before = self.before.wear(day_cycles) / trend.span_wear if self.before else 0.0
        share_so_far = Pace(day_cycles, span).calendar_share
        return [
            math.log(years) / 2,
            min(years, 1.5),
            math.log(stress),
            share_so_far,
            Pace(day_cycles, self.use).calendar_share - share_so_far,
            float(self.before is not None),
            math.log1p(spans_before) / 2,
            math.log(max(1.01 - trend.level_soh, 0.0) + 0.02),
            math.log(bins.sd_soh @ bins.weights / bins.weights.sum()),
            math.log(fmean(bins.sd_soh[-3:].tolist())),
            math.tanh(warmth_k(bins)[-1] / 10),
        ]


def questions(trend: Trend, losses_soh: Floats, service: Service | None) -> Floats:
    """The network's input, a row for each loss."""
    known = np.concatenate([trend.inputs, service.inputs(trend)]) if service else trend.inputs
    rows = np.empty((len(losses_soh), len(known) + 2))
    rows[:, :-2] = known
    rows[:, -2] = np.log(losses_soh / 0.03) / 2
    rows[:, -1] = losses_soh * 5
    return rows


def ask(bundle: Bundle, trend: Trend, service: Service, losses_soh: Floats) -> tuple[Fade, float]:
    """The fade, and the chance that this history is of the kind that the bundle was trained on."""
    settings = bundle.settings(HISTORY_MODEL, FadeSettings)
    asked = questions(trend, losses_soh, service if settings.reads_service else None)
    median, below, above, chance = bundle.network(HISTORY_MODEL)(asked).T
    below, above = settings.widen * below, settings.widen * above
    log_spans = np.array([median - below, median, median + above]).T
    spans = np.exp(log_spans.clip(-MOST_LOG_SPANS, MOST_LOG_SPANS))
    left = np.maximum.accumulate(spans * trend.span_wear)
    return Fade(trend.level_soh, losses_soh, left), fmean(chance.tolist())


def serves(bundle: Bundle, duty: Duty) -> bool:
    return HISTORY_MODEL in bundle and bundle.settings(HISTORY_MODEL, FadeSettings).duty.covers(
        duty
    )


def is_for_any_cell(bundle: Bundle) -> bool:
    """Such a bundle, given as a profile, takes the place of the shipped one."""
    return HISTORY_MODEL in bundle and bundle.settings(HISTORY_MODEL, FadeSettings).reads_service

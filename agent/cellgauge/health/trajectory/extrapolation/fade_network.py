"""The network that extrapolates a capacity history.

It predicts the wear until a given further loss, as a median and a 90% band. Its unit of wear is the
length of the history. Asked for several losses, it draws the whole curve, and so serves any
threshold of end of life.
"""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from pydantic import BaseModel, Field

from cellgauge.health.trajectory.bands.fade_curve import FadeCurve
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.duty import Duty, DutyRange
from cellgauge.health.trajectory.history.trend import Trend
from cellgauge.health.trajectory.history.wear import Pace, warmth_k
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats
from cellgauge.units import YEAR_DAYS

HISTORY_MODEL = "trajectory-history"

MOST_LOG_SPANS = 9.0
FASTEST_CYCLES_PER_DAY = 30.0  # faster times are made up, as for a table of cycles


class FadeSettings(BaseModel, frozen=True):
    widen: float = Field(1.0, gt=0, le=10)
    """The factor that made the band hold on curves that the network had not seen."""
    duty: DutyRange = DutyRange()
    reads_service: bool = False
    """Whether the network also reads `ServiceConditions`. A profile's network does not."""


@dataclass(frozen=True, slots=True)
class ServiceConditions:
    """The use and the age under which the capacities were measured."""

    use: Age
    """The recent use, which is assumed to go on."""
    before: Age | None
    """The age at the first capacity. None if the owner did not give one."""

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


def network_inputs(trend: Trend, losses_soh: Floats, service: ServiceConditions | None) -> Floats:
    """The network's input, a row for each loss."""
    known = np.concatenate([trend.inputs, service.inputs(trend)]) if service else trend.inputs
    rows = np.empty((len(losses_soh), len(known) + 2))
    rows[:, :-2] = known
    rows[:, -2] = np.log(losses_soh / 0.03) / 2
    rows[:, -1] = losses_soh * 5
    return rows


def predict_fade(
    bundle: Bundle, trend: Trend, service: ServiceConditions, losses_soh: Floats
) -> tuple[FadeCurve, float]:
    """The fade, and the chance that this history is of the kind that the bundle was trained on."""
    settings = bundle.settings(HISTORY_MODEL, FadeSettings)
    inputs = network_inputs(trend, losses_soh, service if settings.reads_service else None)
    median, below, above, chance = bundle.network(HISTORY_MODEL)(inputs).T
    below, above = settings.widen * below, settings.widen * above
    log_spans = np.array([median - below, median, median + above]).T
    spans = np.exp(log_spans.clip(-MOST_LOG_SPANS, MOST_LOG_SPANS))
    left = np.maximum.accumulate(spans * trend.span_wear)
    return FadeCurve(trend.level_soh, losses_soh, left), fmean(chance.tolist())


def covers_duty(bundle: Bundle, duty: Duty) -> bool:
    return HISTORY_MODEL in bundle and bundle.settings(HISTORY_MODEL, FadeSettings).duty.covers(
        duty
    )


def is_for_any_cell(bundle: Bundle) -> bool:
    """Whether the bundle's network is a general one, which replaces the shipped network."""
    return HISTORY_MODEL in bundle and bundle.settings(HISTORY_MODEL, FadeSettings).reads_service

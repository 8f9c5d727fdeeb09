"""What the whole battery loses at rest, by how its voltage falls over days.

This needs one long rest. In daily use, a loss between loads is far more likely a load that the
sensor misses. The sensor's checks deal with that.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Mark
from cellgauge.health.alerts import Finding
from cellgauge.health.cells.alerts import CELL_ALERT_CLEARS_AT, loss_in_words
from cellgauge.health.cells.curve import UNSURE_LEVEL_V, DepthCurve
from cellgauge.health.cells.symptoms import MONTH_DAYS
from cellgauge.health.state import State
from cellgauge.units import DAY_S, HOUR_S

FULLY_RELAXED_S = 8 * HOUR_S
MOST_READINGS = 9
READING_ERROR_V, READING_ERROR_V_PER_K = 0.003, 0.0004
UNSURE_SLOPE = 0.35  # of the curve, which is often only that of the chemistry
LEAST_REST_LOSS = 0.03  # less may be the slow end of the relaxation
FAST_PER_MONTH, LEAD_ACID_FAST_PER_MONTH = 0.1, 0.25  # a BMS's own draw is less
SURE_WITHIN, SURE_PER_MONTH = 0.5, 0.01


class Reading(NamedTuple):
    time_s: float
    voltage_v: float
    odometer_ah: float
    celsius: float


class Rest(State):
    readings: list[Reading] = Field(default_factory=list)
    """Daily readings of the present rest: the first, the latest, and some between."""
    per_month: float | None = None
    """The share of the capacity that is lost a month, by the last rest that could tell."""
    lost: float = 0.0
    """The least that was lost in that rest."""

    def add(self, now: Mark) -> bool:
        """Takes the day's reading. Returns whether the rest is long enough to be measured."""
        readings = self.readings
        if readings and not 0 < now.time_s - readings[-1].time_s < now.rested_s:
            readings.clear()
        if now.rested_s >= FULLY_RELAXED_S:
            readings.append(Reading(now.time_s, now.voltage_v, now.odometer_ah, now.temperature_c))
        if len(readings) > MOST_READINGS:
            times_s = np.array([reading.time_s for reading in readings])
            del readings[1 + int((times_s[2:] - times_s[:-2]).argmin())]
        return len(readings) > 2

    def measure(self, curve: DepthCurve, nominal_ah: float | None) -> None:
        """Relaxation slows down and a leak does not.

        So the slower half of the rest limits the rate.
        """
        first, *between, last = self.readings
        middle = min(between, key=lambda r: abs(2 * r.time_s - first.time_s - last.time_s))
        if not nominal_ah and last.odometer_ah < first.odometer_ah:
            return  # what was drawn is an unknown share
        size_ah = curve.soh * (nominal_ah or math.inf)
        least, lost, most = _lost(first, last, curve, size_ah)
        months = (last.time_s - first.time_s) / (MONTH_DAYS * DAY_S)
        if (most - least) / 2 > max(SURE_WITHIN * lost, SURE_PER_MONTH * months):
            return
        halves = [
            _lost(start, end, curve, size_ah)[1] * MONTH_DAYS * DAY_S / (end.time_s - start.time_s)
            for start, end in ((first, middle), (middle, last))
        ]
        self.per_month, self.lost = max(min(lost / months, 2 * min(halves)), 0.0), least

    def finding(self, ratings: Ratings, active: bool) -> Finding | None:
        limit = LEAD_ACID_FAST_PER_MONTH if ratings.chemistry == "lead-acid" else FAST_PER_MONTH
        per_month = self.per_month or 0.0
        begins = per_month > limit and self.lost > LEAST_REST_LOSS
        if not (per_month > CELL_ALERT_CLEARS_AT * limit if active else begins):
            return None
        message = (
            f"at rest, the battery loses {loss_in_words(per_month, ratings.nominal_ah)} that the "
            "current does not show. That is self-discharge, or a load that the sensor does not "
            "measure: disconnect the battery, and watch its voltage. If that still falls, have it "
            "tested for an internal short, and do not charge it unattended"
        )
        return Finding(message, per_month / limit)


def _lost(start: Reading, end: Reading, curve: DepthCurve, size_ah: float) -> list[float]:
    """The least, likely and greatest loss between two readings, besides what was drawn."""
    unsure_v = READING_ERROR_V + READING_ERROR_V_PER_K * np.nan_to_num(
        abs(end.celsius - start.celsius)
    )
    doubts_v = unsure_v * np.array([-1.0, 0.0, 1.0])
    levels_v = UNSURE_LEVEL_V * np.array([[-1.0], [0.0], [1.0]])
    ends_v = np.array([start.voltage_v + doubts_v + levels_v, end.voltage_v - doubts_v + levels_v])
    before, after = curve.depth(ends_v).clip(0)
    fallen = after - before
    drawn = max(start.odometer_ah - end.odometer_ah, 0.0) / size_ah
    unsure = UNSURE_SLOPE * drawn
    least, likely, most = fallen.min() - unsure, fallen[1, 1], fallen.max() + unsure
    return [float(share - drawn) for share in (least, likely, most)]

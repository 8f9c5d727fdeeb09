"""How the voltage responds to the current, from row to row.

It jumps with each step of current, by the resistance. It drifts in the current's direction while
that flows. Voltages here are shares of the usual voltage, so that a pack is judged like a cell.
"""

import numpy as np

from cellgauge.direction import IDLE_SHARE, RECENT_CURRENT_S, quantile
from cellgauge.gaps import LONGEST_TAPER_S
from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs.placeholders import is_measured

CURRENT_STEP_SHARE = 0.1  # of the largest currents


class Response:
    """The measurements in a window of a log, and the intervals between them."""

    def __init__(self, samples: Samples) -> None:
        is_used = is_measured(samples)
        usual_v = quantile(samples.voltage_v[is_used], 0.5)
        self.is_used = is_used & (samples.voltage_v < 3 * usual_v)
        self.samples = samples[self.is_used]
        self.current_a, self.size_a = self.samples.current_a, abs(self.samples.current_a)
        self.peak_a = quantile(self.size_a[self.size_a > 0], 0.99)
        intervals_s = np.diff(self.samples.time_s).clip(min=0)
        self.is_joined = intervals_s <= LONGEST_TAPER_S
        self.interval_s = np.where(self.is_joined, intervals_s, 0.0)
        self.rise = np.where(self.is_joined, np.diff(self.samples.voltage_v) / usual_v, 0.0)
        self.is_step = self.is_joined & (
            abs(np.diff(self.current_a)) > CURRENT_STEP_SHARE * self.peak_a
        )
        calm = self.rise[~self.is_step]
        resolution = quantile(abs(calm[calm != 0]), 0.0)
        self.noise = max(quantile(abs(np.diff(calm)), 0.5), resolution / 2)

    @property
    def moved_as(self) -> Floats:
        """The charge in the interval before each row, of which the first has none."""
        is_flowing = self.size_a[1:] > IDLE_SHARE * self.peak_a
        return np.where(is_flowing, self.current_a[1:] * self.interval_s, 0.0)

    @property
    def drift_weight(self) -> Floats:
        """1 where the voltage drifts with the current, 0 where it relaxes from a larger one."""
        age = np.cumsum(np.r_[0, self.interval_s]) / RECENT_CURRENT_S
        level = np.log(self.size_a.clip(min=1e-12)) + age
        weight = np.exp(2 * (level - np.maximum.accumulate(level)))
        return np.where(self.size_a > 0, weight, 0.0)[1:]

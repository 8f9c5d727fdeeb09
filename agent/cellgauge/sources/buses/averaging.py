"""Readings, at whatever rate they come, as one sample every so many seconds.

A reading holds until the next one, and for `max_age_s` at most. A sample is the mean over a window
of time. The windows join, so no charge is lost, and ripple averages out instead of aliasing.
Only a new current closes a window: a slow device gives a sample a reading, and a silent one none.
"""

import math
from dataclasses import dataclass

from cellgauge.samples import Samples
from cellgauge.sources.buses.readings import NEEDED, Readings, cell_key

EARLY_SHARE = 0.05  # of a window: a frame that is due at its end may come a little early
LAST_HOLDS_S = 1.0  # the weight of a lone reading, for which no next one sets any
FROZEN_S = 30.0  # SunSpec's heartbeat counts seconds, but a gateway may refresh it less often
DIGITS = 6


@dataclass
class _Mean:
    """The mean of one quantity, weighted by time."""

    max_age_s: float
    keeps_steps: bool = False
    """Give one of the readings, and not their mean."""
    value: float = math.nan
    read_s: float = -math.inf
    counted_s: float = -math.inf
    area: float = 0.0
    weight_s: float = 0.0
    longest: float = math.nan
    longest_s: float = 0.0

    def set(self, time_s: float, value: float) -> None:
        self._count_until(time_s)
        self.value, self.read_s = value, time_s

    def take(self, time_s: float) -> float:
        self._count_until(time_s)
        mean = self.area / self.weight_s if self.weight_s else math.nan
        taken = self.longest if self.keeps_steps else mean
        self.area, self.weight_s, self.longest, self.longest_s = 0.0, 0.0, math.nan, 0.0
        return taken

    def _count_until(self, time_s: float) -> None:
        held_s = min(time_s, self.read_s + self.max_age_s) - self.counted_s
        if held_s > 0 and not math.isnan(self.value):
            self.area += self.value * held_s
            self.weight_s += held_s
            if held_s > self.longest_s:
                self.longest, self.longest_s = self.value, held_s
        self.counted_s = time_s


@dataclass
class Heartbeat:
    """Detects a gateway that goes on serving the last values of a battery that it has lost."""

    has_stopped: bool = False
    _count: float = math.nan
    _changed_s: float = math.inf  # one that never ran is not implemented

    def hear(self, time_s: float, count: float) -> None:
        if abs(count - self._count) > 0:
            self._changed_s = time_s
        self._count, self.has_stopped = count, time_s - self._changed_s > FROZEN_S


class Averager:
    def __init__(self, every_s: float, max_age_s: float, cells: int = 0, sign: int = 1) -> None:
        self._every_s, self._max_age_s, self._sign = every_s, max_age_s, sign
        self._cell_keys = [cell_key(number) for number in range(1, cells + 1)]
        self._cells_seen = 0
        self.heartbeat = Heartbeat()
        self._means: dict[str, _Mean] = {}
        self._due_s: float | None = None  # None while no window is open
        self._current_s, self._step_s = -math.inf, LAST_HOLDS_S

    def add(self, time_s: float, readings: Readings) -> Samples | None:
        """The sample that these readings complete, if any."""
        sample = None
        if time_s < self._current_s - self._every_s:  # the clock was set back
            sample = self.finish()
            self._means.clear()
            self._current_s = -math.inf
        elif time_s - self._current_s > self._max_age_s:
            sample = self.finish()
        if "heartbeat" in readings:
            self.heartbeat.hear(time_s, readings["heartbeat"])
        if "current_a" in readings:
            sample = self._turn_window(time_s) or sample
            # Without a voltage, a current means nothing: Victron then sends 0 A.
            is_void = any(math.isnan(readings.get(key, 0.0)) for key in NEEDED)
            if is_void or self.heartbeat.has_stopped:
                readings = readings | {"current_a": math.nan, "time_s": math.nan}
            else:
                readings = readings | {"time_s": time_s}  # so a sample has its readings' mean time
        for key, value in readings.items():
            if key not in self._means:
                # The SOC's steps and jumps tell how the BMS counts, and a mean would blur them.
                self._means[key] = _Mean(self._max_age_s, keeps_steps=key == "soc_pct")
            self._means[key].set(time_s, value)
        return sample

    def finish(self) -> Samples | None:
        """Close the open window, when nothing more will come."""
        if self._due_s is None:
            return None
        self._due_s = None
        means = {
            key: mean.take(max(mean.read_s, self._current_s) + self._step_s)
            for key, mean in self._means.items()
        }
        return self._sample(means)

    def _turn_window(self, time_s: float) -> Samples | None:
        last_s, self._current_s = self._current_s, time_s
        if self._due_s is None:
            self._take(time_s)  # what came before the first current belongs to no sample
            self._due_s, self._step_s = time_s + self._every_s, LAST_HOLDS_S
            return None
        if time_s > last_s:
            self._step_s = time_s - last_s
        if time_s < self._due_s - EARLY_SHARE * self._every_s:
            return None
        is_on_time = time_s < self._due_s + self._every_s / 2
        self._due_s = (self._due_s if is_on_time else time_s) + self._every_s
        return self._sample(self._take(time_s))

    def _take(self, time_s: float) -> Readings:
        return {key: mean.take(time_s) for key, mean in self._means.items()}

    def _sample(self, means: Readings) -> Samples | None:
        known = {key: round(mean, DIGITS) for key, mean in means.items() if not math.isnan(mean)}
        if not all(key in known for key in NEEDED):
            return None
        # A map lists as many cells as a BMS can have, and a smaller pack leaves the last empty.
        numbers = (n for n, key in enumerate(self._cell_keys, 1) if key in known)
        self._cells_seen = max(self._cells_seen, max(numbers, default=0))
        cells_v = [known.get(key, math.nan) for key in self._cell_keys[: self._cells_seen]]
        return Samples.of(
            known["time_s"],
            known["voltage_v"],
            self._sign * known["current_a"] + 0.0,  # not -0.0
            known.get("temperature_c"),
            known.get("soc_pct"),
            [cells_v] if cells_v else None,
            cell_min_v=known.get("cell_min_v"),
            cell_max_v=known.get("cell_max_v"),
        )

"""Values that arrive apart, put together as samples of one battery.

Equipment sends a poll's values in a burst. A sample is made once the burst is over, never at its
first value: a new voltage beside the old current would read as a false resistance.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.samples import EXTREMES, Floats, lowest_first
from cellgauge.sources.delivery import Delivery, pack_row
from cellgauge.sources.shared_topic import SharedTopic
from cellgauge.sources.source import Notice

BURST_S = 0.5  # a voltage and a current this close together come from one poll
REPEAT_S = 2.5  # the shortest interval at which unchanged values are repeated
OLDEST_DATA_S = 30.0

DATA_AGE = "age_s"  # of the readings, as a bridge tells it that goes on sending old ones
PAIR = ("voltage_v", "current_a")
SPLIT = ("voltage_v", "charge_a", "discharge_a")  # each direction of current has its own sensor
Key = str | int  # a quantity, or a cell's index


class Holding(NamedTuple):
    """How long a value may be joined with others."""

    on_change: bool
    silence_s: float
    max_age_s: Mapping[str, float]
    """The greatest age of a value, by quantity."""
    needed: tuple[str, ...] = PAIR
    cells_apart: bool = False
    """Cell voltages have messages of their own, which may follow the voltage and the current."""
    may_be_shared: bool = False
    """Whether only their topics tell which battery the values belong to."""


class _Held(NamedTuple):
    value: float
    arrived_s: float


class Join:
    def __init__(self, battery: str, holding: Holding, counters: Counter[str]) -> None:
        self.battery = battery
        self.blanks: dict[str, str] = {}
        """What stood in the blanks of its topics: this ties it to a heartbeat or a last will."""
        self.heard_s = -math.inf
        self.online = False
        """The equipment's status topic says so, and its last will would say otherwise."""
        self._counters = counters
        self._on_change, self._silence_s, self._max_age_s, self._needed = holding[:4]
        self._cells_apart = holding.cells_apart
        self._topic = SharedTopic() if holding.may_be_shared else None
        self._part: tuple[float, dict[Key, float]] | None = None
        """The time and values of a sample whose voltage or current is yet to come."""
        self._held: dict[Key, _Held] = {}
        self._burst: set[Key] = set()
        self._burst_arrived_s = self._burst_time_s = 0.0
        self._sampled_s = -math.inf
        self._clock_ahead_s = 0.0  # of the equipment's clock over ours

    @property
    def is_flowing(self) -> bool:
        return any(self._held[key].value for key in self._needed[1:] if key in self._held)

    def notices(self) -> list[Notice]:
        return self._topic.notices(self.battery) if self._topic else []

    def is_silent(self, now_s: float) -> bool:
        return not self.online and abs(now_s - self.heard_s) > self._silence_s

    def is_spent(self, now_s: float) -> bool:
        """Whether nothing that it holds can be used again."""
        too_old = abs(now_s - self.heard_s) > max(self._max_age_s.values())
        return too_old and self.is_silent(now_s) and not self._burst

    def put(self, values: dict[Key, float], time_s: float, now_s: float) -> list[Delivery]:
        """Take one message's values. Gives the samples that are now complete."""
        pair = {key for key in self._needed if key in values}
        another_poll = pair and (pair & self._burst or abs(time_s - self._burst_time_s) > BURST_S)
        done = self.close_burst() if another_poll else self._close_if_over(now_s)
        self._hear(now_s)
        self._held |= {key: _Held(value, now_s) for key, value in values.items()}
        if pair:
            if not self._burst:
                self._burst_arrived_s, self._burst_time_s = now_s, time_s
                self._clock_ahead_s = time_s - now_s
            self._burst |= pair
        is_complete = len(pair) == len(self._needed) and not self._cells_apart
        return done + self.close_burst() if is_complete else done

    def put_timed(self, values: dict[Key, float], time_s: float, now_s: float) -> list[Delivery]:
        """As `put`, where a voltage belongs only with the current that has the same time."""
        if self._part and self._part[0] == time_s:
            values, self._part = combined(self._part[1], values), None
        self._give_up_part()
        if has_pair(values):
            return self.put(values, time_s, now_s)
        self._part, self.heard_s = (time_s, values), now_s
        return []

    def without_unused_cells(self, values: dict[Key, float]) -> dict[Key, float]:
        """A BMS may report more cells than the pack has. Those have never shown a voltage."""
        return {
            key: value
            for key, value in values.items()
            if isinstance(key, str) or value > 0 or key in self._held
        }

    def forget(self, keys: Iterable[Key] | None = None) -> list[Delivery]:
        """Drop these values, or all. Gives the sample that still rested on them."""
        done = self.close_burst()
        for key in list(self._held) if keys is None else keys:
            self._held.pop(key, None)
        return done

    def beat(self, now_s: float) -> list[Delivery]:
        """Takes a heartbeat: the equipment is alive, so its unchanged values still hold."""
        done = self._close_if_over(now_s)
        self._hear(now_s)
        due = self._on_change and not self._burst and abs(now_s - self._sampled_s) >= REPEAT_S
        if due and self._held:
            done += self._sample(now_s + self._clock_ahead_s, now_s)
        return done

    def tick(self, now_s: float) -> list[Delivery]:
        if self.is_silent(now_s):
            self._give_up_part()
        return self.beat(now_s) if self.online else self._close_if_over(now_s)

    def close_burst(self) -> list[Delivery]:
        if not self._burst:
            return []
        self._burst.clear()
        return self._sample(self._burst_time_s, self._burst_arrived_s)

    def _give_up_part(self) -> None:
        if self._part:
            self._counters["missing_value"] += 1
            self._part = None

    def _close_if_over(self, now_s: float) -> list[Delivery]:
        return self.close_burst() if abs(now_s - self._burst_arrived_s) > BURST_S else []

    def _hear(self, now_s: float) -> None:
        if self._on_change and self.is_silent(now_s):
            self._held.clear()  # a change may have gone unheard
        self.heard_s = now_s

    def _sample(self, time_s: float, now_s: float) -> list[Delivery]:
        self._sampled_s = now_s
        voltage_v, current_a, *discharge_a = (self._fresh(key, now_s) for key in self._needed)
        if discharge_a:
            current_a = abs(current_a) - abs(discharge_a[0])
        if math.isnan(voltage_v) or math.isnan(current_a):
            held = [self._held.get(key) for key in self._needed]
            stale = all(each and not math.isnan(each.value) for each in held)
            self._counters["stale_value" if stale else "missing_value"] += 1
            return []
        temperature_c, soc_pct = self._fresh("temperature_c", now_s), self._fresh("soc_pct", now_s)
        if (age := self._held.get(DATA_AGE)) and age.value > self._max_age_s.get(
            DATA_AGE, OLDEST_DATA_S
        ):
            self._counters["stale_value"] += 1
            return []
        if self._topic:
            self._topic.add(voltage_v, current_a, soc_pct)
            if self._topic.is_shared:
                self._counters["shared_state_topic"] += 1
                return []
        row = pack_row(time_s, voltage_v, current_a, temperature_c, soc_pct)
        return [Delivery(self.battery, row, self._cells_v(now_s))]

    def _cells_v(self, now_s: float) -> Floats | None:
        """The listed cells, or else the lowest and highest.

        Once cells were listed, those two are left out, as they would pass for cells 1 and 2.
        """
        numbers = [key for key in self._held if isinstance(key, int)]
        keys: Sequence[Key] = range(max(numbers) + 1) if numbers else EXTREMES
        cells_v = [self._fresh(key, now_s) for key in keys]
        if all(map(math.isnan, cells_v)):
            return None
        return np.array([cells_v]) if numbers else lowest_first(np.array([cells_v]))

    def _fresh(self, key: Key, now_s: float) -> float:
        if (held := self._held.get(key)) is None:
            return math.nan
        fresh = self._on_change or abs(now_s - held.arrived_s) <= self._max_age_s[quantity_of(key)]
        return held.value if fresh else math.nan


def has_pair(values: Mapping[Key, float]) -> bool:
    return not any(math.isnan(values.get(key, math.nan)) for key in PAIR)


def combined(first: dict[Key, float], second: dict[Key, float]) -> dict[Key, float]:
    """Two parts of one sample. Where each direction has a record, the other one's current is 0."""
    values = second | {key: value for key, value in first.items() if not math.isnan(value)}
    if abs(second.get("current_a", 0)) > abs(values.get("current_a", math.inf)):
        values["current_a"] = second["current_a"]
    return first | values


def quantity_of(key: Key) -> str:
    return key if isinstance(key, str) else "cell_voltages_v"

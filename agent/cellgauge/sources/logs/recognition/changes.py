"""A row for each change of each entity, turned into rows of samples.

A value holds until its next change. There is a sample whenever voltage or current changes, and
at least one a minute for as long as the source can be trusted to be alive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.gaps import LONGEST_USUAL_S, NEVER_A_GAP_S
from cellgauge.samples import Floats
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.tables.table import BLOCK_ROWS, Block, Request, Row, Table
from cellgauge.units import DAY_S, HOUR_S

SAME_READING_S = 1.0  # a BMS's values reach the recorder one after another
NO_CURRENT_SHARE = 0.005  # of the largest currents
STILL_SHARE = 0.005  # of the voltage: a frozen sensor wakes with a larger jump
LONGEST_HOLD_S = DAY_S
FEWEST_HOURLY_ROWS = 3


@dataclass(frozen=True)
class Changes:
    """One entity's, in order of time. NaN stands for `unavailable` and the like."""

    time_s: Floats
    values: Floats

    def at(self, time_s: Floats) -> Floats:
        latest = self.time_s.searchsorted(time_s, "right") - 1
        return np.where(latest < 0, np.nan, self.values[latest])

    @property
    def hourly_rows(self) -> int:
        """How many of the first rows stand on the full hour, as long-term statistics do."""
        return int(np.argmax(np.r_[self.time_s % HOUR_S != 0, True]))


class Held(Table):
    """Time, and then a column for each entity.

    The `needed` ones come first: the voltage, and then the current or its two directions.
    """

    def __init__(
        self, header: list[str], entities: Sequence[Changes], needed: int, notes: Notes
    ) -> None:
        self.header, self.entities, self._needed = header, entities, entities[:needed]
        self._tick_s = min(map(_tick_s, self._needed))
        self._lag_s = min(SAME_READING_S, self._tick_s / 4)
        times_s = np.unique(np.concatenate([each.time_s for each in self._needed]))
        times_s = times_s[np.diff(times_s, append=np.inf) > self._lag_s]
        hourly_rows = max(each.hourly_rows for each in self._needed)
        if hourly_rows >= FEWEST_HOURLY_ROWS and not (times_s % HOUR_S).any():
            notes.say(
                "it holds only hourly means, which give totals but no capacity. Export days that "
                "the recorder still has in full, by default the last ten"
            )
            self._times_s, repeats = times_s, np.zeros(len(times_s), int)
        else:
            self._times_s = _after_statistics(times_s, notes)
            repeats = self._repeats(notes)
        self._ends = np.cumsum(repeats + 1)  # the rows up to and with each change

    def rows(self) -> Iterator[Row]:
        yield list(self.header)
        for table in self._tables():
            yield from table.T.tolist()

    def blocks(self, request: Request, notes: Notes) -> Iterator[Block]:
        for table in self._tables():
            yield {column: table[column] for column in request.columns}

    def _tables(self) -> Iterator[Floats]:
        for first in range(0, self._ends[-1], BLOCK_ROWS):
            rows = np.arange(first, min(first + BLOCK_ROWS, self._ends[-1]))
            self.progress = (rows[-1] + 1) / self._ends[-1]
            change = self._ends.searchsorted(rows, "right")
            ahead = self._ends[change] - 1 - rows
            # The last held row lies one tick before the change, so that a step stays a step.
            early_s = np.where(ahead > 0, self._tick_s + (ahead - 1) * NEVER_A_GAP_S, 0.0)
            time_s = self._times_s[change] - early_s
            table = np.array([time_s, *(each.at(time_s + self._lag_s) for each in self.entities)])
            yield table[:, ~np.isnan(table[1 : 1 + len(self._needed)]).any(axis=0)]

    def _repeats(self, notes: Notes) -> Floats:
        """How many held rows go before each change."""
        voltage_v, *flows = (each.at(self._times_s) for each in self._needed)
        size_a = np.abs(flows).sum(axis=0)
        silence_s = np.diff(self._times_s)
        is_up = ~np.isnan(voltage_v + size_a)
        is_idle = size_a[:-1] <= NO_CURRENT_SHARE * np.quantile(np.nan_to_num(size_a), 0.99)
        # A coarse sensor cannot move by less than its last digit.
        steps_v = abs(np.diff(voltage_v))
        finest_v = np.min(steps_v, where=steps_v > 0, initial=np.inf)
        is_digit = (steps_v < 1.5 * finest_v) & (steps_v < 2 * STILL_SHARE * voltage_v[:-1])
        is_still = is_digit | (steps_v <= STILL_SHARE * voltage_v[:-1])
        is_alive = (silence_s <= LONGEST_USUAL_S) | is_idle | is_still
        is_held = is_up[:-1] & is_alive & (silence_s <= LONGEST_HOLD_S)
        notes.say("each value was held until its next change")
        notes.count("spans of unavailable or unknown, left out", (is_up[:-1] & ~is_up[1:]).sum())
        notes.count("long silences, over which no value was held", (is_up[:-1] & ~is_held).sum())
        repeats = np.ceil((silence_s - 1.5 * self._tick_s) / NEVER_A_GAP_S).clip(min=0)
        return np.r_[0, np.where(is_held, repeats, 0)].astype(int)


def _tick_s(changes: Changes) -> float:
    """How often the source is read, as far as its changes show."""
    steps_s = np.diff(np.unique(changes.time_s))
    return min(float(np.quantile(steps_s, 0.25)), NEVER_A_GAP_S) if len(steps_s) else NEVER_A_GAP_S


def _after_statistics(times_s: Floats, notes: Notes) -> Floats:
    """Home Assistant fills the days that it has purged with hourly means, which are no samples."""
    hourly = int(np.argmax(times_s % HOUR_S != 0))
    if hourly < 2:
        return times_s
    notes.count("hourly means from before the recorded states, left out", hourly)
    return times_s[hourly:]

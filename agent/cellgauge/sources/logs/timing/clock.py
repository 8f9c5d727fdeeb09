"""Makes a log's time run forward.

Where it steps back, the rows are one of these:
- copies of rows already read, which are dropped;
- a few strays, after which time goes on from where it was;
- the start of a new step or run, which is joined on.

`features/cleaning_clock.py` tells the same three apart in a stream, but without reading ahead. It
would take each restart of a cycler's clock for a gap, and so cut a charge into its steps. It also
leaves the times as they are, and `inspect` and `export` need them in order.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs.notes import Notes

MOST_STRAYS = 4  # in a row
LOOKAHEAD_ROWS = MOST_STRAYS + 2
REMEMBERED_ROWS = 1 << 17
COMPARED_ROWS = 1024  # at a time
LEAP = 3.0  # an interval this many times the next one is a jump, not a tick

STRAYS = "stray rows out of time order, left out"


class Clock:
    def __init__(self, notes: Notes, *, counts_by_step: bool = False) -> None:
        self._notes, self._counts_by_step = notes, counts_by_step
        self._offset_s, self._latest_s = 0.0, -np.inf
        self._last_s = self._before_last_s = -np.inf  # as written in the file
        self._memory = np.empty((3, 2 * REMEMBERED_ROWS))  # time, voltage, current of this run
        self._remembered = 0

    def mend(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        waiting = Samples.join([])
        for chunk in chunks:
            waiting = Samples.join([waiting, chunk])
            mended, waiting = self._mend(waiting, len(waiting) - LOOKAHEAD_ROWS)
            if len(mended):
                yield mended
        if len(mended := self._mend(waiting, len(waiting))[0]):
            yield mended

    def _mend(self, samples: Samples, stop: int) -> tuple[Samples, Samples]:
        """The mended rows up to about `stop`, and the rows that must wait for more."""
        written = np.array([samples.time_s, samples.voltage_v, samples.current_a])
        times_s = written[0]
        mended_s = np.full(len(samples), np.nan)
        backward = np.r_[np.flatnonzero(np.diff(times_s) < 0) + 1, len(samples) + 1]
        at = 0
        while at < stop:
            if times_s[at] < self._last_s:
                at += self._step_back(written[:, at:], mended_s[at:])
            elif self._is_spike(times_s[at : at + LOOKAHEAD_ROWS]):
                self._notes.count(STRAYS)
                at += 1
            else:  # up to the row before the next step back, which may be a spike
                end = max(min(backward[backward.searchsorted(at, "right")] - 1, stop), at + 1)
                mended_s[at:end] = times_s[at:end] + self._offset_s
                self._accept(written[:, at:end])
                at = end
        is_kept = ~np.isnan(mended_s[:at])
        mended = samples[:at] if is_kept.all() else samples[:at][is_kept]
        # Rounding at a join must not step back either.
        rising_s = np.maximum.accumulate(np.r_[self._latest_s, mended_s[:at][is_kept]])
        mended.rows["time_s"], self._latest_s = rising_s[1:], rising_s[-1]
        return mended, samples[at:]

    def _step_back(self, written: Floats, mended_s: Floats) -> int:
        """Deals with the first row, which lies in the past. Returns how many rows that settled."""
        times_s = written[0, :LOOKAHEAD_ROWS]
        if not self._counts_by_step:
            if copies := self._copies(written[:, :COMPARED_ROWS]):
                self._notes.count("copies of earlier rows, left out", copies)
                return copies
            if self._is_stray(times_s):
                if times_s[0] == 0 or times_s[0] >= self._before_last_s:
                    self._notes.count("times that fell back for a moment, set to the time before")
                    mended_s[0] = self._last_s + self._offset_s
                else:
                    self._notes.count(STRAYS)
                return 1
        self._join(times_s)
        return 0

    def _is_spike(self, times_s: Floats) -> bool:
        """Whether the first row leaps ahead, and the others go on from the row before it."""
        if self._counts_by_step or len(times_s) < 3 or not self._remembered:
            return False
        return bool(self._last_s < times_s[1] and times_s[1:].max() < times_s[0])

    def _is_stray(self, times_s: Floats) -> bool:
        resumed = np.flatnonzero(times_s[: MOST_STRAYS + 1] >= self._last_s)
        if not len(resumed):
            return len(times_s) == 1
        back, onward = times_s[resumed[0] - 1], times_s[resumed[0] :]
        tick_s = onward[1] - onward[0] if len(onward) > 1 else 0.0
        return bool(onward[0] - back > LEAP * tick_s or times_s[0] > LEAP * tick_s)

    def _join(self, times_s: Floats) -> None:
        """A clock that starts again from zero tells the time since; any other took one tick."""
        tick_s = self._last_s - self._before_last_s if self._remembered > 1 else 0.0
        next_tick_s = times_s[1] - times_s[0] if len(times_s) > 1 else 0.0
        is_from_zero = self._counts_by_step or times_s[0] <= LEAP * max(tick_s, next_tick_s)
        since_s = times_s[0] if is_from_zero else min(tick_s, next_tick_s)
        self._offset_s += self._last_s + max(since_s, 0.0) - times_s[0]
        self._last_s = self._before_last_s = -np.inf
        self._remembered = 0
        self._notes.count("restarts of the clock (a new step or run), joined end to end")

    def _accept(self, written: Floats) -> None:
        self._before_last_s = written[0, -2] if written.shape[1] > 1 else self._last_s
        self._last_s = written[0, -1]
        written = written[:, -REMEMBERED_ROWS:]
        start = self._remembered
        if start + written.shape[1] > self._memory.shape[1]:
            self._memory[:, :REMEMBERED_ROWS] = self._memory[:, start - REMEMBERED_ROWS : start]
            start = REMEMBERED_ROWS
        self._remembered = start + written.shape[1]
        self._memory[:, start : self._remembered] = written

    def _copies(self, written: Floats) -> int:
        """How many of the first rows were read before, value for value."""
        memory = self._memory[:, : self._remembered]
        first, end = (memory[0].searchsorted(written[0, 0], side) for side in ("left", "right"))
        for start in range(first, min(end, first + LOOKAHEAD_ROWS)):
            old = memory[:, start : start + written.shape[1]]
            new = written[:, : old.shape[1]]
            is_same = ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=0)
            if is_same[0]:
                return len(is_same) if is_same.all() else int(is_same.argmin())
        return 0

"""Readings that stand on separate rows, put together by time.

A voltage and a current that are each other's nearest are one poll, whichever came first. Merely
holding them would put each new value beside an old one, and the voltage would seem to answer the
wrong current. Any other reading from a row of its own holds until the next of its kind.

Among whole rows, an empty cell is a missing value and stays one.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from cellgauge.gaps import NEVER_A_GAP_S
from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs.carry import Carry
from cellgauge.sources.logs.notes import SKIPPED, Notes

LONGEST_POLL_S = 5.0


class SeparateRows:
    def __init__(self, notes: Notes, *, keeps_empty_rows: bool) -> None:
        self._notes, self._keeps_empty_rows = notes, keeps_empty_rows
        self.are_usual = False
        """In some window, most rows had only one of voltage and current."""
        self._carries: dict[tuple[str, ...], Carry] = defaultdict(Carry)

    def join(self, window: Samples) -> Samples:
        has_voltage, has_current = ~np.isnan(window.voltage_v), ~np.isnan(window.current_a)
        if (is_whole := has_voltage & has_current).all():
            self._carries.clear()
            return window
        is_empty = ~has_voltage & ~has_current
        is_split = bool(np.sum(has_voltage != has_current) > is_whole.sum())
        self.are_usual |= is_split
        voltage_rows, current_rows = _polls(window.time_s, has_voltage, has_current)
        joined = self._held(window, is_whole, is_split)
        joined.rows["voltage_v"][current_rows] = window.voltage_v[voltage_rows]

        is_kept = ~is_empty | (self._keeps_empty_rows and not is_split)
        self._notes.count(SKIPPED, (~is_kept).sum())
        is_kept[voltage_rows] = False
        is_made_whole = ~np.isnan(joined.voltage_v + joined.current_a) & ~is_whole & ~is_empty
        self._notes.count(
            "voltages and currents from separate rows, paired by time",
            (is_made_whole & is_kept).sum(),
        )
        for name in ("voltage_v", "current_a"):
            joined.rows[name][is_empty] = np.nan
        return joined[is_kept]

    def _held(self, window: Samples, is_whole: NDArray[np.bool_], is_split: bool) -> Samples:
        """Fills empty cells with held values.

        If whole rows are the exception, one quantity is just read less often, and so it holds too.
        """
        time_s, rows, cells_v = window.time_s, window.rows.copy(), window.cell_voltages_v
        reach_s = -np.inf
        if is_split and is_whole.sum() > 1:
            reach_s = max(NEVER_A_GAP_S, 2 * float(np.median(np.diff(time_s[is_whole]))))
        until_s = np.where(is_whole, time_s + reach_s, np.inf)
        for name in ("voltage_v", "current_a", "temperature_c", "soc_pct"):
            rows[name] = self._fill(name, rows[name].view(np.float64), time_s, until_s)
        if cells_v is not None and is_whole.mean() < 0.5:
            name = f"{cells_v.shape[1]} cells"
            cells_v = self._fill(name, cells_v, time_s[:, None], until_s[:, None])
        return Samples(rows, cells_v)

    def _fill(self, name: str, values: Floats, time_s: Floats, until_s: Floats) -> Floats:
        """`until_s` is how long the readings of each row hold."""
        is_missing = np.isnan(values)
        held_until_s = self._carries[name, "until"](np.where(is_missing, np.nan, until_s))
        is_held = is_missing & (time_s <= held_until_s)
        return np.where(is_held, self._carries[name, "value"](values), values)


def _polls(
    time_s: Floats, has_voltage: NDArray[np.bool_], has_current: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows of the lone voltages and of the lone currents that go together."""
    rows = np.flatnonzero(has_voltage | has_current)
    kinds = has_voltage[rows].astype(int) - has_current[rows]  # 0 in a whole row
    apart_s = np.where(kinds[:-1] * kinds[1:] < 0, abs(np.diff(time_s[rows])), np.inf)
    # A coarse clock gives ties. Each poll then begins as the first one did.
    apart_s += 1e-4 * (kinds[:-1] != kinds[np.argmax(kinds != 0)] if len(rows) else 0)
    around_s = np.r_[np.inf, apart_s, np.inf]
    is_nearest = (apart_s <= around_s[:-2]) & (apart_s < around_s[2:])
    starts = np.flatnonzero(is_nearest & (apart_s <= LONGEST_POLL_S))
    is_voltage_first = kinds[starts] > 0
    return rows[starts + ~is_voltage_first], rows[starts + is_voltage_first]

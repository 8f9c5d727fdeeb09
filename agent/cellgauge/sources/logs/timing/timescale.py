"""How a log's time column becomes seconds: its spelling, its unit and its order of dates."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge.sources.logs.fields.columns import Columns, scaled
from cellgauge.sources.logs.fields.headings import SCALES, Role
from cellgauge.sources.logs.fields.numbers import is_number
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.options import DateOrder
from cellgauge.sources.logs.tables.table import Block
from cellgauge.sources.logs.timing.times import (
    date_s,
    dates_s,
    duration_s,
    durations_s,
    leaves_order_open,
    states_zone,
)
from cellgauge.sources.logs.timing.zones import zone_named
from cellgauge.units import DAY_S, HIGHEST_TIME_S

# Above these, a time cannot be in a larger unit.
UNIX_UNITS = {"ns": 1e17, "us": 1e14, "ms": HIGHEST_TIME_S}
SERIAL_DAYS = (25569.0, 73051.0)  # 1970 to 2100, as a spreadsheet counts
LONGEST_SERIAL_STEP_DAYS = 0.01
UNIT_TOLERANCE = 1.25
FEWEST_CLOCK_TICKS = 3
SAMPLED_ROWS = 2000
LONGEST_BREAK_AT_MIDNIGHT_S = DAY_S / 2
LATEST_TIME_S = 1e12


class Spelling(Enum):
    NUMBER = auto()
    DURATION = auto()
    DATE = auto()


@dataclass(frozen=True)
class Timescale:
    columns: Columns
    role: Role
    spelling: Spelling
    unit: str = "s"
    origin_s: float = 0.0
    order: DateOrder = "mdy"
    day: "Timescale | None" = None  # a column with the date, beside this time of day

    @cached_property
    def is_local(self) -> bool:
        """Whether these are dates with no zone, which `seconds` gives as if they were UTC."""
        if self.spelling is not Spelling.DATE:
            return self.day is not None or self.origin_s != 0
        layout = self.columns.layout
        return not any(map(states_zone, layout.sample_of(layout.columns[self.role])))

    def seconds(self, block: Block) -> Floats:
        cells = block[self.columns.layout.columns[self.role].position]
        if self.spelling is Spelling.NUMBER:
            values = self.columns.numbers(block, self.role)
        else:
            values = (
                dates_s(cells, self.order) if self.spelling is Spelling.DATE else durations_s(cells)
            )
        with np.errstate(over="ignore"):
            values = scaled(values, self.unit) + self.origin_s
        if self.day:
            values += self.day.seconds(block)
        return np.where(abs(values) < LATEST_TIME_S, values, np.nan)


def find_timescale(columns: Columns, notes: Notes, *, is_in_order: bool = True) -> Timescale:
    layout, options = columns.layout, columns.options
    flag = options.time_unit or ("s" if options.time_scale else None)
    roles = [layout.clock, Role.WALL_CLOCK]
    first = next(columns.blocks(roles, Notes()), None)
    if first is None:
        raise InputError("it has a header but no rows of data: export it again")
    first = {position: cells[:SAMPLED_ROWS] for position, cells in first.items()}
    heading = layout.columns[layout.clock].heading.strip()
    scale = _as_stated(columns, layout.clock, first)
    has_wall = layout.clock is not Role.WALL_CLOCK and Role.WALL_CLOCK in layout.columns
    wall = _as_stated(columns, Role.WALL_CLOCK, first) if has_wall else None
    if scale.spelling is Spelling.DATE:
        scale = _with_date_order(scale, notes)
    elif wall and _is_time_of_day(scale, wall, first):
        scale = replace(scale, day=_with_date_order(wall, notes))
    elif scale.spelling is Spelling.NUMBER and flag:
        scale = replace(scale, unit=flag, origin_s=0.0)
    elif scale.spelling is Spelling.NUMBER:
        stated = layout.columns[layout.clock].unit
        measured = _unit_by_wall_clock(scale, wall, first) if wall else None
        scale = replace(scale, unit=measured or scale.unit)
        if scale.unit != (stated or "s"):
            witness = "the file's wall clock" if measured else "the size of its values"
            notes.say(f"{heading!r} was read in {scale.unit}, as {witness} shows (see --time-unit)")
        elif not stated and not measured:
            notes.say(f"{heading!r} states no unit and was read in s (see --time-unit)")
        if not measured and not layout.vendor.is_cycler and _may_be_serial(scale.seconds(first)):
            raise InputError(
                f"{heading!r} may hold a spreadsheet's serial dates: give --time-unit d or s"
            )
    if is_in_order and _runs_backwards(scale.seconds(first)):
        raise InputError(f"{heading!r} runs backwards: sort the rows from oldest to newest")
    if options.timezone:
        zone_named(options.timezone)
        if not scale.is_local:
            notes.say(f"{heading!r} holds no local dates, so the time zone was not needed")
    return scale


def is_newest_first(columns: Columns) -> bool:
    """Judged by the first rows. No cycler writes so, and its counters would not follow."""
    layout = columns.layout
    clock = layout.columns[layout.clock]
    if layout.vendor.is_cycler or not (cells := layout.sample_of(clock)):
        return False
    first = {clock.position: np.array(cells, object)}
    return _runs_backwards(_as_stated(columns, layout.clock, first).seconds(first))


def _runs_backwards(times_s: Floats) -> bool:
    steps_s = _steps(times_s)
    return bool(len(steps_s) > 2 and np.mean(steps_s < 0) > 0.9)


def _as_stated(columns: Columns, role: Role, first: Block) -> Timescale:
    column = columns.layout.columns[role]
    sample = columns.layout.sample_of(column)
    votes = {
        Spelling.NUMBER: sum(map(is_number, sample)),
        Spelling.DURATION: sum(not math.isnan(duration_s(cell)) for cell in sample),
        Spelling.DATE: sum(
            not (math.isnan(date_s(cell, "dmy")) and math.isnan(date_s(cell, "mdy")))
            for cell in sample
        ),
    }
    scale = Timescale(columns, role, max(votes, key=lambda spelling: votes[spelling]))
    if scale.spelling is Spelling.DATE:
        by_day = replace(scale, order="dmy")
        return max(scale, by_day, key=lambda option: np.isfinite(option.seconds(first)).sum())
    if scale.spelling is Spelling.DURATION:
        return scale
    numbers = columns.numbers(first, role)
    known = numbers[~np.isnan(numbers)]
    typical = np.sort(known)[len(known) // 2] if len(known) else 0.0
    if role is Role.WALL_CLOCK and not column.unit and _are_serial(numbers, longest_step_days=0.9):
        return replace(scale, unit="d", origin_s=-SERIAL_DAYS[0] * DAY_S)
    by_size = next((unit for unit, least in UNIX_UNITS.items() if typical > least), "s")
    return replace(scale, unit=column.unit if column.unit not in ("", "s") else by_size)


def _steps(times: Floats) -> Floats:
    steps = np.diff(times[abs(times) < LATEST_TIME_S])
    return steps[steps != 0]


def _are_serial(numbers: Floats, longest_step_days: float = LONGEST_SERIAL_STEP_DAYS) -> bool:
    steps = _steps(numbers)
    if not len(steps) or np.nanmin(numbers) <= SERIAL_DAYS[0]:
        return False
    return bool(np.nanmax(numbers) < SERIAL_DAYS[1] and np.median(abs(steps)) < longest_step_days)


def _may_be_serial(times_s: Floats) -> bool:
    """Seconds from a fast logger have few decimals; shares of a day have many."""
    return _are_serial(times_s) and bool(np.nanmax(abs(times_s - times_s.round(4))) > 1e-7)


def _is_time_of_day(scale: Timescale, wall: Timescale, first: Block) -> bool:
    if scale.spelling is not Spelling.DURATION or wall.spelling is not Spelling.DATE:
        return False
    is_cycler = scale.columns.layout.vendor.is_cycler
    return not is_cycler and not (wall.seconds(first) % DAY_S > 0).any()


def _unit_by_wall_clock(scale: Timescale, wall: Timescale, first: Block) -> str | None:
    """Compared over many short spans, so that a pause or a reset does not mislead."""
    counted, wall_s = scale.columns.numbers(first, scale.role), wall.seconds(first)
    is_known = np.isfinite(wall_s) & (abs(counted) < 1e30)
    counted, wall_s = counted[is_known], wall_s[is_known]
    ticks = np.flatnonzero(np.diff(wall_s)) + 1
    if len(ticks) < FEWEST_CLOCK_TICKS:
        return None
    reach = min(len(ticks) // FEWEST_CLOCK_TICKS, 8)
    starts, ends = ticks[:-reach], ticks[reach:]
    spans, spans_s = counted[ends] - counted[starts], wall_s[ends] - wall_s[starts]
    for unit in ("s", "ms", "us", "ns", "min", "h", "d"):
        implied_s = spans * SCALES[unit]
        agrees = (implied_s < spans_s * UNIT_TOLERANCE) & (spans_s < implied_s * UNIT_TOLERANCE)
        if agrees.mean() > 0.5:
            return unit
    return None


def _with_date_order(scale: Timescale, notes: Notes) -> Timescale:
    """Reads on until a day above 12, or a log that runs through midnight, settles the order."""
    columns = scale.columns
    if columns.options.date_order:
        return replace(scale, order=columns.options.date_order)
    column = columns.layout.columns[scale.role]
    if not any(map(leaves_order_open, columns.layout.sample_of(column))):
        return scale
    options = [replace(scale, order="dmy"), replace(scale, order="mdy")]
    heading = column.heading.strip()
    least_s = LONGEST_BREAK_AT_MIDNIGHT_S if scale.role is columns.layout.clock else DAY_S
    last, is_one_day = np.full((2, 1), np.nan), True
    for block in columns.blocks([scale.role], Notes()):
        both = np.hstack([last, [option.seconds(block) for option in options]])
        unread = np.isnan(both).sum(axis=1)
        if unread[0] != unread[1]:
            return options[int(unread.argmin())]
        both = both[:, ~np.isnan(both).any(axis=0)]
        if not both.size:
            continue
        steps_s = np.diff(both)[:, np.diff(both[0] // DAY_S) != 0]
        runs_on = np.array([((row > 0) & (row <= least_s)).any() for row in steps_s])
        if runs_on[0] != runs_on[1]:
            return options[int(runs_on.argmax())]
        last, is_one_day = both[:, -1:], is_one_day and not steps_s.size
    if not is_one_day:
        raise InputError(f"{heading!r} has dates such as 01/02/2024: give --date-order dmy or mdy")
    notes.say(f"{heading!r} was read day first, which moves no duration (see --date-order)")
    return options[0]

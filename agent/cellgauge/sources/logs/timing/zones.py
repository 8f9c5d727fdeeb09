"""Local time as Unix time, through the hour that repeats and the hour that is skipped."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge.sources.logs.carry import Carry
from cellgauge.sources.logs.notes import Notes
from cellgauge.units import HOUR_S, MINUTE_S, UNIX_TIMES_S

QUARTER_S = HOUR_S / 4  # every zone changes on a quarter of an hour
JITTER_S = MINUTE_S  # a smaller step back is a late row, and no change of the clocks
USUAL_STEPS = 32  # that tell a log's usual interval
SLACK_INTERVALS = 3.0  # usual intervals, by which a change of the clocks may differ from an hour

# One zone for each widespread rule of daylight saving.
COMMON_RULES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Santiago",
    "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo",
)  # fmt: skip

_OFFSET = re.compile(r"(?:utc|gmt)?([-+])(0?\d|1[0-4]):?([0-5]\d)?")
_EPOCH = datetime(1970, 1, 1)


class LocalTime:
    """Takes one clock's readings in order, a block at a time.

    With no zone they count as UTC, except that a jump of an hour at the very time when clocks
    change is undone.
    """

    def __init__(self, zone: str | None, notes: Notes) -> None:
        self._zone, self._notes = zone_named(zone) if zone else None, notes
        self._recent_s = np.full(USUAL_STEPS + 1, np.nan)
        self._turned_back = Carry()
        self._shift_s = 0.0

    def unix_s(self, local_s: Floats) -> Floats:
        is_known = ~np.isnan(local_s)
        readings_s = np.r_[self._recent_s, local_s[is_known]]
        self._recent_s = readings_s[-len(self._recent_s) :]
        offsets_s = np.zeros(len(local_s))
        if is_known.any():
            zone = self._zone
            offsets_s[is_known] = self._in(zone, readings_s) if zone else self._guessed(readings_s)
        return local_s - offsets_s

    def _in(self, zone: tzinfo, readings_s: Floats) -> Floats:
        local_s, steps_s = readings_s[USUAL_STEPS + 1 :], np.diff(readings_s[USUAL_STEPS - 1 :])
        quarters, which = np.unique(local_s // QUARTER_S, return_inverse=True)
        offsets_s: Floats = np.array([_offsets_s(zone, q) for q in quarters.tolist()])
        first_s, second_s = offsets_s[which, 0], offsets_s[which, 1]
        repeated_s = first_s - second_s
        # An hourly log shows the repeat only as the same time twice.
        stands_still = (steps_s[1:] == 0) & (steps_s[:-1] >= repeated_s)
        turns = (repeated_s > 0) & ((steps_s[1:] < -JITTER_S) | stands_still)
        turned_s = self._turned_back(np.where(turns, local_s, np.nan))
        if (skipped := repeated_s < 0).any():
            self._notes.say(
                f"it has times that {zone} skips in spring. If the logger's clock never changes, "
                f"give --timezone={_as_offset(first_s[skipped][0])}"
            )
        return np.where(abs(local_s - turned_s) < repeated_s, second_s, first_s)

    def _guessed(self, readings_s: Floats) -> Floats:
        steps_s = np.diff(readings_s)
        changes_s = np.zeros(len(steps_s))
        is_jump = abs(abs(steps_s) - HOUR_S) <= HOUR_S / 2
        for at in np.flatnonzero(is_jump[USUAL_STEPS:]) + USUAL_STEPS:
            before_s = abs(steps_s[at - USUAL_STEPS : at])
            usual_s = np.nanmedian(before_s) if np.isfinite(before_s).any() else 0.0
            change_s = np.copysign(HOUR_S, steps_s[at])
            is_one_tick = 0 <= steps_s[at] - change_s <= max(SLACK_INTERVALS * usual_s, JITTER_S)
            if usual_s <= HOUR_S / 2 and is_one_tick and _clocks_change(*readings_s[at : at + 2]):
                changes_s[at] = change_s
                self._notes.say(
                    f"the clock moved by an hour on {_moment(readings_s[at + 1]).date()}, as for "
                    "daylight saving, and that was undone. For true times, name the zone, as in "
                    "--timezone Europe/Rome"
                )
        shifts_s = self._shift_s + np.cumsum(changes_s[USUAL_STEPS:])
        self._shift_s = shifts_s[-1]
        return shifts_s


def zone_named(name: str) -> tzinfo:
    if (zone := _find_zone(name.strip())) is None:
        raise InputError(
            f"the time zone {name!r} is unknown here: give --timezone a name such as Europe/Rome, "
            "or an offset such as +01:00"
        )
    return zone


def is_zone(name: str) -> bool:
    return _find_zone(name) is not None


@lru_cache(maxsize=64)
def _find_zone(name: str) -> tzinfo | None:
    if name.lower() in ("utc", "gmt", "z"):
        return UTC
    if match := _OFFSET.fullmatch(name.lower()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name)
    spelt = _zone_names().get(name.lower().replace(" ", "_"))
    return ZoneInfo(spelt) if spelt else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _clocks_change(before_s: float, after_s: float) -> bool:
    """Whether some common zone moves its clocks that way between two readings."""
    change_s = np.copysign(HOUR_S, after_s - before_s)
    for zone in filter(None, map(_find_zone, COMMON_RULES)):
        before, after = (_offsets_s(zone, time_s // QUARTER_S) for time_s in (before_s, after_s))
        both_exist = before[0] >= before[1] and after[0] >= after[1]
        if both_exist and after[1] - before[0] == change_s:
            return True
    return False


def _offsets_s(zone: tzinfo, quarter: float) -> tuple[float, float]:
    """The UTC offsets at the first and the second pass of a local time.

    In an hour that the clocks skip, the first is the smaller.
    """
    moment = _moment(quarter * QUARTER_S)
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()


def _moment(local_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(local_s, 0.0), UNIX_TIMES_S[1]))


def _as_offset(offset_s: float) -> str:
    hours, minutes = divmod(round(abs(offset_s) / MINUTE_S), 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"

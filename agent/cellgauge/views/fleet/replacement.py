"""When each battery is due, and how many that makes by the end of each quarter."""

from collections.abc import Iterable
from datetime import date, timedelta
from enum import StrEnum
from typing import NamedTuple

from cellgauge.views.fleet.member import Member
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import Level, ruling

YEARS_BY_QUARTER, YEARS_BY_YEAR = 2, 10  # after this one


class Timing(StrEnum):
    WORN_OUT = "now"
    PERHAPS_NOW = "perhaps now"
    """Past its end of life by the best estimate, but not for sure."""
    OVERDUE = "overdue"
    """The forecast's date has passed, and no newer result tells more."""
    DATED = "dated"
    UNDATED = "no date"
    UNKNOWN = "unknown"


ALREADY = {Timing.WORN_OUT: "Now", Timing.PERHAPS_NOW: "Perhaps now", Timing.OVERDUE: "Overdue"}


class Due(NamedTuple):
    timing: Timing
    early: date | None = None
    best: date | None = None
    late: date | None = None
    """The forecast's date and its band."""


class Period(NamedTuple):
    label: str
    members: list[Member]
    """The batteries whose forecast falls in this period."""
    total: int
    """How many batteries are due by its end, those of earlier periods included."""
    fewest: int
    """The same count, if every battery lasts to the late end of its band."""
    most: int


class Plan(NamedTuple):
    periods: list[Period]
    """Only those in which one is due, or may be for the first time."""
    undated: list[Member]
    """Forecast, but with no real clock, or in cycles alone."""
    unknown: list[Member]


def due(standing: Standing, today: date) -> Due:
    """Only the verdict makes it sure that a battery is due now."""
    if ruling(standing).level is Level.WORN_OUT:
        return Due(Timing.WORN_OUT)
    forecast, health = standing.known("trajectory"), standing.health
    if (health and health[1] < standing.eol_soh) or (forecast and forecast["past_eol"]):
        return Due(Timing.PERHAPS_NOW)
    if not forecast:
        return Due(Timing.UNKNOWN)
    days = [forecast.get(f"eol_date{end}") for end in ("_low", "", "_high")]
    if None in days:
        return Due(Timing.UNDATED)
    early, best, late = (date.fromisoformat(str(day)) for day in days)
    return Due(Timing.OVERDUE if best < today else Timing.DATED, early, best, late)


def plan(dues: dict[Member, Due], today: date) -> Plan:
    timed: dict[Timing, list[Member]] = {timing: [] for timing in Timing}
    for member, each in dues.items():
        timed[each.timing].append(member)
    sure = len(timed[Timing.WORN_OUT])
    periods, so_far = [], 0
    for timing, label in ALREADY.items():
        so_far += len(timed[timing])
        if timed[timing]:
            fewest = sure + _by((dues[member].late for member in timed[timing]), today)
            periods.append(Period(label, timed[timing], so_far, fewest, so_far))

    dated = {member: dues[member] for member in timed[Timing.DATED]}
    start, total, most = today, so_far, so_far
    for label, end in _periods(today):
        within = [member for member, each in dated.items() if start <= (each.best or today) < end]
        most_before, most = most, so_far + _by((each.early for each in dated.values()), end)
        start, total = end, total + len(within)
        if within or most > most_before:
            fewest = sure + _by((each.late for each in dues.values()), end)
            periods.append(Period(label, within, total, fewest, most))
    return Plan(periods, timed[Timing.UNDATED], timed[Timing.UNKNOWN])


def quarter(day: date) -> str:
    return f"Q{(day.month + 2) // 3} {day.year}"


def _by(days: Iterable[date | None], end: date) -> int:
    return len([day for day in days if day and day < end])


def _periods(today: date) -> list[tuple[str, date]]:
    """Each with the first day after it. Far off, no band is narrow enough for a quarter."""
    first_whole_year = today.year + YEARS_BY_QUARTER + 1
    last_year = today.year + YEARS_BY_YEAR
    ends = []
    for year in range(today.year, first_whole_year):
        ends += [date(year, 4, 1), date(year, 7, 1), date(year, 10, 1), date(year + 1, 1, 1)]
    quarters = [(quarter(end - timedelta(days=1)), end) for end in ends if end > today]
    years = [(str(year), date(year + 1, 1, 1)) for year in range(first_whole_year, last_year + 1)]
    return [*quarters, *years, (f"After {last_year}", date.max)]

"""The fleet's charts, as shapes for the template to set in SVG.

Matplotlib would take minutes over a thousand batteries, and its pictures hold no links. Places are
percentages of the frame, so that a chart fits any width while its text keeps its size.
"""

import math
from calendar import month_abbr
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from cellgauge.views.fleet.member import Member
from cellgauge.views.summary import life
from cellgauge.views.summary.verdict import HIGHEST_LIKELY_SOH
from cellgauge.views.thinning import thinned

TICK_STEPS = (1, 2, 5, 10, 20)
LEAST_IN_YEARS, MONTH_STEPS, MOST_MONTHS = 4.0, (1, 2, 3, 6, 12), 4
MOST_TICKS, MARGIN = 6, 0.04
HIGHEST_SHOWN_SOH = HIGHEST_LIKELY_SOH + 0.1  # one wrong rating must not flatten the fleet
MOST_DETAILED = 60  # dots, for names, bands and trails to be legible
MOST_DOTS = 1500
TRAIL_POINTS = 24
MOST_NAMED, NAME_LENGTH = 8, 17
NAME_ACROSS, NAME_DOWN = 35.0, 6.0  # the room that one takes on a phone


class Axis(NamedTuple):
    start: float
    """The value at 0%: the left, or the top."""
    end: float
    ticks: list[tuple[float, str]]

    @classmethod
    def over(
        cls, values: Sequence[float], least_span: float, label: Callable[[float], str]
    ) -> Self:
        low, high = min(values), max(values)
        margin = max(MARGIN * (high - low), (least_span - (high - low)) / 2)
        low, high = low - margin, high + margin
        power = 10.0 ** math.floor(math.log10((high - low) / MOST_TICKS))
        step = next(
            power * each for each in TICK_STEPS if (high - low) / (power * each) <= MOST_TICKS
        )
        numbers = range(max(math.ceil(low / step), 0), math.floor(high / step) + 1)
        return cls(low, high, [(number * step, label(number * step)) for number in numbers])

    def upwards(self) -> Self:
        return self._replace(start=self.end, end=self.start)

    def at(self, value: float) -> float:
        return round(100 * (value - self.start) / (self.end - self.start), 1)


class Dot(NamedTuple):
    member: Member
    x: float
    y: float
    low: float
    high: float
    name: str | None = None

    @property
    def is_named_before(self) -> bool:
        return self.x > 100 - NAME_ACROSS

    def name_hits(self, other: Self) -> bool:
        own, its = (d.x - NAME_ACROSS if d.is_named_before else d.x for d in (self, other))
        return abs(own - its) < NAME_ACROSS and abs(self.y - other.y) < NAME_DOWN


@dataclass
class Plot:
    x: Axis
    y: Axis
    x_label: str
    limits: list[float]
    """Each end of life."""
    shapes: list[tuple[str, str]] = field(default_factory=list)
    """A style, and the points of a line or an area."""
    dots: list[Dot] = field(default_factory=list)
    count: int = 0
    """The number of batteries that the dots stand for."""

    @property
    def is_crowded(self) -> bool:
        return len(self.dots) > MOST_DETAILED

    def trace(self, style: str, points: Iterable[Sequence[float]]) -> None:
        self.shapes.append((style, " ".join(f"{self.x.at(x)},{self.y.at(y)}" for x, y in points)))

    def band(self, style: str, rows: list[tuple[float, ...]]) -> None:
        """Each row has a place, then the best, low and high values."""
        lower = [(x, low) for x, _, low, _ in rows]
        upper = [(x, high) for x, _, _, high in rows]
        self.trace(f"{style} area", lower + upper[::-1])
        self.trace(style, [row[:2] for row in rows])


def health_by_cycles(members: list[Member], named: list[Member]) -> Plot | None:
    ages = {member: member.cycles for member in members}
    plot = _scatter(ages, "Cycles", 10.0, named)
    if plot and not plot.is_crowded:
        for member, *_ in plot.dots:
            if trace := member.trace:
                trail = thinned(np.column_stack([trace.cycles, trace.health]), TRAIL_POINTS)
                plot.trace("trail", trail.tolist())
    return plot


def health_by_years(members: list[Member], named: list[Member]) -> Plot | None:
    ages = {m: (m.standing.estimate("trajectory") or {}).get("age_years") for m in members}
    return _scatter(ages, "Years in service", 1.0, named)


def course(member: Member) -> Plot | None:
    """One battery's history, and the near part of its forecast."""
    standing, history = member.standing, member.history
    line = life.timeline(standing, history).near()
    rows = zip(line.past, history.capacities, strict=True)
    nominal_ah = standing.latest.get("capacity", {}).get("nominal_ah")
    if not nominal_ah or len(line.past) + len(line.ahead) < 2:
        return None

    def shares(place: float, values_ah: Sequence[float]) -> tuple[float, ...]:
        return place, *(value_ah / nominal_ah for value_ah in values_ah)

    past = [shares(place, point[1:4]) for place, point in rows]
    ahead = [shares(point.place, point[1:]) for point in line.ahead]
    places, best, low, high = zip(*past, *ahead, strict=True)
    # A far band may reach anywhere, so only the latest one sets the scale.
    latest = len(past) - 1 if past else 0
    y = _health_axis([*best, low[latest], high[latest], standing.eol_soh])
    if line.in_years:
        plot = Plot(_date_axis(places), y, "", [standing.eol_soh])
    else:
        plot = Plot(Axis.over(places, 5.0, "{:,g}".format), y, "Cycle", [standing.eol_soh])
    for style, part in (("past", past), ("ahead", ahead)):
        if part:
            plot.band(style, part)
    return plot


def _scatter(
    ages: dict[Member, float | None], x_label: str, least_span: float, named: list[Member]
) -> Plot | None:
    shown: dict[Member, tuple[float, life.Band]] = {}
    for member, age in ages.items():
        health = member.standing.health
        if health and age is not None and health[1] <= HIGHEST_SHOWN_SOH:
            shown[member] = age, health
    if not shown:
        return None
    limits = sorted({round(member.standing.eol_soh, 3) for member in shown})
    x = Axis.over([0.0, least_span, *(age for age, _ in shown.values())], 0.0, "{:,g}".format)
    y = _health_axis([1.0, *limits, *(health[1] for _, health in shown.values())])
    dots = {}
    for member in thinned(np.array(list(shown), object), MOST_DOTS):
        age, (low, best, high) = shown[member]
        dots[member] = Dot(member, x.at(age), y.at(best), min(y.at(low), 100), max(y.at(high), 0))
    if len(dots) <= MOST_DETAILED:
        _label_dots(dots, named)
    worst_on_top = list(dots.values())[::-1]
    return Plot(x, y, x_label, limits, dots=worst_on_top, count=len(shown))


def _label_dots(dots: dict[Member, Dot], wanted: list[Member]) -> None:
    """Names the wanted dots in order, as far as there is room."""
    taken: list[Dot] = []
    for dot in (dots[member] for member in wanted if member in dots):
        if len(taken) < MOST_NAMED and not any(map(dot.name_hits, taken)):
            name, half = dot.member.name, NAME_LENGTH // 2
            short = name if len(name) <= NAME_LENGTH else f"{name[:half]}…{name[-half:]}"
            dots[dot.member] = dot._replace(name=short)
            taken.append(dot)


def _date_axis(years: Sequence[float]) -> Axis:
    first, last = min(years), max(max(years), min(years) + 0.25)
    if last - first > LEAST_IN_YEARS:
        return Axis.over(years, 4.0, "{:g}".format)
    step = next(each for each in MONTH_STEPS if 12 * (last - first) / each <= MOST_MONTHS)
    months = range(math.ceil(12 * first / step) * step, math.floor(12 * last) + 1, step)
    ticks = [(month / 12, f"{month_abbr[month % 12 + 1]} {month // 12}") for month in months]
    return Axis(first, last, ticks)


def _health_axis(shares: list[float]) -> Axis:
    return Axis.over(shares, 0.06, "{:.0%}".format).upwards()

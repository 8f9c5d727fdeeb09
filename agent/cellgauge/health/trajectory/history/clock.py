"""A battery's two clocks: the cycles that it has run, and the time that has passed.

Calendar time runs through gaps in the samples. It is also kept as stress days. One stress day ages
a battery as much as a day at 25 °C and half charge. Heat and time spent full add more.
"""

from __future__ import annotations

from datetime import UTC, date, datetime, time
from typing import NamedTuple, TypeVar

from pydantic import Field

from cellgauge.features.phases import Exposure
from cellgauge.health.state import State
from cellgauge.samples import Floats
from cellgauge.units import DAY_S, YEAR_DAYS, is_unix

LONGEST_TRUE_PAUSE_S = 5 * YEAR_DAYS * DAY_S  # a longer one is a clock being set
LAST_DATE_S = 253_402_214_400.0  # the end of year 9999

FULL_STRESS = 2.0  # a day spent full counts as this many
ARRHENIUS_LIMITS = (0.05, 20.0)  # about -20 and 90 °C
MARK_DAYS = 45.0

Share = TypeVar("Share", float, Floats)


class Age(NamedTuple):
    """A reading of the clocks, or the distance between two readings."""

    cycles: float = 0.0
    days: float = 0.0
    stress_days: float = 0.0

    def since(self, earlier: Age) -> Age:
        cycles, days, stress_days = earlier
        return Age(self.cycles - cycles, self.days - days, self.stress_days - stress_days)

    def wear(self, day_cycles: float) -> float:
        """Both clocks on one axis, in cycles. A stress day costs as much as `day_cycles` cycles."""
        return self.cycles + day_cycles * self.stress_days


class Clock(State):
    age: Age = Age()
    """Days count from the end of the first sweep."""
    marks: list[Age] = Field(default_factory=list)
    """Earlier ages, as far back as it takes to cover a year."""
    time_s: float | None = None
    latest_s: float | None = None
    """The latest time seen. It is ahead of `time_s` while the source's clock is set back."""
    exposure: Exposure = Exposure()

    def advance(self, time_s: float, cycles: float, exposure: Exposure | None) -> None:
        elapsed_s, exposure = self._elapsed_s(time_s), exposure or self.exposure
        days = elapsed_s / DAY_S
        stress_days = days * _stress_between(self.exposure, exposure, elapsed_s) if days else 0.0
        self.exposure = exposure
        cycles = max(cycles, self.age.cycles)
        self.age = age = Age(cycles, self.age.days + days, self.age.stress_days + stress_days)
        if not self.marks or age.days - self.marks[-1].days >= MARK_DAYS:
            self.marks.append(age)
        while len(self.marks) > 1 and age.days - self.marks[1].days >= YEAR_DAYS:
            del self.marks[0]

    def recent_use(self) -> Age:
        """How far the clocks went in the last year, which holds each season once."""
        oldest, following = [*self.marks, self.age][:2]
        use, step = self.age.since(oldest), following.since(oldest)
        if use.days <= YEAR_DAYS:
            return use
        share = (use.days - YEAR_DAYS) / step.days
        return use.since(Age(*(share * part for part in step)))

    def shift(self, cycles: float) -> None:
        self.age, *self.marks = (
            age._replace(cycles=age.cycles + cycles) for age in (self.age, *self.marks)
        )

    def _elapsed_s(self, time_s: float) -> float:
        before_s, latest_s, self.time_s = self.time_s, self.latest_s, time_s
        if before_s is None or latest_s is None or abs(time_s - before_s) > LONGEST_TRUE_PAUSE_S:
            self.latest_s = time_s
            return 0.0
        self.latest_s = max(latest_s, time_s)
        if time_s >= latest_s:  # time that was counted before a step back is not counted again
            return time_s - latest_s
        return max(time_s - before_s, 0.0)


def stress(heat: Share, full_share: Share) -> Share:
    """Stress days in a day. `heat` is the Arrhenius factor over 25 °C."""
    return heat * (1 + (FULL_STRESS - 1) * full_share)


def _stress_between(before: Exposure, now: Exposure, elapsed_s: float) -> float:
    """Stress days in a day. Time with no samples gets the mean stress of the life so far."""

    def mean(total: str, covered: str, unknown: float) -> float:
        total_s, covered_s = getattr(now, total), getattr(now, covered)
        usual = total_s / covered_s if covered_s > 0 else unknown
        added_s, seen_s = total_s - getattr(before, total), covered_s - getattr(before, covered)
        if seen_s <= 0:
            return usual
        return usual + (added_s - usual * seen_s) / max(elapsed_s, seen_s)

    heat = min(
        max(mean("arrhenius_s", "temperature_s", 1.0), ARRHENIUS_LIMITS[0]), ARRHENIUS_LIMITS[1]
    )
    return stress(heat, min(max(mean("full_s", "observed_s", 0.0), 0.0), 1.0))


def date_after(time_s: float, days: float | None) -> date | None:
    """The UTC date so many days later. None unless `time_s` is Unix time."""
    if days is None or not is_unix(time_s):
        return None
    return datetime.fromtimestamp(min(max(time_s + days * DAY_S, 0), LAST_DATE_S), UTC).date()


def days_until(day: date, time_s: float) -> float | None:
    """The days until the start of that day. None unless `time_s` is Unix time."""
    if not is_unix(time_s):
        return None
    return (datetime.combine(day, time(), UTC).timestamp() - time_s) / DAY_S

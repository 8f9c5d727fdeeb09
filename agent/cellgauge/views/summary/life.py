"""The forecast of end of life, in words. Where the clock is real, years and a date come first.

Results stored by an earlier release lack some fields, so those are read with `get`.
"""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

from cellgauge.units import DAY_S, HIGHEST_CHANCE, YEAR_DAYS, is_unix
from cellgauge.views.summary.fact import Fact, by_model
from cellgauge.views.summary.history import PlottedHistory
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.words import count, sentence

LIFE_HEADING = "Life left"
LEAST_YEARS, LEAST_MONTHS = 1.5, 3.0  # less than that is given in the next smaller unit
LEAST_DAYS_FOR_YEARS = 90.0
MOST_SPANS_AHEAD = 2.0  # of the history, where both share an axis

Band = tuple[float, float, float]
"""Low, best, high."""


class Ahead(NamedTuple):
    place: float
    capacity_ah: float
    low_ah: float
    high_ah: float


class Timeline(NamedTuple):
    """A battery's past and forecast along one axis, to be drawn."""

    in_years: bool
    """Then the axis holds years such as 2031.5, and otherwise cycles."""
    past: list[float]
    """The place on the axis of each of the history's capacities."""
    ahead: list[Ahead]

    def near(self) -> "Timeline":
        """With only so much of the forecast that the history is no sliver beside it."""
        if len(self.past) < 2 or len(self.ahead) < 2:
            return self
        last = self.ahead[0].place + MOST_SPANS_AHEAD * (self.past[-1] - self.past[0])
        kept = [point for point in self.ahead if point.place <= last]
        for before, after in pairwise(self.ahead):
            if before.place <= last < after.place:
                share = (last - before.place) / (after.place - before.place)
                kept.append(
                    Ahead(*(a + share * (b - a) for a, b in zip(before, after, strict=True)))
                )
        return self._replace(ahead=kept)


def cycles_left(forecast: Message) -> Band | None:
    if forecast["eol_cycle"] is None:
        return None
    ends = (forecast[key] for key in ("eol_low", "eol_cycle", "eol_high"))
    low, best, high = (max(end - forecast["cycles"], 0.0) for end in ends)
    return low, best, high


def days_left(forecast: Message) -> Band | None:
    """Only where time is the better measure: on a real clock, or for want of cycles."""
    if forecast.get("remaining_days_low") is None:
        return None
    low, best, high = (forecast[f"remaining_days{end}"] for end in ("_low", "", "_high"))
    if forecast["eol_date"] or forecast["eol_cycle"] is None or best >= LEAST_YEARS * YEAR_DAYS:
        return low, best, high
    return None


def sentences(standing: Standing) -> list[str]:
    forecast, health = standing.known("trajectory"), standing.health
    if not forecast or not health:
        return []
    if forecast["past_eol"]:
        if forecast["reason"]:
            return ["It was already past its end of life when it was first seen."]
        reached = "reached" if health[2] < standing.eol_soh else "may have reached"
        return [f"It {reached} its end of life {_when_spent(forecast)}."]
    if health[2] < standing.eol_soh:
        return []  # the forecast is older than this capacity
    said = [_expectation(forecast)]
    if forecast.get("warranty_probability") is not None:
        said.append(f"The chance is {_warranty(forecast)}.")
    return said


def caveats(standing: Standing) -> list[str]:
    forecast = standing.known("trajectory")
    if not forecast or forecast["past_eol"] or not forecast["reason"]:
        return []
    return [sentence(f"the forecast {forecast['reason']}")]


def answer(standing: Standing) -> Fact:
    """How long it lasts, in a few words."""
    forecast, health = standing.known("trajectory"), standing.health
    if health and health[2] < standing.eol_soh:
        return Fact("Lasts", "Past its end", f"That is at {standing.eol_soh:.0%} of its rating.")
    if not forecast:
        needed = (standing.estimate("trajectory") or {}).get("needed_cycles")
        return Fact(
            "Lasts", "Not yet known", f"In about {count(needed, 'cycle')}." if needed else ""
        )
    days, cycles = days_left(forecast), cycles_left(forecast)
    if forecast["past_eol"] or not (days or cycles or (0, 0, 0))[1]:
        value, basis = "May be at its end", ""
    elif days:
        value, basis = span(days[1]), f"Likely {spans(days[0], days[2])}."
    else:
        assert cycles
        value, basis = count(cycles[1], "cycle"), f"Likely {cycles[0]:,.0f} to {cycles[2]:,.0f}."
    if (chance := forecast.get("warranty_probability")) is not None:
        basis += f" Chance to keep its warranty: {odds(chance)}."
    return Fact("Lasts", value, basis.strip())


def odds(chance: float) -> str:
    limit = " or more" if chance >= HIGHEST_CHANCE else ""
    limit = " or less" if round(1 - chance, 3) >= HIGHEST_CHANCE else limit
    return f"{chance:.0%}{limit}"


def left(standing: Standing) -> str | None:
    """The life left, for a row of the fleet's table."""
    if not (forecast := standing.known("trajectory")):
        return None
    if days := days_left(forecast):
        (low, best, high), unit = _in_unit(days)
        return f"{best} {unit} ({low}-{high})"
    if (cycles := cycles_left(forecast)) and cycles[2] >= 0.5 and not forecast["past_eol"]:
        return f"{count(cycles[1], 'cycle')} ({cycles[0]:.0f}-{cycles[2]:.0f})"
    return "none"


def facts(standing: Standing) -> list[Fact]:
    found, latest = [_forecast(standing)], standing.estimate("trajectory") or {}
    if latest.get("warranty_probability") is not None:
        basis = "From the forecast. It is an estimate, and no test for a claim."
        found.append(Fact("Warranty", _warranty(latest), basis))
    elif latest.get("warranty_reason"):
        found.append(Fact("Warranty", "unknown", sentence(latest["warranty_reason"])))
    return found


def timeline(standing: Standing, history: PlottedHistory) -> Timeline:
    forecast = standing.known("trajectory")
    curve = (forecast["curve"] or []) if forecast and not forecast["past_eol"] else []
    times_s = [point.time_s for point in history.capacities]
    dated = all(map(is_unix, times_s or [forecast["time_s"] if forecast else 0.0]))
    days = days_left(forecast) if forecast else None
    watched_days = (times_s[-1] - times_s[0]) / DAY_S if dated and times_s else 0.0
    # An older result's curve has no days, and a test of some weeks reads better in cycles.
    long = watched_days + (days[1] if days else 0.0) >= LEAST_DAYS_FOR_YEARS
    timed = all(point.get("days") is not None for point in curve)
    in_years = dated and timed and (long or any(point["cycle"] is None for point in curve))

    if in_years:
        past = [_year(time_s) for time_s in times_s]
        now = _year(forecast["time_s"]) if forecast else past[-1]
        places = [now + point["days"] / YEAR_DAYS for point in curve]
    else:
        past = [point.age for point in history.capacities]
        places = [point["cycle"] for point in curve if point["cycle"] is not None]
    points = zip(places, curve, strict=False)
    ahead = [Ahead(at, each["capacity_ah"], each["low_ah"], each["high_ah"]) for at, each in points]
    return Timeline(in_years, past, ahead)


def _forecast(standing: Standing) -> Fact:
    if not (forecast := standing.known("trajectory")):
        return Fact("End of life", "unknown", sentence(standing.why_unknown("trajectory")))
    if forecast["past_eol"] and forecast["reason"]:
        return Fact("End of life", "before it was first seen", "Its first capacity was below it.")
    parts = []
    if forecast.get("past_eol_date"):
        parts.append(_month(forecast["past_eol_date"]))
    elif forecast["eol_date"]:
        low, best, high = (_month(forecast[f"eol_date{end}"]) for end in ("_low", "", "_high"))
        parts.append(f"{best} (90% band {low} to {high})")
    elif (days := days_left(forecast)) and not forecast["past_eol"]:
        parts.append(f"in {span(days[1])} (90% band {spans(days[0], days[2])})")
    if forecast["eol_cycle"] is not None:
        band = f"90% band {forecast['eol_low']:,.0f} to {forecast['eol_high']:,.0f}"
        parts.append(f"cycle {forecast['eol_cycle']:,.0f} ({band})")
    value = ", at ".join(parts)
    if forecast["past_eol"]:
        return Fact("End of life", value, "Already passed: read from its capacity history.")
    method = (forecast["method"] or "").replace("+", " and ")
    counted = "" if standing.is_age_known else " Cycles count from when it was first seen."
    basis = (
        f"Forecast at cycle {forecast['cycles']:,.0f} by the method {method}{by_model(forecast)}."
    )
    return Fact("End of life", value, f"{basis}{counted} It holds if the use stays as it has been.")


def _expectation(forecast: Message) -> str:
    cycles = cycles_left(forecast)
    if days := days_left(forecast):
        best, unit = span(days[1]).split()
        text = f"Expect about {best} more {unit} (likely {spans(days[0], days[2])})"
        if forecast["eol_date"]:
            text += f", until {_month(forecast['eol_date'])}"
        return (
            f"{text}, or {count(cycles[1], 'cycle')} at its recent use." if cycles else f"{text}."
        )
    assert cycles
    text = f"Expect about {count(cycles[1], 'more cycle')}"
    text += f" (likely {cycles[0]:,.0f} to {cycles[2]:,.0f})"
    if remaining := forecast["remaining_days"]:
        (_, best, _), unit = _in_unit((remaining, remaining, remaining))
        text += f", or {best} {unit} at its recent use"
    return f"{text}."


def _when_spent(forecast: Message) -> str:
    cycle = f"cycle {forecast['eol_cycle']:,.0f}"
    day = forecast.get("past_eol_date")
    return f"in about {_month(day)}, at {cycle}" if day else f"at about {cycle}"


def _warranty(forecast: Message) -> str:
    return (
        f"{odds(forecast['warranty_probability'])} that it is above "
        f"{100 * forecast['warranty_soh']:.4g}% on {forecast['warranty_until']}"
    )


def span(days: float) -> str:
    (_, value, _), unit = _in_unit((days, days, days))
    return f"{value} {unit}"


def spans(low_days: float, high_days: float) -> str:
    """Each in its own unit, which is said once if they share it."""
    (low, low_unit), high = span(low_days).split(), span(high_days)
    if low_days < 1 < high_days:
        return f"none to {high}"
    return f"{low} to {high}" if high.endswith(low_unit) else f"{low} {low_unit} to {high}"


def _in_unit(days: Band) -> tuple[list[str], str]:
    """All three in the unit that suits the middle one."""
    years = [value / YEAR_DAYS for value in days]
    if years[1] >= LEAST_YEARS:
        return [f"{value:.1f}" if value < 10 else f"{value:.0f}" for value in years], "years"
    if 12 * years[1] >= LEAST_MONTHS:
        return [f"{12 * value:.0f}" for value in years], "months"
    return [f"{value:.1f}" if value < 2 else f"{value:.0f}" for value in days], "days"


def _month(day: str) -> str:
    return date.fromisoformat(day).strftime("%B %Y")


def _year(time_s: float) -> float:
    return 1970 + time_s / DAY_S / YEAR_DAYS

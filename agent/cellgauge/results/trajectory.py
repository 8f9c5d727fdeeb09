from datetime import date
from typing import Annotated, Literal

from pydantic import PlainSerializer

from cellgauge.results.base import Estimate, Part

# Text in every encoding: MessagePack has no dates.
Day = Annotated[date, PlainSerializer(date.isoformat, return_type=str)]


class CurvePoint(Part):
    cycle: float | None
    """Null where `eol_cycle` is."""
    days: float | None = None
    """After the result's `time_s`."""
    capacity_ah: float
    low_ah: float
    """Lower end of the 90% band."""
    high_ah: float


class TrajectoryResult(Estimate):
    """Sent at least every 10 cycles: when the capacity will fall to the end of life."""

    kind: Literal["trajectory"] = "trajectory"
    cycles: float
    """The battery's age. The other cycles are on the same count."""
    eol_capacity_ah: float | None = None
    """The capacity that counts as end of life."""
    past_eol: bool | None = None
    """If true, `eol_cycle` is when it got there."""
    eol_cycle: float | None = None
    """Also null in a first forecast from a date or a calendar life, until the use is known."""
    eol_low: float | None = None
    """Early end of the 90% band."""
    eol_high: float | None = None
    remaining_cycles: float | None = None
    remaining_days: float | None = None
    """If the use, the heat and the time spent full stay as they were over the last year."""
    remaining_days_low: float | None = None
    remaining_days_high: float | None = None
    remaining_years: float | None = None
    age_years: float | None = None
    """Since the configured `in_service`."""
    eol_date: Day | None = None
    """YYYY-MM-DD in UTC. Null unless `time_s` is Unix time, and once past end of life."""
    eol_date_low: Day | None = None
    eol_date_high: Day | None = None
    past_eol_date: Day | None = None
    """Once past end of life: about when it got there."""
    warranty_until: Day | None = None
    warranty_soh: float | None = None
    warranty_probability: float | None = None
    """That the health is still above `warranty_soh` on `warranty_until`. From 0.01 to 0.99."""
    warranty_reason: str | None = None
    """Why a configured warranty has no probability."""
    needed_cycles: int | None = None
    """While `unknown` for lack of history: about how many more cycles it takes."""
    curve: list[CurvePoint] | None = None
    """The capacity from now until a little past `eol_cycle`."""

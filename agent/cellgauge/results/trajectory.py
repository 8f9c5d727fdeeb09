from datetime import date
from typing import Annotated, Literal

from pydantic import PlainSerializer

from cellgauge.results.base import Estimate, Part

# Text in every encoding: MessagePack has no dates.
Day = Annotated[date, PlainSerializer(date.isoformat, return_type=str)]


class CurvePoint(Part):
    cycle: float | None
    days: float | None = None
    """Its age then, and the days from now."""

    capacity_ah: float
    low_ah: float
    high_ah: float
    """With its band."""


class TrajectoryResult(Estimate):
    """The forecast. Sent at least every 10 cycles, and with each capacity if seldom cycled."""

    kind: Literal["trajectory"] = "trajectory"

    cycles: float
    """Its age."""
    eol_capacity_ah: float | None = None
    """The capacity that counts as end of life."""
    past_eol: bool | None = None
    """If true, `eol_cycle` is when it got there."""

    eol_cycle: float | None = None
    eol_low: float | None = None
    eol_high: float | None = None
    remaining_cycles: float | None = None
    """End of life in cycles, its band, and those left. A first forecast may lack these, or the
    days."""

    remaining_days: float | None = None
    remaining_days_low: float | None = None
    remaining_days_high: float | None = None
    remaining_years: float | None = None
    """If use and heat stay as over the last year."""

    age_years: float | None = None
    """Since `in_service`."""

    eol_date: Day | None = None
    eol_date_low: Day | None = None
    eol_date_high: Day | None = None
    """In UTC. Null without Unix time, and once past."""

    past_eol_date: Day | None = None
    """About when it got there."""

    warranty_until: Day | None = None
    warranty_soh: float | None = None
    warranty_probability: float | None = None
    """The chance, from 0.01 to 0.99, of that health on that date."""

    warranty_reason: str | None = None
    """Why a warranty has no probability."""
    needed_cycles: int | None = None
    """While `unknown`: about how many more it takes."""
    curve: list[CurvePoint] | None = None
    """The capacity from now until past the end of life."""

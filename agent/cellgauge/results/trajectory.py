from typing import Literal

from cellgauge.results.base import Estimate, Part


class CurvePoint(Part):
    cycle: float
    capacity_ah: float
    low_ah: float
    high_ah: float


class TrajectoryResult(Estimate):
    """Sent at least every 10 cycles."""

    kind: Literal["trajectory"] = "trajectory"
    cycles: float
    eol_cycle: float | None = None
    eol_low: float | None = None
    eol_high: float | None = None
    remaining_cycles: float | None = None
    curve: list[CurvePoint] | None = None

from typing import Literal

from cellgauge.results.base import Estimate, Part


class MethodEstimate(Part):
    """What one method made of this charge or discharge alone."""

    method: str
    """`counted_discharge`, `counted_charge`, `bms_soc`, `fragment` or `tail`."""
    status: Literal["ok", "unknown"]
    reason: str | None = None
    model: str | None = None
    capacity_ah: float | None = None
    low_ah: float | None = None
    high_ah: float | None = None


class CapacityResult(Estimate):
    """Sent after each charge and each counted discharge: all methods and the history, fused."""

    kind: Literal["capacity"] = "capacity"
    capacity_ah: float | None = None
    low_ah: float | None = None
    """Lower end of the 90% band."""
    high_ah: float | None = None
    soh: float | None = None
    """Capacity as a share of nominal."""
    nominal_ah: float | None = None
    cycles: float | None = None
    """The battery's age: each charge as a share of the capacity at that time, added up."""
    after: Literal["charge", "discharge"]
    estimates: list[MethodEstimate]

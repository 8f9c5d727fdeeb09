from typing import Literal

from cellgauge.results.base import Estimate

Grade = Literal["low", "normal", "high"]


class GradeResult(Estimate):
    """Sent early in life, and again as evidence grows."""

    kind: Literal["grade"] = "grade"
    grade: Grade | None = None
    probabilities: dict[Grade, float] | None = None
    recheck: bool | None = None

from typing import Literal

from cellgauge.results.base import Estimate

Grade = Literal["low", "normal", "high"]
GRADES: tuple[Grade, ...] = ("low", "normal", "high")


class GradeResult(Estimate):
    """Sent early in life, and again as evidence grows."""

    kind: Literal["grade"] = "grade"
    grade: Grade | None = None
    """The grade whose probability stands highest above its share of the population."""
    probabilities: dict[Grade, float] | None = None
    recheck: bool | None = None
    """Whether a risky grade is likely enough that inspection costs less than the risk."""
    cycle: int | None = None
    """The last cycle that the grade rests on."""
    population: str | None = None
    """The cells that the grade is relative to."""
    low_below_cycles: float | None = None
    """The life under which a cell of that population is `low`. Null for grades by batch."""
    high_above_cycles: float | None = None
    informative: bool | None = None
    """False if the grader did no better than the class shares. The status is then `unknown`."""

from typing import Literal

from cellgauge.results.base import Estimate

Grade = Literal["low", "normal", "high"]
GRADES: tuple[Grade, ...] = ("low", "normal", "high")


class GradeResult(Estimate):
    """Sent early in life, and again as evidence grows."""

    kind: Literal["grade"] = "grade"

    grade: Grade | None = None
    """The life whose probability stands highest above its share of the population."""
    probabilities: dict[Grade, float] | None = None
    """By grade."""
    recheck: bool | None = None
    """Whether inspection costs less than the risk."""
    cycle: int | None = None
    """The last that it rests on."""
    population: str | None = None
    """The cells that it is relative to."""

    low_below_cycles: float | None = None
    high_above_cycles: float | None = None
    """The lives that part the grades. Null for grades by batch."""

    informative: bool | None = None
    """False, and `unknown`, if the grader does no better than guessing."""

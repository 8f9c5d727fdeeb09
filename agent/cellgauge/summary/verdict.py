"""Is the battery good? The one place that says so.

It is worn out only if the whole band lies below the end of life, and good only if the whole band
lies above it and nothing else speaks against it.
"""

from dataclasses import dataclass
from enum import StrEnum

from cellgauge.summary import life
from cellgauge.summary.standing import Standing
from cellgauge.summary.words import amp_hours, sentence

NEAR_END_SOH = 0.02  # above the end of life
HIGHEST_LIKELY_SOH = 1.2


class Level(StrEnum):
    """Worst first."""

    WORN_OUT = "worn out"
    CHECK = "check"
    UNKNOWN = "unknown"
    GOOD = "good"


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    details: tuple[str, ...]
    """Whole sentences."""

    def __str__(self) -> str:
        return " ".join((self.headline, *self.details))


def judge(standing: Standing) -> Verdict:
    level, headline = _level(standing)
    details = [*_capacity(standing), *life.sentences(standing)]
    if is_at_risk(standing):
        details.append("Its first cycles looked like those of a short-lived cell: inspect it.")
    details += [sentence(alert["message"]) for alert in standing.warnings]
    return Verdict(level, headline, tuple(dict.fromkeys(details)))


def is_at_risk(standing: Standing) -> bool:
    """By its grade, which says nothing more once the battery has outlived the short-lived."""
    grade = standing.known("grade")
    if not grade or grade["informative"] is False:
        return False
    cycles = standing.latest.get("capacity", {}).get("cycles") or 0
    outlived = grade["low_below_cycles"] is not None and cycles > grade["low_below_cycles"]
    return not outlived and grade["grade"] == "low"


def _level(standing: Standing) -> tuple[Level, str]:
    if (health := standing.health) is None:
        if standing.warnings:
            return Level.CHECK, "Needs a check. There is an alert, and its health is unknown."
        if standing.known("capacity"):
            return Level.UNKNOWN, "Health unknown. There is a capacity, but no rating to judge it."
        return Level.UNKNOWN, "Health unknown. There is no capacity to judge."
    (low, best, high), eol_soh = health, standing.eol_soh
    if high < eol_soh:
        return Level.WORN_OUT, "Worn out. It is past its end of life."
    if low <= eol_soh:
        return Level.CHECK, "Borderline. It may or may not have reached its end of life."
    if low > HIGHEST_LIKELY_SOH:
        return Level.CHECK, "Check the ratings. It holds far more than it is rated for."
    if best < eol_soh + NEAR_END_SOH or life.is_nearly_spent(standing):
        return Level.CHECK, "Near its end of life. Plan its replacement."
    if standing.warnings or is_at_risk(standing):
        return Level.CHECK, "Needs a check, though its capacity is still good."
    return Level.GOOD, "Good. It is clear of its end of life."


def _capacity(standing: Standing) -> list[str]:
    if not (capacity := standing.known("capacity")):
        return [sentence(standing.why_unknown("capacity"))]
    holds = f"It holds {amp_hours(capacity['capacity_ah'])}"
    if health := standing.health:
        low, best, high = health
        holds += (
            f", {best:.1%} of its rated {capacity['nominal_ah']:g} Ah (likely {low:.1%} to "
            f"{high:.1%}); end of life is at {100 * standing.eol_soh:.4g}%."
        )
    else:
        holds += f" (likely {amp_hours(capacity['low_ah'], capacity['high_ah'])})."
    if "bms_soc" in (capacity["method"] or ""):
        return [holds, "That rests on the BMS's own state of charge, and is only as good as that."]
    return [holds]

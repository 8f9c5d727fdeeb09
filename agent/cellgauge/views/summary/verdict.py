"""Is the battery good? The one place that says so.

It is worn out only if the whole band lies below the end of life, and good only if the whole band
lies above it and nothing else speaks against it. A wide band rests on corrections, which err with
heavy tails, so beyond 2 points it counts double. Both need evidence of our own: the BMS's SOC
gives neither. A swing of charge that alone clears the end of life is enough for good.
"""

from dataclasses import dataclass
from enum import StrEnum

from cellgauge.views.summary import life
from cellgauge.views.summary.standing import Standing
from cellgauge.views.words import amp_hours, sentence

NARROW_SOH = 0.02
NEAR_END_SOH = 0.02  # above the end of life
HIGHEST_LIKELY_SOH = 1.2
FAR_TOO_MUCH = "Check the ratings. It holds far more than it is rated for."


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
    said = " ".join(details).lower()
    details += [
        sentence(alert["message"])
        for alert in standing.warnings
        if alert["message"].lower() not in said
    ]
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
    health, eol_soh = standing.health, standing.eol_soh
    if health is None or standing.rests_on_bms:
        return _level_without_our_own(standing)
    low, best, high = health
    if high + _caution(high - best) < eol_soh:
        return _level_below(standing, high)
    if high < eol_soh:
        return Level.CHECK, "Probably worn out. It is too close to its end of life to be sure."
    floor = None if standing.is_provisional else standing.share_of_nominal("at_least_ah")
    if max(low - _caution(best - low), floor or 0.0) <= eol_soh:
        return Level.CHECK, "Borderline. It may or may not have reached its end of life."
    if low > HIGHEST_LIKELY_SOH:
        return Level.CHECK, FAR_TOO_MUCH
    if best < eol_soh + NEAR_END_SOH or life.is_nearly_spent(standing):
        return Level.CHECK, "Near its end of life. Plan its replacement."
    return _good(standing, "Good. It is clear of its end of life.")


def _caution(half_band: float) -> float:
    return max(half_band - NARROW_SOH, 0.0)


def _level_below(standing: Standing, high: float) -> tuple[Level, str]:
    if standing.is_provisional:
        return Level.CHECK, "May be worn out. That rests on one doubtful cycle: run a second."
    gain = standing.share_of_nominal("balancing_ah")
    if "cell_imbalance" in standing.alerts and (gain is None or high + gain > standing.eol_soh):
        return Level.CHECK, "Out of balance. Balanced, it may be clear of its end of life."
    return Level.WORN_OUT, "Worn out. It is past its end of life."


def _level_without_our_own(standing: Standing) -> tuple[Level, str]:
    floor, health = standing.share_of_nominal("at_least_ah") or 0.0, standing.health
    if floor > HIGHEST_LIKELY_SOH:
        return Level.CHECK, FAR_TOO_MUCH
    if health and health[2] < standing.eol_soh:
        return Level.CHECK, "May be worn out. Only its BMS says so: test it."
    if floor > standing.eol_soh:
        return _good(standing, "Good. The charge that it took or gave clears its end of life.")
    if standing.warnings:
        return Level.CHECK, "Needs a check. There is an alert, and its health is unknown."
    if health:
        return Level.UNKNOWN, "Health unconfirmed. There is only its BMS's word."
    if standing.known("capacity"):
        return Level.UNKNOWN, "Health unknown. There is a capacity, but no rating to judge it."
    return Level.UNKNOWN, "Health unknown. There is no capacity to judge."


def _good(standing: Standing, headline: str) -> tuple[Level, str]:
    if standing.warnings or is_at_risk(standing):
        return Level.CHECK, "Needs a check, though its capacity is still good."
    return Level.GOOD, headline


def _capacity(standing: Standing) -> list[str]:
    if not (capacity := standing.known("capacity")):
        return [*_floor(standing), sentence(standing.why_unknown("capacity"))]
    holds = f"It holds {amp_hours(capacity['capacity_ah'])}"
    if health := standing.health:
        low, best, high = health
        holds += (
            f", {best:.1%} of its rated {capacity['nominal_ah']:g} Ah (likely {low:.1%} to "
            f"{high:.1%}); end of life is at {100 * standing.eol_soh:.4g}%."
        )
    else:
        holds += f" (likely {amp_hours(capacity['low_ah'], capacity['high_ah'])})."
    details = [holds]
    if standing.rests_on_bms:
        details.append("That rests on the BMS's own state of charge, and is only as good as that.")
        details += _floor(standing)
    elif standing.is_provisional and capacity["reason"]:
        details.append(sentence(capacity["reason"]))
    if advice := capacity.get("advice"):
        details.append(f"For a surer figure, {advice}.")
    return details


def _floor(standing: Standing) -> list[str]:
    if not (floor_ah := standing.latest.get("capacity", {}).get("at_least_ah")):
        return []
    share = standing.share_of_nominal("at_least_ah")
    of_rating = f", {share:.0%} of its rating" if share else ""
    return [f"It holds at least {amp_hours(floor_ah)}{of_rating}."]

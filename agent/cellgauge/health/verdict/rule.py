"""The rule of the verdict: the chance that the capacity is above the end of life decides.

A sure verdict needs our own evidence or a user's measurement. The BMS, a new battery's label and
one doubtful cycle settle nothing.

A fault that can be mended is named before any doubt about the capacity. It is also named before
wear, if mending it may bring the battery back.
"""

from enum import StrEnum
from typing import NamedTuple

from cellgauge.health.verdict.causes import CAUSES, OTHER_CAUSE, SETUP, most_urgent
from cellgauge.health.verdict.grounds import Grounds

SURE_CHANCE, PROBABLE_CHANCE = 0.95, 0.8  # the first is one end of a 90% band
NEAR_END_SOH = 0.02  # above the end of life
HIGHEST_LIKELY_SOH = 1.2

NOTHING = "Nothing to do."
TEST = "Test its capacity with one whole cycle before you decide."
BASIS_WORDS = {"bms": "its BMS's word", "new": "its label"}


class Level(StrEnum):
    """Worst first."""

    WORN_OUT = "worn out"
    CHECK = "check"
    UNKNOWN = "unknown"
    GOOD = "good"


class Ruling(NamedTuple):
    level: Level
    headline: str
    action: str
    cause: str | None = None
    """The alert that the headline names."""


def rule(grounds: Grounds, eol_soh: float) -> Ruling:
    by_capacity = _by_capacity(grounds, eol_soh)
    if by_capacity.level is Level.WORN_OUT:
        codes = [code for code in grounds.alerts if _may_explain(code, grounds, eol_soh)]
    else:
        codes = list(grounds.alerts)
    if codes:
        return _by_cause(most_urgent(codes), grounds, by_capacity, eol_soh)
    if by_capacity.level in (Level.GOOD, Level.UNKNOWN):
        return _by_outlook(grounds, eol_soh) or by_capacity
    return by_capacity


def _by_capacity(grounds: Grounds, eol_soh: float) -> Ruling:
    chance = grounds.chance_above(eol_soh)
    own = grounds.health if not grounds.hearsay else None
    if max(grounds.floor, own[0] if own else 0.0) > HIGHEST_LIKELY_SOH:
        headline = "Check the ratings. It holds far more than it is rated for."
        return Ruling(Level.CHECK, headline, "Correct nominal_ah or parallel.")
    if chance is None:
        return _without_health(grounds)
    if grounds.hearsay and grounds.floor <= eol_soh:
        return _by_unconfirmed_basis(grounds, grounds.hearsay, chance)
    if chance >= SURE_CHANCE and (grounds.floor > eol_soh or not grounds.provisional):
        return Ruling(Level.GOOD, "Good. It is clear of its end of life.", NOTHING)
    if chance >= PROBABLE_CHANCE:
        headline = "Probably good. Its capacity is not yet known well enough to be sure."
        return Ruling(Level.UNKNOWN, headline, _to_learn_more(grounds))
    if chance > 1 - PROBABLE_CHANCE:
        headline = "Borderline. It may or may not have reached its end of life."
        return Ruling(Level.CHECK, headline, TEST)
    if chance > 1 - SURE_CHANCE:
        headline = "Probably worn out. It is too close to its end of life to be sure."
        return Ruling(Level.CHECK, headline, TEST)
    if grounds.provisional:
        headline = "May be worn out. That rests on one doubtful cycle."
        return Ruling(Level.CHECK, headline, "Run a second whole cycle.")
    return Ruling(Level.WORN_OUT, "Worn out. It is past its end of life.", "Replace it.")


def _by_unconfirmed_basis(grounds: Grounds, basis: str, chance: float) -> Ruling:
    if chance <= 1 - PROBABLE_CHANCE:
        return Ruling(Level.CHECK, f"May be worn out. There is only {BASIS_WORDS[basis]}.", TEST)
    headline = f"Health unconfirmed. There is only {BASIS_WORDS[basis]}."
    return Ruling(Level.UNKNOWN, headline, _to_learn_more(grounds))


def _without_health(grounds: Grounds) -> Ruling:
    if grounds.has_capacity:
        headline = "Health unknown. There is a capacity, but no rating to judge it."
        return Ruling(Level.UNKNOWN, headline, "Set nominal_ah, its rated capacity.")
    headline = "Health unknown. There is no capacity to judge."
    return Ruling(Level.UNKNOWN, headline, _to_learn_more(grounds))


def _to_learn_more(grounds: Grounds) -> str:
    if advice := grounds.advice:
        step, other, _ = advice.partition("; or have")
        return f"{step[0].upper()}{step[1:]}{', or have it measured' if other else ''}."
    if grounds.has_capacity:
        return "Run one whole cycle."
    return "Check that its ratings are set, and let it run one whole cycle."


def _by_outlook(grounds: Grounds, eol_soh: float) -> Ruling | None:
    """For a battery that is good today, or probably so."""
    own = None if grounds.hearsay else grounds.health
    if own and (own[1] < eol_soh + NEAR_END_SOH or grounds.nearly_spent):
        return Ruling(Level.CHECK, "Near its end of life.", "Plan its replacement.")
    if grounds.warranty_chance is not None and grounds.warranty_chance <= 1 - PROBABLE_CHANCE:
        headline = "Fading fast. It is unlikely to keep its warranted capacity."
        return Ruling(Level.CHECK, headline, "Test its capacity, and keep the record for a claim.")
    if grounds.is_at_risk:
        headline = "Needs a check. Its first cycles looked like those of a short-lived cell."
        return Ruling(Level.CHECK, headline, "Inspect it, or set it aside.")
    return None


def _may_explain(code: str, grounds: Grounds, eol_soh: float) -> bool:
    """Whether the capacity may clear the end of life once this is mended."""
    assert grounds.health
    if code == "cell_imbalance":
        return grounds.balancing is None or grounds.health[2] + grounds.balancing > eol_soh
    if code == "weak_cell" or (code == "self_discharge" and grounds.alerts[code]):
        return grounds.typical_cell is None or grounds.typical_cell > eol_soh
    return code in SETUP


def _by_cause(code: str, grounds: Grounds, by_capacity: Ruling, eol_soh: float) -> Ruling:
    trouble, action = CAUSES.get(code, OTHER_CAUSE).about(grounds.alerts[code])
    chance = None if grounds.hearsay or code in SETUP else grounds.chance_above(eol_soh)
    if by_capacity.level is Level.GOOD and code not in SETUP:
        trouble += " Its capacity is still good."
    elif chance is not None and chance < 1 - PROBABLE_CHANCE:
        mends = _may_explain(code, grounds, eol_soh)
        trouble += " Mended, it may be good again." if mends else " It is probably worn out, too."
    return Ruling(Level.CHECK, f"Needs a check. {trouble}", action, code)

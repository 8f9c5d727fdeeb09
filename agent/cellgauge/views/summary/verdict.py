"""The verdict that the service publishes, with the figures behind it in words."""

from dataclasses import dataclass

from cellgauge.health.verdict.rule import HIGHEST_LIKELY_SOH, NOTHING, Level, Ruling, rule
from cellgauge.units import DAY_S, is_unix
from cellgauge.views.summary import life
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.words import amp_hours, day, duration, sentence

__all__ = [
    "HIGHEST_LIKELY_SOH",
    "OLD_S",
    "Level",
    "Ruling",
    "Verdict",
    "cautions",
    "is_at_risk",
    "judge",
    "ruling",
]

OLD_S = 45 * DAY_S  # a capacity comes at least monthly
UNCONFIRMED_BASES = {
    "bms": "The capacity rests on the BMS's own state of charge, and is only as good as that.",
    "new": "The capacity rests on its label, as it was nearly new when first seen.",
}


@dataclass(frozen=True)
class Verdict:
    level: Level
    headline: str
    details: tuple[str, ...]
    """Whole sentences."""
    action: str = NOTHING

    def __str__(self) -> str:
        return " ".join((self.headline, *self.details))


def judge(standing: Standing, now_s: float | None = None) -> Verdict:
    """With `now_s`, it also says if the battery's results are old by that clock."""
    level, headline, action, _ = ruling(standing)
    details = [*_holds(standing, now_s), *life.sentences(standing), *cautions(standing, now_s)]
    return Verdict(level, headline, tuple(dict.fromkeys(details)), action)


def ruling(standing: Standing) -> Ruling:
    """The verdict without its figures, which is quicker."""
    return rule(standing.grounds, standing.eol_soh)


def cautions(standing: Standing, now_s: float | None = None) -> list[str]:
    """What must be read beside its figures."""
    said = [*_on_capacity(standing, now_s), *life.caveats(standing)]
    if is_at_risk(standing):
        said.append("Its first cycles looked like those of a short-lived cell: inspect it.")
    text = " ".join(said).lower()
    unsaid = [alert for alert in standing.warnings if alert["message"].lower() not in text]
    seen = [_acknowledged(alert) for alert in standing.conditions if alert.get("acknowledged")]
    return [*(_warning(alert, standing) for alert in unsaid), *seen, *said]


def is_at_risk(standing: Standing) -> bool:
    return standing.grounds.is_at_risk


def _age_s(result: Message, standing: Standing, now_s: float | None = None) -> float:
    """How far the battery's clock has run since, or the real one if the result is dated."""
    time_s = result["time_s"]
    clocks_s = [each["time_s"] for each in standing.latest.values()]
    if now_s and is_unix(time_s):
        clocks_s.append(now_s)
    return max(clocks_s, default=time_s) - time_s


def _warning(alert: Message, standing: Standing) -> str:
    """An alert's figures are those of the day that it was raised."""
    if _age_s(alert, standing) < OLD_S:
        return sentence(alert["message"])
    return sentence(f"found on {day(alert['time_s'])}, and not cleared: {alert['message']}")


def _acknowledged(alert: Message) -> str:
    return sentence(
        f"acknowledged, so left out of the verdict, but not cleared: {alert['message']}"
    )


def _holds(standing: Standing, now_s: float | None) -> list[str]:
    if not (capacity := standing.known("capacity")):
        return _floor(standing)
    is_old = _age_s(capacity, standing, now_s) > OLD_S
    holds = f"On {day(capacity['time_s'])} it held" if is_old else "It holds"
    holds += f" {amp_hours(capacity['capacity_ah'])}"
    if not (health := standing.health):
        return [f"{holds} (likely {amp_hours(capacity['low_ah'], capacity['high_ah'])})."]
    low, best, high = health
    return [
        f"{holds}, {best:.1%} of its rated {capacity['nominal_ah']:g} Ah (likely {low:.1%} to "
        f"{high:.1%}); end of life is at {100 * standing.eol_soh:.4g}%."
    ]


def _on_capacity(standing: Standing, now_s: float | None) -> list[str]:
    if not (capacity := standing.known("capacity")):
        return [sentence(standing.why_unknown("capacity"))]
    said = []
    if (old_s := _age_s(capacity, standing, now_s)) > OLD_S:
        said.append(f"These figures are {duration(old_s)} old.")
    if unconfirmed_basis := standing.unconfirmed_basis:
        said += [UNCONFIRMED_BASES[unconfirmed_basis], *_floor(standing)]
    elif standing.is_provisional and capacity["reason"]:
        said.append(sentence(capacity["reason"]))
    if advice := capacity.get("advice"):
        said.append(f"For a surer figure, {advice}.")
    return said


def _floor(standing: Standing) -> list[str]:
    if not (floor_ah := standing.latest.get("capacity", {}).get("at_least_ah")):
        return []
    share = standing.share_of_nominal("at_least_ah")
    of_rating = f", {share:.0%} of its rating" if share else ""
    return [f"It holds at least {amp_hours(floor_ah)}{of_rating}."]

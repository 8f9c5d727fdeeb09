"""Many batteries at a glance, and the gateway that watches them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from cellgauge.common.text import some
from cellgauge.views.summary import life
from cellgauge.views.summary.standing import Message, Standing, marked
from cellgauge.views.summary.verdict import Level, is_at_risk, judge, ruling
from cellgauge.views.words import ago, amp_hours, by_cause, count, duration

HEADINGS = ("Battery", "Verdict", "Health", "Grade", life.LIFE_HEADING)
UNKNOWN_MARK = "?"
_SUBJECTS = {"capacity": "Health", "grade": "Grade", "trajectory": life.LIFE_HEADING}
_LEVEL_RANKS = {level: rank for rank, level in enumerate(Level)}


def worst_first(standings: Iterable[Standing]) -> list[Standing]:
    return sorted(standings, key=sort_key)


def sort_key(standing: Standing) -> tuple[int, float, str, str]:
    """The worst battery has the lowest key."""
    margin = health[1] - standing.eol_soh if (health := standing.health) else math.inf
    return _LEVEL_RANKS[ruling(standing).level], margin, standing.gateway, standing.battery


def cells(standing: Standing) -> tuple[str, str, str]:
    """Health, grade and life left. A band is rounded outwards."""
    health = grade = UNKNOWN_MARK
    if shares := standing.health:
        low, best, high = (100 * share for share in shares)
        health = f"{best:.1f}% ({low // 1:.0f}-{-(-high // 1):.0f})"
    elif capacity := standing.known("capacity"):
        health = amp_hours(capacity["capacity_ah"])
    elif floor := standing.share_of_nominal("at_least_ah"):
        health = f"over {100 * floor // 1:.0f}%"
    if (graded := standing.known("grade")) and graded["informative"] is not False:
        grade = graded["grade"]
    return health, grade, life.left(standing) or UNKNOWN_MARK


def remarks(standing: Standing) -> list[str]:
    """What must be read beside a battery's row."""
    lines = [
        f"{marked(code, alert)}: {alert['message']}" for code, alert in standing.alerts.items()
    ]
    if is_at_risk(standing):
        lines.append("recheck: its first cycles looked like those of a short-lived cell")
    if (capacity := standing.known("capacity")) and capacity["reason"]:
        lines.append(f"health: {capacity['reason']}")
    if capacity and capacity.get("advice"):
        lines.append(f"for a surer figure, {capacity['advice']}")
    return lines


def unknowns(named: Iterable[tuple[str, Standing]]) -> list[str]:
    """Why each `?` stands there. Batteries with the same reason share a line."""
    groups: dict[str, dict[str, list[str]]] = {kind: defaultdict(list) for kind in _SUBJECTS}
    for name, standing in named:
        for kind, reasons in groups.items():
            if (result := standing.known(kind)) is None:
                reason = standing.why_unknown(kind)
                if needed := (standing.estimate(kind) or {}).get("needed_cycles"):
                    reasons[reason.partition(":")[0]].append(
                        f"{name} (wait {count(needed, 'cycle')})"
                    )
                else:
                    reasons[reason].append(name)
            elif result.get("informative") is False:
                reasons["the grader did no better than chance on this cell type"].append(name)
    return [
        f"{_SUBJECTS[kind]} of {some(names)}: {reason}"
        for kind, reasons in groups.items()
        for reason, names in reasons.items()
    ]


def describe_gateway(status: Message, now_s: float) -> str:
    """What follows its name and state."""
    parts = []
    if status["state"] == "online" and status.get("started_s"):
        parts.append(f"up {duration(max(now_s - status['started_s'], 0))}")
    elif status.get("time_s"):
        parts.append(f"last ran {ago(status['time_s'], now_s)}")
    if status.get("last_sample_s"):
        parts.append(f"last sample {ago(status['last_sample_s'], now_s)}")
    if status.get("outbox"):
        parts.append(f"{count(status['outbox'], 'result')} unsent")
    return ", ".join(parts)


def gateway_troubles(status: Message) -> list[str]:
    lines = [problem["message"] for problem in status.get("problems", ())]
    if rejected := by_cause(status.get("rejected", {})):
        lines.append(f"messages rejected: {rejected}")
    if dropped := status.get("counters", {}).get("results_dropped"):
        lines.append(f"{count(dropped, 'result')} dropped unsent: raise storage.results_mb")
    if gap := status.get("last_gap"):
        lost = duration(gap["to_s"] - gap["from_s"])
        lines.append(f"{lost} of {gap['battery']}'s samples were lost while the agent was away")
    return lines


def gateway_notes(status: Message, now_s: float) -> list[str]:
    """Only what bears on its results: nothing for a gateway that runs well."""
    name = f"gateway {status['gateway']}"
    lines = [f"{name}: {trouble}" for trouble in gateway_troubles(status)]
    if status["state"] == "online":
        return lines
    return [f"{name} is offline, {describe_gateway(status, now_s)}".removesuffix(", "), *lines]


def as_data(standing: Standing) -> dict[str, Any]:
    """For `--json`: the verdict, and the results behind it as they were published."""
    return {
        "battery": standing.battery,
        "verdict": asdict(judge(standing)),
        "last_seen_s": standing.last_seen_s,
        "ratings": standing.ratings,
        **{kind: standing.estimate(kind) for kind in _SUBJECTS},
        "unknown": {k: standing.why_unknown(k) for k in _SUBJECTS if not standing.known(k)},
        "alerts": list(standing.alerts.values()),
    }

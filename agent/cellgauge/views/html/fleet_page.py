"""A Fleet in, HTML out."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

from cellgauge.units import DAY_S, is_unix
from cellgauge.views.fleet import fading, replacement
from cellgauge.views.fleet.member import Fleet
from cellgauge.views.fleet.replacement import Due, Timing, quarter
from cellgauge.views.html import plots
from cellgauge.views.html.templates import fill
from cellgauge.views.summary import life, ranking
from cellgauge.views.summary.standing import Standing
from cellgauge.views.summary.verdict import Level, Verdict, judge
from cellgauge.views.words import count

STALE_S = 30 * DAY_S
MOST_ALL_NAMED = 8
TO = "\N{EN DASH}"
COUNTED_AS = {
    Level.WORN_OUT: "worn out",
    Level.CHECK: "to check",
    Level.UNKNOWN: "unknown",
    Level.GOOD: "good",
}


@dataclass(frozen=True)
class Entry:
    """What the page says of one battery."""

    anchor: str
    verdict: Verdict
    health: tuple[str, str]
    """This and the next have a value, and its band or its basis."""
    due: tuple[str, str]
    flags: list[str]


def headline(fleet: Fleet) -> str:
    levels = Counter(judge(member.standing).level for member in fleet.members)
    counts = ", ".join(f"{levels[level]:,} {COUNTED_AS[level]}" for level in Level if levels[level])
    return f"{count(len(fleet.members), 'battery')}: {counts}." if counts else "No batteries."


def render_fleet(fleet: Fleet, now_s: float) -> str:
    today = datetime.fromtimestamp(now_s, UTC).date()
    members = sorted(fleet.members, key=lambda member: ranking.badness(member.standing))
    dues = {member: replacement.due(member.standing, today) for member in members}
    types = fading.compare(fleet)
    comparisons = [each for finding in types for each in finding.compared]
    fast = {each.member: each for each in comparisons if each.is_fast}
    entries = {
        member: Entry(
            f"battery-{number}",
            judge(member.standing),
            _health(member.standing),
            _due(member.standing, dues[member]),
            _flags(member.standing, member in fast, now_s),
        )
        for number, member in enumerate(members, 1)
    }
    few = len(members) <= MOST_ALL_NAMED
    notable = [member for member in members if few or entries[member].verdict.level != Level.GOOD]
    named = list(dict.fromkeys([*fast, *notable]))
    return fill(
        "fleet.html",
        fleet=fleet,
        members=members,
        entries=entries,
        levels=Counter(entry.verdict.level for entry in entries.values()),
        counted_as=COUNTED_AS,
        by_cycles=plots.health_by_cycles(members, named),
        by_years=plots.health_by_years(members, named),
        course=plots.course,
        plan=replacement.plan(dues, today),
        types=types,
        compared=len(comparisons),
        fast={member: fast[member] for member in members if member in fast},
        fewest_peers=fading.FEWEST_PEERS,
        forecast_cycles=fading.FORECAST_CYCLES,
    )


def _health(standing: Standing) -> tuple[str, str]:
    value, band = _apart(ranking.cells(standing)[0])
    if value == ranking.UNKNOWN:
        return "unknown", ""
    return value, "by its BMS" if standing.rests_on_bms else band


def _due(standing: Standing, due: Due) -> tuple[str, str]:
    if due.early and due.best and due.late:
        if due.timing is Timing.OVERDUE:
            return due.timing, f"since {quarter(due.best)}"
        early, late = quarter(due.early), quarter(due.late)
        return quarter(due.best), "likely within it" if early == late else f"{early}{TO}{late}"
    if due.timing is Timing.UNDATED:
        value, band = _apart(life.left(standing) or "")
        return f"in {value}" if band else due.timing, band
    return due.timing, ""


def _apart(cell: str) -> tuple[str, str]:
    """A cell of the terminal's table, such as `91.2% (90-93)`, as its value and its band."""
    value, _, band = cell.removesuffix(")").partition(" (")
    return value, band.replace("-", TO)


def _flags(standing: Standing, is_fast: bool, now_s: float) -> list[str]:
    flags = ["fades fast"] if is_fast else []
    flags += [alert["code"].replace("_", " ") for alert in standing.warnings]
    measured_s = standing.latest.get("capacity", {}).get("time_s", 0.0)
    if is_unix(measured_s) and now_s - measured_s > STALE_S:
        flags.append(f"as of {datetime.fromtimestamp(measured_s, UTC):%B %Y}")
    return flags

"""A Fleet in, HTML out."""

from collections import Counter
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

from cellgauge.views.fleet import fading, replacement
from cellgauge.views.fleet.member import Fleet
from cellgauge.views.html import plots
from cellgauge.views.html.fleet_rows import Row, row
from cellgauge.views.html.templates import fill
from cellgauge.views.summary import ranking
from cellgauge.views.summary.answers import answers
from cellgauge.views.summary.verdict import Level, cautions
from cellgauge.views.words import count

MOST_SECTIONS = 200  # for the worst, and again for the fast: every battery has its row
MOST_ALL_NAMED = 8
COUNTED_AS = {
    Level.WORN_OUT: "worn out",
    Level.CHECK: "to check",
    Level.UNKNOWN: "unknown",
    Level.GOOD: "good",
}


class Entry(NamedTuple):
    anchor: str | None
    """Of its section, if it has one."""
    row: Row


def headline(fleet: Fleet) -> str:
    levels = Counter(member.ruling.level for member in fleet.members)
    counts = ", ".join(f"{levels[level]:,} {COUNTED_AS[level]}" for level in Level if levels[level])
    return f"{count(len(fleet.members), 'battery')}: {counts}." if counts else "No batteries."


def render_fleet(fleet: Fleet, now_s: float) -> str:
    today = datetime.fromtimestamp(now_s, UTC).date()
    members = sorted(fleet.members, key=lambda member: ranking.sort_key(member.standing))
    dues = {member: replacement.due(member.standing, today) for member in members}
    types = fading.compare(fleet)
    comparisons = [each for finding in types for each in finding.compared]
    fast = {each.member: each for each in comparisons if each.is_fast}
    fast = {member: fast[member] for member in members if member in fast}
    chosen = {*members[:MOST_SECTIONS], *islice(fast, MOST_SECTIONS)}
    entries = {
        member: Entry(
            f"battery-{number}" if member in chosen else None,
            row(member.standing, dues[member], member in fast, now_s),
        )
        for number, member in enumerate(members, 1)
    }
    few = len(members) <= MOST_ALL_NAMED
    notable = [member for member in members if few or member.ruling.level != Level.GOOD]
    named = list(dict.fromkeys([*fast, *notable]))
    return fill(
        "fleet.html",
        fleet=fleet,
        members=members,
        detailed=[member for member in members if member in chosen],
        entries=entries,
        has_warranties=any(entry.row.warranty for entry in entries.values()),
        levels=Counter(member.ruling.level for member in members),
        counted_as=COUNTED_AS,
        by_cycles=plots.health_by_cycles(members, named),
        by_years=plots.health_by_years(members, named),
        course=plots.course,
        answers=answers,
        cautions=cautions,
        now_s=now_s,
        plan=replacement.plan(dues, today),
        types=types,
        compared=len(comparisons),
        fast=fast,
        fewest_peers=fading.FEWEST_PEERS,
    )

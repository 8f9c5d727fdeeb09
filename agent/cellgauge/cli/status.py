"""`cellgauge status`: the gateway and its batteries, from the store."""

from __future__ import annotations

import gc
import json
import time
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli.config_flag import ConfigFlag
from cellgauge.common.console import console

if TYPE_CHECKING:
    from cellgauge.store.reader import StateReader

FEWEST_ROWS, LINES_AROUND_ROWS = 10, 12
POINT_KEYS = ("cycles", "capacity_ah", "low_ah", "high_ah", "time_s")


def command(
    battery: Annotated[
        str | None, typer.Argument(metavar="[BATTERY]", help="Show this one in full.")
    ] = None,
    config: ConfigFlag = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List them all, not the worst screenful.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the gateway and its batteries, worst first.

    It reads the store, whether the service runs or not. Brackets hold 90% bands. The life left
    is given as a date only if the samples carry Unix time.

    --json gives `gateway`, the status message, and `batteries`. Each has battery, verdict (level,
    headline, details), last_seen_s, ratings, capacity, grade, trajectory, unknown (reasons by kind)
    and alerts. One battery alone also has charge, usage, counters, history and logbook.

    \b
    Examples:
      cellgauge status --config /etc/cellgauge/cellgauge.toml
      cellgauge status rack-07
    """
    from cellgauge.config.file import find_state_dir
    from cellgauge.store.reader import StateReader

    with StateReader(find_state_dir(config)) as reader:
        if battery is not None:
            _one(reader, battery, as_json)
        else:
            _all(reader, everything, as_json)
    gc.freeze()  # or the collection at exit takes a fifth of this command's time


def _all(reader: StateReader, everything: bool, as_json: bool) -> None:
    from cellgauge.views.summary.ranking import as_data, worst_first
    from cellgauge.views.summary.stored import read_fleet

    status, standings = reader.status(), read_fleet(reader)
    if as_json:
        batteries = [as_data(standing) for standing in worst_first(standings)]
        print(json.dumps({"gateway": status, "batteries": batteries}))
        return

    from cellgauge.views.terminal.layout import show
    from cellgauge.views.terminal.overview import fleet_view, gateway_view

    screen = console()
    now_s, width = time.time(), screen.width
    screenful = max(screen.height - LINES_AROUND_ROWS, FEWEST_ROWS)
    most = screenful if screen.is_terminal and not everything else None
    gateway = gateway_view(status, now_s, width) if status else []
    show(gateway + fleet_view(standings, now_s, width, most=most))


def _one(reader: StateReader, battery: str, as_json: bool) -> None:
    from cellgauge.views.summary.ranking import as_data
    from cellgauge.views.summary.stored import find_battery, read_battery

    stored = find_battery(reader, battery)
    standing, history = read_battery(reader, stored)
    charge, usage = standing.estimate("charge"), standing.latest.get("usage")
    entries = reader.logbook(battery)
    if as_json:
        points = [dict(zip(POINT_KEYS, point, strict=True)) for point in history.capacities]
        more = {"charge": charge, "usage": usage, "counters": stored.counters, "history": points}
        print(json.dumps(as_data(standing) | more | {"logbook": entries}))
        return

    from cellgauge.views.summary import logbook
    from cellgauge.views.summary.quality import describe_quality, describe_ratings
    from cellgauge.views.terminal.battery import charge_view, evidence_view, recap, verdict_view
    from cellgauge.views.terminal.layout import section, show
    from cellgauge.views.words import ago

    width = console().width
    data = [
        f"last seen {ago(stored.last_seen_s, time.time())}; "
        f"the service is {'running' if reader.running else 'not running'}",
        describe_ratings(stored.ratings) + (f", profile {stored.model}" if stored.model else ""),
        *describe_quality(stored.counters, None),
    ]
    lines = (
        verdict_view(standing, width)
        + evidence_view(standing, history, width)
        + charge_view(charge, width)
        + section("Logbook", logbook.lines(entries), width)
        + section("Data", data, width)
    )
    show(recap(standing, lines))

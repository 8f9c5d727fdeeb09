"""The service's part of an import: it takes over what the command has worked out.

Where all of a battery's samples are still kept, the command feeds a new monitor with them and the
logs, and that monitor goes on. Otherwise the old monitor goes on, older by the logs' cycles.
Either way the history is numbered anew above the last `seq`, and only its outcome is published.
"""

import json
from typing import Any, Literal

from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.monitor import Monitor
from cellgauge.mqtt.commands import Command
from cellgauge.results import KINDS, AlertResult, Result
from cellgauge.results.logbook import LogbookResult
from cellgauge.service.battery import Battery
from cellgauge.service.fleet import Fleet
from cellgauge.service.logbook_effects import day_of
from cellgauge.store.logbook import Restatement
from cellgauge.store.reader import Message, StateReader
from cellgauge.store.writer import Store
from cellgauge.units import is_unix
from cellgauge.views.summary.standing import REPLACED
from cellgauge.views.words import count, moment

EVENTS = ("charge", "rest", "alert", "logbook")
"""Of every other kind, the latest result says how the battery stands."""
NOT_RELEARNT = (
    "the oldest stored samples are gone, so the logs add to the history and the age, but the "
    "present capacity and forecast do not learn from them"
)


class Import(Command):
    """Only from the gateway itself."""

    action: Literal["import"] = "import"
    sample_count: int
    first_s: float
    last_s: float
    history: list[str]
    """Results as JSON: all that `snapshot` gave, or without one those of the logs alone."""
    snapshot: bytes | None = None
    samples: list[tuple[float, bytes]]
    journal_head: int
    entry_count: int
    """Both as the command found them."""

    @property
    def digest(self) -> bytes:
        return b""


def adopt(
    work: Import, entry: LogbookResult, config: Config, store: Store, fleet: Fleet
) -> str | None:
    """Returns a caveat, if there is one."""
    name, history = entry.battery, [json.loads(text) for text in work.history]
    known = fleet.batteries.get(name)
    with StateReader(config.state_dir) as reader:
        if len(reader.logbook(name)) != work.entry_count or not (known or work.snapshot):
            raise InputError(f"the logbook of {name} changed during the import: run it again")
        if known and work.snapshot is None:
            monitor = _made_older(known, history, entry, fleet)
            history += _older_by(_cycles(history, fleet, name), list(reader.results(name)))
            standing = monitor.restate()
        else:
            monitor = fleet.monitors.new(name, work.snapshot)
            history += _catch_up(monitor, reader, work.journal_head, known)
            standing = _alert_changes(store.alerts(name), history) + _pop_latest_of_each_kind(
                history
            )
    battery = known or fleet.admit(name)
    if battery.time_s is None:
        battery.time_s, battery.ended = work.last_s, True
    entry.time_s = battery.time_s
    entry.date = day_of(work.first_s) if is_unix(work.first_s) else None
    entry.message = (
        f"{count(work.sample_count, 'sample')} imported, from {moment(work.first_s)} to "
        f"{moment(work.last_s)}"
    )
    fleet.adopt(battery, monitor, [entry, *standing], Restatement(name, history, work.samples))
    return None if work.snapshot else NOT_RELEARNT


def _catch_up(
    monitor: Monitor, reader: StateReader, journal_head: int, battery: Battery | None
) -> list[Message]:
    """With the samples that came while the command worked."""
    results: list[Result] = []
    for samples in reader.samples(monitor.battery, after=journal_head):
        results += monitor.feed(samples)
    if battery is None or battery.ended:
        results += monitor.finish()
    return [result.model_dump(mode="json") for result in results]


def _pop_latest_of_each_kind(history: list[Message]) -> list[Result]:
    """Takes the last of each kind out of the history, since it is published at its end."""
    places: dict[str, int] = {}
    for place, result in enumerate(history):
        if _is_replacement(result):
            places.clear()
        elif result["kind"] not in EVENTS:
            places[result["kind"]] = place
    taken = [history.pop(place) for place in sorted(places.values(), reverse=True)]
    return [KINDS[result["kind"]].model_validate(result) for result in reversed(taken)]


def _alert_changes(published: dict[str, AlertResult], history: list[Message]) -> list[Result]:
    """What brings the published alerts to where the new history ends."""
    last = {r["code"]: AlertResult.model_validate(r) for r in history if r["kind"] == "alert"}
    active = {code: alert for code, alert in last.items() if alert.active}
    time_s = history[-1]["time_s"] if history else 0.0
    changes: list[Result] = [
        AlertResult(time_s=time_s, code=code, message=f"Cleared: {alert.message}", active=False)
        for code, alert in published.items()
        if code not in active
    ]
    for code, alert in active.items():
        is_news = code not in published or published[code].acknowledged != alert.acknowledged
        if is_news and code != REPLACED:  # which would cut the history off here
            changes.append(alert)
    return changes


def _made_older(
    battery: Battery, imported: list[Message], entry: LogbookResult, fleet: Fleet
) -> Monitor:
    monitor = fleet.monitor(battery)
    if not monitor.capacity.replacements:
        age = (monitor.ratings.cycles_at_start or 0.0) + _cycles(imported, fleet, battery.name)
        entry.ratings = fleet.ratings.changes_to(battery.name, {"cycles_at_start": age}) or None
    return fleet.monitors.new(battery.name, monitor.snapshot(), entry.ratings)


def _cycles(imported: list[Message], fleet: Fleet, battery: str) -> float:
    """Those that the logs hold."""
    at_start = fleet.ratings.configured(battery).cycles_at_start or 0.0
    ages = [r["cycles"] for r in imported if r["kind"] == "capacity" and r["cycles"] is not None]
    return max(ages[-1] - at_start, 0.0) if ages else 0.0


def _older_by(cycles: float, history: list[Message]) -> list[Message]:
    """Up to a replacement, where the age starts again."""
    for result in history:
        if _is_replacement(result):
            break
        if result["kind"] == "capacity" and result["cycles"] is not None:
            result["cycles"] += cycles
    return history


def _is_replacement(result: dict[str, Any]) -> bool:
    return result["kind"] == "alert" and result["code"] == REPLACED and result["active"]

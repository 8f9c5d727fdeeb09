"""What an entry of the logbook does to a monitor: when it is made, and again in an import."""

from collections.abc import Callable
from datetime import UTC, date, datetime, time
from typing import Any

from cellgauge.config.battery import MEASURED_SOH, Ratings
from cellgauge.errors import InputError
from cellgauge.health.capacity.claims import CONTRADICTION, MEASUREMENT_CONTRADICTED
from cellgauge.monitor import Monitor
from cellgauge.mqtt.commands import Measured, Replaced
from cellgauge.results import Result
from cellgauge.results.logbook import LogbookResult
from cellgauge.views.words import amp_hours

NOTABLE_SHARE = 0.001  # of the measured capacity: a smaller shift is not worth a sentence

Rerate = Callable[[Monitor], Monitor]
"""Gives a monitor with the same memory, and the ratings that hold after the entry."""


def apply(entry: LogbookResult, monitor: Monitor, rerate: Rerate) -> tuple[Monitor, list[Result]]:
    """Returns the monitor that goes on, and its results. The entry is told what came of it."""
    match entry.action:
        case "measured":
            return monitor, _measure(entry, monitor)
        case "acknowledge":
            return monitor, monitor.acknowledge(entry.code or "")
        case "replaced":
            results = monitor.finish()
            monitor = rerate(monitor)
            return monitor, results + monitor.replaced()
        case _:
            return monitor, []


def check_measurement(command: Measured, ratings: Ratings, replaced_on: date | None) -> None:
    soh = command.capacity_ah / ratings.nominal_ah if ratings.nominal_ah else 1.0
    if not MEASURED_SOH[0] <= soh <= MEASURED_SOH[1]:
        raise InputError(
            f"{command.capacity_ah:g} Ah is {soh:.0%} of the rated {ratings.nominal_ah:g} Ah: "
            "give the whole battery's capacity, in Ah"
        )
    if command.measured_on and replaced_on and command.measured_on < replaced_on:
        raise InputError(
            f"the battery was replaced on {replaced_on}, so a test on {command.measured_on} was "
            "of the old one: check the date"
        )


def ratings_after(command: Replaced, old: Ratings, day: date | None) -> dict[str, Any]:
    """Those of a new battery. Unless its warranty is given, that runs as long as the old one's."""
    until = command.warranty_until
    if until and day and until <= day:
        raise InputError(f"warranty_until must come after the replacement, on {day}")
    if command.manufactured and day and command.manufactured > day:
        raise InputError(f"manufactured cannot come after the replacement, on {day}")
    if not until and day and old.in_service and old.warranty_until:
        until = day + (old.warranty_until - old.in_service)
    dates = {"in_service": day, "warranty_until": until, "manufactured": command.manufactured}
    values: dict[str, Any] = {key: each and each.isoformat() for key, each in dates.items()}
    values["warranty_soh"] = old.warranty_soh if until else None
    return values | dict.fromkeys(("cycles_at_start", "measured_ah", "measured_on"))


def day_of(time_s: float) -> date:
    return datetime.fromtimestamp(time_s, UTC).date()


def _measure(entry: LogbookResult, monitor: Monitor) -> list[Result]:
    assert entry.measured_ah
    at_s = datetime.combine(entry.date, time(12), UTC).timestamp() if entry.date else None
    accuracy = entry.accuracy_pct / 100 if entry.accuracy_pct else None
    results, entry.contradicts, entry.shift_ah = monitor.measured(
        entry.measured_ah, at_s=at_s, accuracy=accuracy
    )
    said = f"a measured capacity of {amp_hours(entry.measured_ah)}"
    said += f" ±{entry.accuracy_pct:g}%" if entry.accuracy_pct else ""
    said += f" on {entry.date}" if entry.date else ""
    if entry.contradicts:
        entry.message = f"{said} {CONTRADICTION}"
        return results + monitor.alert(MEASUREMENT_CONTRADICTED, entry.message)
    entry.message = f"{said} fixes the level"
    if abs(entry.shift_ah) > NOTABLE_SHARE * entry.measured_ah:
        way = "up" if entry.shift_ah > 0 else "down"
        entry.message += (
            f", and moves the earlier figures {way} by {amp_hours(abs(entry.shift_ah))}"
        )
    return results

"""One row a battery: how it stands, and what to do next."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from cellgauge.store.reader import StateReader
from cellgauge.tools.export.recordings import choose
from cellgauge.tools.log_fleet import LogFleet
from cellgauge.views.summary import logbook
from cellgauge.views.summary.standing import Message, Standing
from cellgauge.views.summary.stored import read_fleet
from cellgauge.views.summary.verdict import Level, judge

OF_CAPACITY = (
    "capacity_ah", "low_ah", "high_ah", "soh", "basis", "provisional", "at_least_ah", "nominal_ah",
    "cycles", "time_s",
)  # fmt: skip
OF_FADE = {"fade": "lost", "fade_low": "low", "fade_high": "high"}
OF_USAGE = ("resistance_ohm", "resistance_growth", "power_capability", "self_discharge_per_month")
OF_FORECAST = (
    "past_eol", "remaining_years", "eol_date", "eol_date_low", "eol_date_high", "eol_cycle",
    "eol_low", "eol_high", "warranty_probability",
)  # fmt: skip
OF_RATINGS = ("warranty_until", "in_service", "manufactured", "type")
SUMMARY_COLUMNS = (
    "battery", "verdict", "headline", "action", *OF_CAPACITY, "reason", *OF_FADE, "fade_since_s",
    *OF_USAGE, *OF_FORECAST, *OF_RATINGS, "alerts", "logbook", "acknowledged",
)  # fmt: skip


def of_store(state_dir: Path, patterns: Sequence[str]) -> Iterator[Message]:
    with StateReader(state_dir) as reader:
        entries: dict[str, list[Message]] = {each.battery: [] for each in choose(reader, patterns)}
        for entry in reader.logbook():
            entries.get(entry["battery"], []).append(entry)
        for standing in read_fleet(reader, ()):
            if standing.battery in entries:
                yield row(standing, entries[standing.battery])


def of_logs(fleet: LogFleet) -> Iterator[Message]:
    """A log that cannot be read has its row too, and is left in `fleet.unread`."""
    for logged in fleet:
        yield row(logged.standing) | {"battery": logged.name}
    for name, reason in fleet.unread:
        unknown = {"battery": name, "verdict": Level.UNKNOWN.value, "reason": reason}
        words = {"headline": "Its log cannot be read.", "action": "Try `cellgauge inspect` on it."}
        yield dict.fromkeys(SUMMARY_COLUMNS) | unknown | words


def row(standing: Standing, entries: Sequence[Message] = ()) -> Message:
    """What is not known is None."""
    verdict, capacity = judge(standing), standing.latest.get("capacity", {})
    ageing, usage = capacity.get("ageing") or {}, standing.estimate("usage") or {}
    forecast = standing.known("trajectory") or {}
    acknowledged = [alert["code"] for alert in standing.conditions if alert.get("acknowledged")]
    values = {
        "battery": standing.battery,
        "verdict": verdict.level.value,
        "headline": verdict.headline,
        "action": verdict.action,
        **{key: capacity.get(key) for key in OF_CAPACITY},
        "reason": capacity.get("reason") if capacity else standing.why_unknown("capacity"),
        **{column: (ageing.get("capacity") or {}).get(key) for column, key in OF_FADE.items()},
        "fade_since_s": ageing["since_s"] if ageing.get("capacity") else None,
        **{key: usage.get(key) for key in OF_USAGE},
        **{key: forecast.get(key) for key in OF_FORECAST},
        **{key: standing.ratings.get(key) for key in OF_RATINGS},
        "alerts": " ".join(alert["code"] for alert in standing.conditions) or None,
        "acknowledged": " ".join(acknowledged) or None,
        "logbook": " | ".join(logbook.lines(entries)) or None,
    }
    return {column: values[column] for column in SUMMARY_COLUMNS}

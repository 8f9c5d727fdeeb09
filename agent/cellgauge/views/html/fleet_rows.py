"""A battery's row in the fleet's table."""

from datetime import UTC, datetime
from typing import NamedTuple

from cellgauge.units import is_unix
from cellgauge.views.fleet.replacement import Due, Timing, quarter
from cellgauge.views.summary import ageing, life
from cellgauge.views.summary.ageing import percent
from cellgauge.views.summary.standing import Standing, marked
from cellgauge.views.summary.verdict import OLD_S
from cellgauge.views.words import amp_hours, count, duration, rounded_amp_hours

TO = "\N{EN DASH}"
BASIS_NOTES = {"bms": "by its BMS", "new": "by its label"}


class Cell(NamedTuple):
    value: str
    note: str = ""
    """The value's band, or its basis."""


UNKNOWN_CELL = Cell("unknown")


class Row(NamedTuple):
    health: Cell
    capacity: Cell
    fade: Cell
    due: Cell
    warranty: Cell | None
    flags: list[str]


def row(standing: Standing, due: Due, is_fast: bool, now_s: float) -> Row:
    return Row(
        _health(standing),
        _capacity(standing),
        _fade(standing),
        _due(standing, due),
        _warranty(standing),
        _flags(standing, is_fast, now_s),
    )


def _health(standing: Standing) -> Cell:
    if health := standing.health:
        low, best, high = (100 * share for share in health)
        band = f"{low // 1:.0f}{TO}{-(-high // 1):.0f}"  # rounded outwards
        return Cell(f"{best:.0f}%", BASIS_NOTES.get(standing.unconfirmed_basis or "", band))
    floor = standing.share_of_nominal("at_least_ah")
    return Cell(f"over {100 * floor // 1:.0f}%") if floor else UNKNOWN_CELL


def _capacity(standing: Standing) -> Cell:
    if capacity := standing.known("capacity"):
        value, band = rounded_amp_hours(
            *(capacity[k] for k in ("low_ah", "capacity_ah", "high_ah"))
        )
        return Cell(value, band.replace(" to ", TO).rpartition(" ")[0])
    floor_ah = standing.latest.get("capacity", {}).get("at_least_ah")
    return Cell(amp_hours(floor_ah), "at least") if floor_ah else UNKNOWN_CELL


def _fade(standing: Standing) -> Cell:
    if not (fade := ageing.fade(standing)):
        return UNKNOWN_CELL
    if not fade.yearly:
        so_far = f"{percent(fade.lost)} in {duration(fade.span_s)}" if fade.is_proven else ""
        return Cell("too soon", so_far)
    low, best, high = map(percent, fade.yearly)
    if not fade.is_proven:
        return Cell(f"under {high}")
    return Cell(best, f"{low}{TO}{high}".replace("%", ""))


def _due(standing: Standing, due: Due) -> Cell:
    if due.early and due.best and due.late:
        if due.timing is Timing.OVERDUE:
            return Cell(due.timing, f"since {quarter(due.best)}")
        early, late = quarter(due.early), quarter(due.late)
        if due.late.year - due.early.year > 1:
            return Cell(quarter(due.best), f"{due.early.year}{TO}{due.late.year}")
        return Cell(
            quarter(due.best), "likely within it" if early == late else f"{early}{TO}{late}"
        )
    forecast = standing.known("trajectory")
    if due.timing is Timing.UNDATED and forecast:
        if days := life.days_left(forecast):
            return Cell(f"in {life.span(days[1])}", life.spans(days[0], days[2]))
        if cycles := life.cycles_left(forecast):
            return Cell(f"in {count(cycles[1], 'cycle')}", f"{cycles[0]:,.0f}{TO}{cycles[2]:,.0f}")
    return Cell(due.timing)


def _warranty(standing: Standing) -> Cell | None:
    forecast = standing.estimate("trajectory") or {}
    if not (until := forecast.get("warranty_until")):
        return None
    chance = forecast["warranty_probability"]
    return Cell("unknown" if chance is None else f"{chance:.0%}", f"to {str(until)[:7]}")


def _flags(standing: Standing, is_fast: bool, now_s: float) -> list[str]:
    flags = ["fades fast"] if is_fast else []
    flags += [marked(alert["code"].replace("_", " "), alert) for alert in standing.conditions]
    measured_s = standing.latest.get("capacity", {}).get("time_s", 0.0)
    if is_unix(measured_s) and now_s - measured_s > OLD_S:
        flags.append(f"as of {datetime.fromtimestamp(measured_s, UTC):%B %Y}")
    return flags

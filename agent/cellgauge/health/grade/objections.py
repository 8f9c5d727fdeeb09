"""Why a sweep cannot be graded, in words that a technician can act on."""

from cellgauge.features.phases import Sweep
from cellgauge.health.grade.history import Direction, EarlySweeps, Window
from cellgauge.health.grade.settings import Envelope, Range
from cellgauge.samples import Floats

RATE_DRIFT = 1.25  # curves at rates further apart differ more by polarisation than by ageing
CAPACITY_SCATTER, FASTEST_FADE = 0.01, 0.015  # of nominal; and of nominal a cycle

NO_GRADER = "no grader for this cell type: set a profile that has one, or train one"
GRADER_CHANGED = "the grader was replaced during the early cycles by one that reads other voltages"


def not_new(cycles_at_start: float) -> str:
    return (
        f"not new when first seen (cycles_at_start is {cycles_at_start:g}): "
        "a grade needs cycles 2 to 5"
    )


def partial(window: Window) -> str:
    return (
        f"partial early cycles: a grade needs full {window.direction}s across "
        f"{window.low_v:.2f} to {window.high_v:.2f} V in cycles 2 to 5"
    )


def unseen(direction: Direction) -> str:
    return f"this profile grades from {direction}s, and the early cycles show none: log them too"


def uninformative(direction: Direction, later_cycle: int | None, *, by_discharges: bool) -> str:
    if later_cycle:
        advice = f"wait for cycle {later_cycle}"
    elif by_discharges:
        advice = "log a new cell's full discharges, at the rate that the model card gives"
    else:
        advice = "train one on more cells of known life"
    return f"the grader of {direction}s does no better than the class shares: {advice}"


def to_conditions(
    sweep: Sweep, rate_c: float, last_rate_c: float | None, envelope: Envelope
) -> str | None:
    if envelope.rate_c and not _within(rate_c, envelope.rate_c):
        return _outside("a mean rate", rate_c, envelope.rate_c, "C")
    temperature_c, known_c = sweep.temperature_c, envelope.temperature_c
    if temperature_c is not None and known_c and not _within(temperature_c, known_c):
        return _outside("a temperature", temperature_c, known_c, " °C")
    if last_rate_c and not 1 / RATE_DRIFT <= rate_c / last_rate_c <= RATE_DRIFT:
        return (
            f"the rate changed from {last_rate_c:.2f}C to {rate_c:.2f}C: "
            "a grade needs the early cycles at one rate"
        )
    return None


def to_new_cell(window: Window, curve: Floats, capacity: float, envelope: Envelope) -> str | None:
    """Only the first curve is judged. However fast a cell then ages, that is for the grader."""
    least, most = envelope.capacity
    if capacity < least:
        return (
            f"not new when first seen, or another cell type: evident fade, with {capacity:.1%} "
            f"of nominal in a {window.direction} where a new cell has at least {least:.1%}"
        )
    advice = ": check the profile and the ratings"
    if capacity > most:
        return _outside("a capacity", 100 * capacity, (100 * least, 100 * most), "%") + advice
    if not _within(middle_v := window.voltage_at(curve, 0.5), envelope.middle_v):
        what = f"a mid-{window.direction} voltage"
        return _outside(what, middle_v, envelope.middle_v, " V") + advice
    return None


def to_next_cycle(history: EarlySweeps, cycle: int, capacity: float) -> str | None:
    """A sweep that did not start quite full must not pass for ageing."""
    jump = abs(capacity - history.capacities[-1])
    if jump <= CAPACITY_SCATTER + FASTEST_FADE * (cycle - history.cycles[-1]):
        return None
    return f"partial early cycles: the capacity jumped by {jump:.1%} of nominal at cycle {cycle}"


def _within(value: float, limits: Range) -> bool:
    return limits[0] <= value <= limits[1]


def _outside(what: str, value: float, limits: Range, unit: str) -> str:
    return (
        f"{what} of {value:.3g}{unit} is outside the grader's training range "
        f"({limits[0]:.3g} to {limits[1]:.3g}{unit})"
    )

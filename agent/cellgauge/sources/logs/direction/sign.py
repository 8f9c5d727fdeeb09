"""Which way a log's current is positive: as a flag says, or else as `cellgauge.direction` finds.

The headings, the state column and the vendor's habit add one more weight to its votes.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from itertools import islice

from cellgauge import direction
from cellgauge.direction import LIKELY_WEIGHT, SURE_WEIGHT, Evidence, Verdict
from cellgauge.errors import InputError
from cellgauge.samples import Samples
from cellgauge.sources.logs.direction.states import Statement, statement_of
from cellgauge.sources.logs.direction.unsigned import Signing
from cellgauge.sources.logs.fields.columns import Columns
from cellgauge.sources.logs.fields.headings import Role
from cellgauge.sources.logs.fields.vendors import NATIVE
from cellgauge.sources.logs.notes import Notes
from cellgauge.sources.logs.placeholders import is_measured

Reader = Callable[[], Iterable[Samples]]


class Sign(Enum):
    AS_WRITTEN = auto()
    REVERSED = auto()
    FROM_STATES = auto()
    FROM_VOLTAGE = auto()


def find_sign(columns: Columns, read: Reader, notes: Notes) -> Sign:
    """`read` gives windows of the log's samples, with the current as it is written."""
    layout, flag = columns.layout, columns.options.current_sign
    if Role.DISCHARGE in layout.columns or Role.CURRENT not in layout.columns:
        return Sign.AS_WRITTEN
    if flag == "discharge-positive":
        return Sign.REVERSED
    if flag == "charge-positive" or (columns.options.current_scale or 1) < 0:
        return Sign.AS_WRITTEN
    statement = statement_of(columns)
    if statement.signs_each_row:
        notes.say(
            "current was positive on discharge, as the file's steps show, and was negated there"
        )
        return Sign.FROM_STATES
    if flag == "unsigned":
        return _row_by_row(Signing(read()), notes)
    if statement.weight >= SURE_WEIGHT:
        return Sign.AS_WRITTEN
    if layout.vendor is NATIVE:  # its headings state the sign, so its start need only not object
        start = _gather_votes(islice(read(), 1), statement)
        if not start.votes_against or (
            _has_both_signs(start) and direction.total_weight(start) >= 0
        ):
            return Sign.AS_WRITTEN
    evidence = _gather_votes(read(), statement)
    if signing := _signing_if_unsigned(evidence, columns, read):
        return _row_by_row(signing, notes)
    return _one_way(evidence, columns, statement, notes)


def _gather_votes(windows: Iterable[Samples], statement: Statement) -> Evidence:
    """Reads until the sign is sure. A current with only one sign so far may yet prove unsigned."""
    evidence = Evidence(stated=statement.weight)
    for window in windows:
        if direction.verdict(evidence) is Verdict.UNSIGNED and not (window.current_a < 0).any():
            continue
        for _ in direction.adding_samples(evidence, window[is_measured(window)]):
            if _has_both_signs(evidence) and direction.total_weight(evidence) > 2 * SURE_WEIGHT:
                return evidence
        if _has_both_signs(evidence) and abs(direction.total_weight(evidence)) > SURE_WEIGHT:
            break
    return evidence


def _has_both_signs(evidence: Evidence) -> bool:
    return evidence.negative_s > 0 and not direction.has_one_sign(evidence)


def _signing_if_unsigned(evidence: Evidence, columns: Columns, read: Reader) -> Signing | None:
    """A sign for each row, if the current is unsigned.

    Quick turns of the current may get no votes. So it is also tried whether signed rows get better
    votes.
    """
    if evidence.negative_s > evidence.positive_s or not direction.has_one_sign(evidence):
        return None
    if direction.verdict(evidence) is Verdict.UNSIGNED or columns.layout.vendor.sign == "unsigned":
        return Signing(read())
    if not evidence.votes_against or columns.layout.vendor.sign:
        return None
    signing = Signing(read(), signed := Evidence())
    as_written = evidence.votes_for - evidence.votes_against
    # A taper gets no votes. Where that makes a tie, it stays the charge that it is written as.
    is_better = signed.votes_for - signed.votes_against >= max(as_written + 1, -as_written)
    return signing if signing.has_both_ways and is_better else None


def _row_by_row(signing: Signing, notes: Notes) -> Sign:
    if (undecided := signing.undecided_share) > direction.OTHER_WAY_SHARE:
        raise InputError(
            f"the current has no sign, and for {undecided:.0%} of the charge the voltage does not "
            "show its direction. If it all flows one way, give --current-sign charge-positive or "
            "discharge-positive; else add a column State that says charge or discharge"
        )
    notes.say("current has no sign; its direction was taken from the voltage (see --current-sign)")
    return Sign.FROM_VOLTAGE


def _one_way(evidence: Evidence, columns: Columns, statement: Statement, notes: Notes) -> Sign:
    vendor, weight = columns.layout.vendor, direction.total_weight(evidence)
    is_reversed = weight < 0 if abs(weight) >= LIKELY_WEIGHT else statement.weight < 0
    if vendor is NATIVE:  # as over MQTT, the monitor raises an alert
        if is_reversed:
            notes.say("current looks reversed; if it is, give --current-sign discharge-positive")
        return Sign.AS_WRITTEN
    weights = direction.signal_weights(evidence)
    is_disputed = min(weights) <= -LIKELY_WEIGHT and max(weights) >= LIKELY_WEIGHT
    if is_disputed and abs(weight) < SURE_WEIGHT and not vendor.is_cycler:
        raise InputError(
            "the readings contradict each other on which way the current is positive. "
            "Give --current-sign charge-positive, discharge-positive or unsigned"
        )
    if is_reversed or statement.weight < 0:
        notes.say(_sign_note(evidence, statement, is_reversed))
    elif (
        weight < LIKELY_WEIGHT
        and not (vendor.is_cycler or statement.weight)
        and _has_flowed(evidence)
    ):
        notes.say(
            "the file does not show which way its current is positive. It was read as "
            "positive on charge, which may be wrong (see --current-sign)"
        )
    return Sign.REVERSED if is_reversed else Sign.AS_WRITTEN


def _has_flowed(evidence: Evidence) -> bool:
    return evidence.positive_s + evidence.negative_s > 0


def _sign_note(evidence: Evidence, statement: Statement, is_reversed: bool) -> str:
    side = -1 if is_reversed else 1
    response, trend, soc = (side * weight for weight in direction.signal_weights(evidence))
    stated = side * statement.weight
    weights = {"the voltage": response + trend, "the state of charge": soc, statement.by: stated}
    by = " and ".join(signal for signal, weight in weights.items() if weight > 0)
    is_sure = stated > 0 or abs(direction.total_weight(evidence)) >= SURE_WEIGHT
    was = "was" if is_sure else "was probably"
    flow, done = ("discharge", "its sign was reversed") if is_reversed else ("charge", "read so")
    return f"current {was} positive on {flow}, going by {by}, and {done} (see --current-sign)"

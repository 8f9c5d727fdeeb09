"""Notices a current whose sign is reversed, or that has none.

Voltage follows current at each jump, and moves the current's way while that is steady. Each such
event is a vote. Many a source reads its voltage a sample later than its current, so a move that
the jump before explains is no vote against.

A current with no sign agrees with the voltage on charge, and disagrees on discharge. Trust would
hide that, so runs of like votes are counted too, until the current has had both signs.
"""

from cellgauge.features.jit import Record, part, record
from cellgauge.units import DAY_S

JUMP_SHARE = 0.0006  # of the voltage, so that a pack with no `series` is judged like a cell
DRIFT_SHARE = 0.008
STEADY_SHARE = 0.05
VOTES_TO_DECIDE = 5
VOTES_KEPT = 10
TRUST_KEPT = 30
DOUBT_KEPT_S = 30 * DAY_S

POLARITY = record(
    against="i8",
    reversed="?",  # also while it has no sign
    mark_v="f8",
    mark_a="f8",
    change_a="f8",
    against_lately="i8",
    has_agreed="?",
    has_disagreed="?",
    disagreed_s="f8",
    was_positive="?",
    was_negative="?",
    unsigned="?",
)


@part
def add(polarity: Record, point: Record, jumped: bool) -> bool:
    """Returns whether there may have been a vote."""
    jump_v, drift_v = point.voltage_v - point.previous_v, point.voltage_v - polarity.mark_v
    steady = abs(point.current_a - polarity.mark_a) <= STEADY_SHARE * abs(point.current_a)
    jump_a, earlier_a = point.current_a - point.previous_a, polarity.change_a
    polarity.change_a = jump_a
    if jumped and abs(jump_v) > JUMP_SHARE * point.voltage_v:
        against = jump_v * jump_a < 0
        if not (against and jump_v * earlier_a > abs(jump_v * jump_a) * STEADY_SHARE):
            _vote(polarity, point, against)
    elif steady and point.joined and point.direction:
        if abs(drift_v) < DRIFT_SHARE * point.voltage_v:
            return False
        _vote(polarity, point, drift_v * point.direction < 0)
    polarity.mark_v, polarity.mark_a = point.voltage_v, point.current_a
    return jumped or steady


@part
def changes_its_mind(polarity: Record) -> bool:
    has_both_signs = polarity.was_positive and polarity.was_negative
    unsigned = polarity.has_agreed and polarity.has_disagreed and not has_both_signs
    is_outvoted = polarity.against > 0 if polarity.reversed else polarity.against >= VOTES_TO_DECIDE
    if unsigned == polarity.unsigned and (unsigned or is_outvoted) == polarity.reversed:
        return False
    polarity.unsigned, polarity.reversed = unsigned, unsigned or is_outvoted
    return True


@part
def _vote(polarity: Record, point: Record, against: bool) -> None:
    step = 1 if against else -1
    polarity.against = min(max(polarity.against + step, -TRUST_KEPT), VOTES_KEPT)
    run = polarity.against_lately if polarity.against_lately * step > 0 else 0
    lately = min(max(run + step, -VOTES_TO_DECIDE), VOTES_TO_DECIDE)
    polarity.against_lately = lately
    polarity.was_positive |= point.direction > 0
    polarity.was_negative |= point.direction < 0
    polarity.has_agreed |= lately == -VOTES_TO_DECIDE
    if lately == VOTES_TO_DECIDE:
        polarity.has_disagreed, polarity.disagreed_s = True, point.time_s
    elif abs(point.time_s - polarity.disagreed_s) > DOUBT_KEPT_S:
        polarity.has_disagreed = False

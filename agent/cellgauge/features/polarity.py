"""Notices a current whose sign is reversed.

Voltage follows current at each jump, and moves the current's way while that is steady. Each such
event is a vote. Many a source reads its voltage a sample later than its current, so a move that
the jump before explains is no vote against.
"""

from cellgauge.features.jit import Record, part, record

JUMP_SHARE = 0.0006  # of the voltage, so that a pack with no `series` is judged like a cell
DRIFT_SHARE = 0.008
STEADY_SHARE = 0.05
VOTES_TO_DECIDE = 5
VOTES_KEPT = 10
TRUST_KEPT = 30

POLARITY = record(against="i8", reversed="?", mark_v="f8", mark_a="f8", change_a="f8")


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
            _vote(polarity, against)
    elif steady and point.joined and point.direction:
        if abs(drift_v) < DRIFT_SHARE * point.voltage_v:
            return False
        _vote(polarity, drift_v * point.direction < 0)
    polarity.mark_v, polarity.mark_a = point.voltage_v, point.current_a
    return jumped or steady


@part
def changes_its_mind(polarity: Record) -> bool:
    flips = polarity.against <= 0 if polarity.reversed else polarity.against >= VOTES_TO_DECIDE
    if flips:
        polarity.reversed = not polarity.reversed
    return flips


@part
def _vote(polarity: Record, against: bool) -> None:
    polarity.against = min(max(polarity.against + (1 if against else -1), -TRUST_KEPT), VOTES_KEPT)

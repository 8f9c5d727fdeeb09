"""Detects a current whose sign is reversed, or that has none: `direction.py`, run in a kernel."""

import math
from dataclasses import fields

from cellgauge import direction
from cellgauge.direction import MEAN_ROWS, MEAN_S, Verdict
from cellgauge.features.jit import Record, part, record
from cellgauge.units import DAY_S

VOTES_KEPT = 20.0  # of each kind
FLOW_KEPT_S = 7 * DAY_S

for _function in direction.COMPILABLE:
    part(_function)

POLARITY = record(
    evidence=record(**{field.name: "f8" for field in fields(direction.Evidence)}),
    rows="i8",  # these four add up the span under way
    span_s="f8",
    sum_v="f8",
    sum_a="f8",
    reversed="?",  # also while it has no sign
    unsigned="?",
)


@part
def add(polarity: Record, point: Record, jumped: bool) -> bool:
    """Returns whether there may have been a vote."""
    polarity.rows += 1
    polarity.span_s += point.interval_s
    polarity.sum_v += point.voltage_v
    polarity.sum_a += point.current_a if point.direction else 0.0
    polarity.evidence.positive_s += point.interval_s if point.direction > 0 else 0.0
    polarity.evidence.negative_s += point.interval_s if point.direction < 0 else 0.0
    if point.joined and (polarity.rows < MEAN_ROWS or polarity.span_s < MEAN_S):
        return False
    if point.joined:
        span_s, rows = polarity.span_s, polarity.rows
        voltage_v, current_a = polarity.sum_v / rows, polarity.sum_a / rows
    else:
        span_s, voltage_v, current_a = 0.0, point.voltage_v, point.current_a
    _forget(polarity.evidence, span_s + abs(point.gap_s))
    direction.add_span(polarity.evidence, span_s, voltage_v, current_a, point.soc_pct)
    polarity.rows, polarity.span_s, polarity.sum_v, polarity.sum_a = 0, 0.0, 0.0, 0.0
    return True


@part
def fault_changed(polarity: Record) -> bool:
    """Whether the sign's fault has just changed. It stays as it is while the votes are unclear."""
    verdict = direction.verdict(polarity.evidence)
    is_wrong, is_unsigned = verdict != Verdict.AGREES, verdict == Verdict.UNSIGNED
    is_known = is_wrong == polarity.reversed and is_unsigned == polarity.unsigned
    if verdict == Verdict.UNSURE or is_known:
        return False
    polarity.reversed, polarity.unsigned = is_wrong, is_unsigned
    return True


@part
def _forget(evidence: Record, elapsed_s: float) -> None:
    """Lets old evidence fade, as a stream's sensor may be turned round or replaced."""
    kept = math.exp(-elapsed_s / FLOW_KEPT_S)
    evidence.agreed_as *= kept
    evidence.disagreed_as *= kept
    evidence.positive_s *= kept
    evidence.negative_s *= kept
    evidence.response_net, evidence.response_votes = _capped(
        evidence.response_net, evidence.response_votes
    )
    evidence.trend_net, evidence.trend_votes = _capped(evidence.trend_net, evidence.trend_votes)
    evidence.soc_net, evidence.soc_votes = _capped(evidence.soc_net, evidence.soc_votes)


@part
def _capped(net: float, votes: float) -> tuple[float, float]:
    kept = VOTES_KEPT / max(votes, VOTES_KEPT)
    return kept * net, kept * votes

"""Whether a current is positive on charge: one test for logs, the monitor and `doctor`.

Three signals vote:

- The response. When the current grows, the voltage jumps in its direction.
- The trend. While the current lasts, the voltage drifts in its direction.
- The state of charge. It follows the charge that has flowed.

When the current eases, the voltage springs back against the drift, so the first two do not vote
then. They read means of a few rows, since a voltage may be smoothed, or read early or late. Each
move is one vote whatever its size, so no wild value decides. A signal weighs at most 1, however
often it votes.

`add_span` and what it calls are plain Python that numba can also compile: see
`features/polarity.py`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.gaps import LONGEST_TAPER_S
from cellgauge.samples import Floats, Samples

MEAN_ROWS, MEAN_S = 4, 10.0  # a mean spans at least both
FEWEST_MEANS = 16  # of samples that are too few for that
MEANS_AT_A_TIME = 256
IDLE_SHARE = 0.02  # of the largest currents

STEADY_SHARE = 0.1  # of the current
GROWTH_STEP_SHARE = 0.4
JUMP_SHARE = 0.0006  # of the voltage, so that a pack is judged like a cell
DRIFT_SHARE = 0.005
SOC_STEP_PCT = 2.0  # more than a last digit that flickers
RECENT_CURRENT_S = 300.0

HALF_WEIGHT_VOTES = 3.0  # a signal with so many votes, all alike, weighs a half
LIKELY_WEIGHT = 0.35
SURE_WEIGHT = 0.6  # weights: two votes alike reach the first, and five the second
RUN_VOTES = 3  # so many alike in a row show which way the charge between them flowed
OTHER_SIGN_SHARE = 0.01  # of the time: with less under its other sign, a current has only one
OTHER_WAY_SHARE = 0.05  # of the charge whose way was shown


class Verdict(IntEnum):
    UNSURE = 0
    AGREES = 1
    REVERSED = 2
    UNSIGNED = 3


@dataclass(slots=True)
class Evidence:
    """All are floats, so that a kernel's record can stand in for it."""

    stated: float = 0.0  # the weight of what the source itself says, as by its headings
    last_v: float = 0.0
    last_a: float = 0.0
    recent_a: float = 0.0  # what the battery is still relaxing from
    noise_v: float = 0.0
    # The marks are what the next move is measured from.
    mark_v: float = 0.0
    mark_a: float = 0.0
    mark_recent_a: float = 0.0
    mark_soc_pct: float = 0.0
    soc_net_as: float = 0.0
    soc_gross_as: float = 0.0
    # For each signal, its votes for the sign less those against, and all its votes.
    response_net: float = 0.0
    response_votes: float = 0.0
    trend_net: float = 0.0
    trend_votes: float = 0.0
    soc_net: float = 0.0
    soc_votes: float = 0.0
    votes_for: float = 0.0  # of all signals
    votes_against: float = 0.0
    run_votes: float = 0.0
    run_s: float = 0.0
    run_as: float = 0.0
    agreed_as: float = 0.0
    disagreed_as: float = 0.0
    # The time under each sign. It is counted by rows, since a mean may hide a brief one.
    positive_s: float = 0.0
    negative_s: float = 0.0


def add_span(
    evidence: Evidence, span_s: float, voltage_v: float, current_a: float, soc_pct: float
) -> None:
    """Take the means of one span. `span_s` is 0 at a gap, and `current_a` is 0 at rest."""
    evidence.run_s += span_s
    evidence.run_as += abs(current_a) * span_s
    evidence.recent_a += (current_a - evidence.recent_a) * -math.expm1(-span_s / RECENT_CURRENT_S)
    if not span_s or not current_a or vote_on_voltage(evidence, voltage_v, current_a):
        evidence.mark_v, evidence.mark_a = voltage_v, current_a
        evidence.mark_recent_a = evidence.recent_a
    if not span_s or vote_on_soc(evidence, soc_pct, current_a * span_s):
        evidence.mark_soc_pct, evidence.soc_net_as, evidence.soc_gross_as = soc_pct, 0.0, 0.0
    if span_s and abs(current_a - evidence.last_a) <= STEADY_SHARE * abs(current_a):
        move_v = min(abs(voltage_v - evidence.last_v), DRIFT_SHARE * abs(voltage_v))
        evidence.noise_v += (move_v - evidence.noise_v) / HALF_WEIGHT_VOTES
    evidence.last_v, evidence.last_a = voltage_v, current_a


def signal_weights(evidence: Evidence) -> tuple[float, float, float]:
    """Each signal's weight: above 0 if the current is positive on charge."""
    return (
        evidence.response_net / (evidence.response_votes + HALF_WEIGHT_VOTES),
        evidence.trend_net / (evidence.trend_votes + HALF_WEIGHT_VOTES),
        evidence.soc_net / (evidence.soc_votes + HALF_WEIGHT_VOTES),
    )


def total_weight(evidence: Evidence) -> float:
    response, trend, soc = signal_weights(evidence)
    return evidence.stated + response + trend + soc


def has_one_sign(evidence: Evidence) -> bool:
    flowed_s = evidence.positive_s + evidence.negative_s
    return min(evidence.positive_s, evidence.negative_s) < OTHER_SIGN_SHARE * flowed_s


def verdict(evidence: Evidence) -> Verdict:
    shown_as = evidence.agreed_as + evidence.disagreed_as
    flows_both_ways = min(evidence.agreed_as, evidence.disagreed_as) > OTHER_WAY_SHARE * shown_as
    if flows_both_ways and has_one_sign(evidence):
        return Verdict.UNSIGNED
    weight = total_weight(evidence)
    if abs(weight) < SURE_WEIGHT:
        return Verdict.UNSURE
    return Verdict.AGREES if weight > 0 else Verdict.REVERSED


def vote_on_voltage(evidence: Evidence, voltage_v: float, current_a: float) -> bool:
    """Votes if the voltage has moved far enough. Returns whether to set a new mark."""
    way, size_a = math.copysign(1.0, current_a), abs(current_a)
    growth_a = way * (current_a - evidence.mark_a)
    if min(growth_a, way * (evidence.recent_a - evidence.mark_recent_a)) < -STEADY_SHARE * size_a:
        return True
    move_v = way * (voltage_v - evidence.mark_v)
    if growth_a > GROWTH_STEP_SHARE * size_a:
        if abs(move_v) <= JUMP_SHARE * abs(voltage_v) + 2 * evidence.noise_v:
            return False
        evidence.response_net += vote(evidence, move_v)
        evidence.response_votes += 1.0
    else:
        if abs(move_v) <= DRIFT_SHARE * abs(voltage_v):
            return False
        evidence.trend_net += vote(evidence, move_v)
        evidence.trend_votes += 1.0
    return True


def vote_on_soc(evidence: Evidence, soc_pct: float, moved_as: float) -> bool:
    """Votes if the state of charge has moved far enough. Returns whether to set a new mark."""
    evidence.soc_net_as += moved_as
    evidence.soc_gross_as += abs(moved_as)
    move_pct = soc_pct - evidence.mark_soc_pct
    if not abs(move_pct) >= SOC_STEP_PCT:
        return math.isnan(evidence.mark_soc_pct)
    if abs(evidence.soc_net_as) > evidence.soc_gross_as / 2:
        evidence.soc_net += vote(evidence, move_pct * evidence.soc_net_as)
        evidence.soc_votes += 1.0
    return True


def vote(evidence: Evidence, agreement: float) -> float:
    """1 for the sign, or -1 against it."""
    side = math.copysign(1.0, agreement)
    if evidence.run_votes * side <= 0:
        evidence.run_votes = evidence.run_s = evidence.run_as = 0.0
    evidence.run_votes += side
    evidence.votes_for += max(side, 0.0)
    evidence.votes_against += max(-side, 0.0)
    # A shorter run may be a cold cell, whose voltage recovers as the load warms it.
    if abs(evidence.run_votes) >= RUN_VOTES and evidence.run_s >= RECENT_CURRENT_S:
        evidence.agreed_as += max(side, 0.0) * evidence.run_as
        evidence.disagreed_as += max(-side, 0.0) * evidence.run_as
        evidence.run_as = 0.0
    return side


def add_samples(evidence: Evidence, samples: Samples) -> None:
    """Take many samples at once. They must all be measurements."""
    for _ in adding_samples(evidence, samples):
        pass


def adding_samples(evidence: Evidence, samples: Samples) -> Iterator[None]:
    """As `add_samples`, but it yields now and then, so that the caller may stop early."""
    if len(samples) < 2:
        return
    time_s, size_a = samples.time_s, abs(samples.current_a)
    intervals_s = np.diff(time_s, prepend=np.inf)
    is_gap = (intervals_s < 0) | (intervals_s > LONGEST_TAPER_S)
    intervals_s[is_gap] = 0.0
    usual_s = max(quantile(intervals_s[intervals_s > 0], 0.5), 1e-3)
    rows = min(max(MEAN_ROWS, math.ceil(MEAN_S / usual_s)), max(len(samples) // FEWEST_MEANS, 1))

    def spans(column: NDArray[Any]) -> NDArray[Any]:
        return column[: len(column) // rows * rows].reshape(-1, rows)

    is_idle = size_a <= IDLE_SHARE * quantile(size_a[size_a > 0], 0.99)
    current_a = np.where(is_idle, 0.0, samples.current_a)
    evidence.positive_s += float(intervals_s[current_a > 0].sum())
    evidence.negative_s += float(intervals_s[current_a < 0].sum())
    is_broken = spans(is_gap | np.roll(is_gap, rows - 1)).any(axis=1)  # or the span before it is
    soc_pct = spans(samples.soc_pct)[:, -1]
    columns = (
        np.where(is_broken, 0.0, spans(intervals_s).sum(axis=1)),
        spans(samples.voltage_v).mean(axis=1),
        spans(current_a).mean(axis=1),
        np.where((soc_pct >= 0) & (soc_pct <= 100), soc_pct, np.nan),
    )
    table = np.column_stack(columns)
    for start in range(0, len(table), MEANS_AT_A_TIME):
        for means in table[start : start + MEANS_AT_A_TIME].tolist():
            add_span(evidence, *means)
        yield


def quantile(values: Floats, share: float) -> float:
    """One of the values, or 0 if there are none."""
    if not len(values):
        return 0.0
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


COMPILABLE = (
    add_span,
    vote_on_voltage,
    vote_on_soc,
    vote,
    signal_weights,
    total_weight,
    has_one_sign,
    verdict,
)

"""Finds a knee: the bend after which capacity falls several times faster than before.

The bend is sought along the wear axis, so that harder use or a hot summer is not taken for one.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellgauge.health.trajectory.history.trend import Trend
from cellgauge.health.trajectory.history.wear import Pace
from cellgauge.samples import Floats
from cellgauge.units import YEAR_DAYS

KNEE = "capacity_knee"

LEAST_WEAR = 20.0  # a new cell can settle by several per cent in its first few cycles
LEAST_KNEE_BINS = 10
LEAST_BINS_AFTER = 3
PASSING_BINS = 10  # a sudden drop may be a cold spell, and is no knee until it has lasted so long
EARLIEST_SHARE = 0.4  # of the fade seen: a bend before that is the end of the break-in
LARGEST_GAP_SHARE = 0.45  # of the history since the bend
RATE_RATIO = 2.5
EXTRA_LOSS_SOH = 0.015  # more than a rest gives back
KNEE_SIGMAS = 5.0
DAY_COST_ERROR = 10.0  # a factor by which the cost of a day, in cycles, may be off
KEEP_KNEE_SHARE = 0.5  # a knee that was found stays until its evidence has halved


@dataclass(frozen=True, slots=True)
class Knee:
    wear: float
    """The wear from the first capacity to the bend."""
    before_soh_per_wear: float
    after_soh_per_wear: float


def find_knee(trend: Trend, *, found_before: bool = False) -> Knee | None:
    """Fit two joined lines to the history since its peak, trying each bin as the joint."""
    peak = int(np.convolve(trend.soh, np.ones(3), "valid").argmax())
    wear, soh, weights = trend.wear[peak:], trend.soh[peak:], trend.bins.weights[peak:]
    if len(wear) < LEAST_KNEE_BINS:
        return None
    if not len(joints := _joints(wear)):
        return None

    # With the straight line taken out of both sides, each joint is a regression on one column.
    centred = wear - weights @ wear / weights.sum()
    hinges = np.maximum(wear - joints[:, np.newaxis], 0)
    drops = wear >= wear[1:][-PASSING_BINS:, np.newaxis]
    columns = np.vstack([soh, hinges, drops])
    slopes = columns @ (weights * centred) / (weights @ centred**2)
    columns -= (columns @ weights / weights.sum())[:, np.newaxis] + np.outer(slopes, centred)
    sizes = columns[1:] ** 2 @ weights
    bends = columns[1:] @ (weights * columns[0]) / sizes
    explained = bends**2 * sizes
    best = int(explained[: len(joints)].argmax())
    if not found_before and explained.max() > explained[best]:
        return None

    extra_rate = -bends[best]
    before = max(bends[best] * slopes[1 + best] - slopes[0], 0.0)
    misfit = weights @ (columns[0] - bends[best] * columns[1 + best]) ** 2 / (len(wear) - 3)
    threshold_share = KEEP_KNEE_SHARE if found_before else 1.0
    if (
        extra_rate >= threshold_share * (RATE_RATIO - 1) * before
        and extra_rate * (wear[-1] - joints[best]) >= threshold_share * EXTRA_LOSS_SOH
        and extra_rate**2 * sizes[best] >= (threshold_share * KNEE_SIGMAS) ** 2 * misfit
    ):
        return Knee(float(joints[best]), float(before), float(before + extra_rate))
    return None


def _joints(wear: Floats) -> Floats:
    """The places where a knee may be. The fade after one must be long enough, with no large gap."""
    gaps = np.maximum.accumulate(np.diff(wear)[::-1])[::-1]
    after = wear[-1] - wear[:-1]
    watched = (after >= LEAST_WEAR) & (gaps <= LARGEST_GAP_SHARE * after)
    middle = slice(int(EARLIEST_SHARE * len(wear)), 1 - LEAST_BINS_AFTER)
    return wear[:-1][middle][watched[middle]]


def describe_knee(trend: Trend, *, found_before: bool) -> str | None:
    if trend.span_wear < LEAST_WEAR or not (knee := find_knee(trend, found_before=found_before)):
        return None
    # A change of use bends the curve too, until the history shows what each clock costs.
    factors = DAY_COST_ERROR, 1 / DAY_COST_ERROR
    others = (replace(trend, day_cycles=trend.day_cycles * factor) for factor in factors)
    if not (found_before or all(find_knee(other, found_before=True) for other in others)):
        return None
    pace = Pace(trend.day_cycles, trend.span)
    if pace.calendar_share > 0.5:
        days = trend.span.days - np.interp(knee.wear, trend.wear, trend.bins.days)
        since, period, wear = (
            f"in the last {days:.0f} days",
            "a year",
            YEAR_DAYS / pace.days_per_wear,
        )
    else:
        cycle = trend.first.cycles + np.interp(knee.wear, trend.wear, trend.bins.cycles)
        since, period = f"since about cycle {cycle:.0f}", "in 100 cycles"
        wear = 100 / pace.cycles_per_wear
    return (
        f"the fade has quickened {since}, from {wear * knee.before_soh_per_wear:.1%} to "
        f"{wear * knee.after_soh_per_wear:.1%} of nominal capacity {period}: check the battery, "
        "and plan its replacement"
    )

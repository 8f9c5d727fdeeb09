"""A knee: the bend after which capacity falls several times faster than before."""

from dataclasses import dataclass

import numpy as np

from cellgauge.health.trajectory.history import Trend

LEAST_CYCLES = 20.0  # a new cell can settle by several per cent in its first few
LEAST_BINS = 10
LEAST_BINS_AFTER = 3
EARLIEST_SHARE = 0.4  # of the fade seen: a bend before that is the end of the break-in
RATE_RATIO = 2.5
EXTRA_LOSS_SOH = 0.015  # more than a rest gives back
SIGMAS = 5.0
HOLD = 0.5  # a knee that was found stays until its evidence has halved


@dataclass(frozen=True, slots=True)
class Knee:
    cycle: float
    before_soh_per_cycle: float
    after_soh_per_cycle: float


def find_knee(trend: Trend, *, found_before: bool = False) -> Knee | None:
    """Fit two joined lines to the history since its peak, trying each bin as the joint."""
    peak = int(np.convolve(trend.soh, np.ones(3), "valid").argmax())
    cycles, soh, weights = trend.cycles[peak:], trend.soh[peak:], trend.weights[peak:]
    if len(cycles) < LEAST_BINS or trend.span_cycles < LEAST_CYCLES:
        return None
    joints = cycles[int(EARLIEST_SHARE * len(cycles)) : -LEAST_BINS_AFTER]

    # With the straight line taken out of both sides, each joint is a regression on one column.
    centred = cycles - weights @ cycles / weights.sum()
    columns = np.vstack([soh, np.maximum(cycles - joints[:, np.newaxis], 0)])
    slopes = columns @ (weights * centred) / (weights @ centred**2)
    columns -= (columns @ weights / weights.sum())[:, np.newaxis] + np.outer(slopes, centred)
    sizes = columns[1:] ** 2 @ weights
    bends = columns[1:] @ (weights * columns[0]) / sizes
    best = int((bends**2 * sizes).argmax())

    quickening = -bends[best]
    before = max(bends[best] * slopes[1 + best] - slopes[0], 0.0)
    misfit = weights @ (columns[0] - bends[best] * columns[1 + best]) ** 2 / (len(cycles) - 3)
    bar = HOLD if found_before else 1.0
    if (
        quickening >= bar * (RATE_RATIO - 1) * before
        and quickening * (cycles[-1] - joints[best]) >= bar * EXTRA_LOSS_SOH
        and quickening**2 * sizes[best] >= (bar * SIGMAS) ** 2 * misfit
    ):
        return Knee(float(joints[best]), float(before), float(before + quickening))
    return None


def describe_knee(trend: Trend, *, found_before: bool) -> str | None:
    if (knee := find_knee(trend, found_before=found_before)) is None:
        return None
    return (
        f"the fade has quickened since about cycle {knee.cycle:.0f}, from "
        f"{1e4 * knee.before_soh_per_cycle:.1f}% to {1e4 * knee.after_soh_per_cycle:.1f}% of "
        "nominal capacity in 100 cycles: check the battery, and plan its replacement"
    )

"""The direction of a current that has no sign, row by row.

The best signs are those that leave the least of the voltage's movement unexplained. Each row has
two states, so one pass forward and one back find them (min-sum on a chain, as in the Viterbi
algorithm). The passes also tell, for each row, how much worse the other direction would be.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, starmap

import numpy as np

from cellgauge.direction import OTHER_WAY_SHARE, Evidence, add_samples
from cellgauge.samples import Floats, Samples
from cellgauge.sources.logs.carry import Carry
from cellgauge.sources.logs.direction.response import Response

NEXT_WINDOW_ROWS = 8192
DRIFT_TRUST = 0.5  # drift counts for less than a jump of the same size
LEAST_JUMP = 0.002  # of the voltage, under the largest currents
ZERO_SHARE = 0.002  # of the largest currents: so small a current may turn round freely

# Shares of the voltage, each with so many times the noise on top.
TURN_COST = 0.003, 6.0
TURN_COST_AT_STEP = 0.0005, 2.0
DECISIVE = 0.001, 2.0
CERTAIN_MARGIN = 4.0


class Signing:
    """What comes of signing each row of a log."""

    def __init__(self, windows: Iterable[Samples], evidence: Evidence | None = None) -> None:
        """The signed rows are added to `evidence`."""
        total_as, by_kind_as = 0.0, np.zeros(3)
        for window, margin in _margins(windows):
            response = Response(window)
            margin = margin[response.is_used]
            sizes_as = abs(response.moved_as)
            kinds = np.array([abs(margin) < 1, margin > CERTAIN_MARGIN, margin < -CERTAIN_MARGIN])
            total_as += sizes_as.sum()
            by_kind_as += (kinds[:, 1:] * sizes_as).sum(axis=1)
            if evidence:
                add_samples(evidence, _with_sign(response.samples, margin))
        undecided, *certain = by_kind_as / (total_as or 1.0)
        self.undecided_share = float(undecided)
        self.has_both_ways = bool(min(certain) > OTHER_WAY_SHARE)


def signed(windows: Iterable[Samples]) -> Iterator[Samples]:
    return starmap(_with_sign, _margins(windows))


def _with_sign(samples: Samples, margin: Floats) -> Samples:
    size_a = abs(samples.current_a)
    samples.rows["current_a"] = np.where(margin < 0, 0.0 - size_a, size_a)
    return samples


def _margins(windows: Iterable[Samples]) -> Iterator[tuple[Samples, Floats]]:
    """Each window, with a margin for each row: positive for a charge, and decisive from 1 up."""
    last, margin_so_far, resistance = Samples.join([]), 0.0, 0.0
    carry = Carry(0.0)
    for window, following in pairwise(chain(windows, [Samples.join([])])):
        rows = np.r_[last.rows, window.rows, following.rows[:NEXT_WINDOW_ROWS]]
        response, margin = Response(Samples(rows)), np.full(len(rows), np.nan)
        own = slice(len(last), len(last) + len(window))
        if used := response.is_used[: own.stop].sum():
            resistance = _resistance(response) or resistance
            costs = _costs(response, max(resistance, LEAST_JUMP / (response.peak_a or 1.0)))
            forward = _min_sum_pass(costs, margin_so_far)
            backward = _min_sum_pass(costs.transpose(1, 0, 2)[..., ::-1], 0.0)[::-1]
            margin[response.is_used] = (forward + backward) / _above_noise(DECISIVE, response)
            last, margin_so_far = response.samples[used - 1 : used], forward[used - 1]
        yield window, carry(margin[own])


def _resistance(response: Response) -> float:
    """The resistance, as a share of the voltage for each ampere. 0 if the current never steps."""
    change_a = abs(np.diff(response.size_a))
    steps = response.is_step & (change_a > 0)
    return float(np.median(abs(response.rise[steps]) / change_a[steps])) if steps.any() else 0.0


def _costs(response: Response, resistance: float) -> Floats:
    """The costs by direction before, direction after, and interval. Charge comes first."""
    before_a, after_a = response.size_a[:-1], response.size_a[1:]
    smaller_a, larger_a = np.minimum(before_a, after_a), np.maximum(before_a, after_a)
    turn = np.select(
        [smaller_a <= ZERO_SHARE * response.peak_a, response.is_step | (larger_a > 2 * smaller_a)],
        [0.0, _above_noise(TURN_COST_AT_STEP, response)],
        _above_noise(TURN_COST, response),
    )
    trust = DRIFT_TRUST * response.drift_weight

    def cost(before: int, after: int) -> Floats:
        drift = response.rise - resistance * (after * after_a - before * before_a)
        unexplained = abs(drift) - trust * after * drift
        return unexplained if before == after else unexplained + turn

    costs = np.array([[cost(1, 1), cost(1, -1)], [cost(-1, 1), cost(-1, -1)]])
    return np.where(response.is_joined, costs, 0.0)


def _min_sum_pass(costs: Floats, margin: float) -> Floats:
    """At each row, the cost of the best path to a discharge less that of the best to a charge."""
    margins = [margin := float(margin)]
    for stay_up, turn_down, turn_up, stay_down in zip(*costs.reshape(4, -1).tolist(), strict=True):
        margin = min(turn_down, margin + stay_down) - min(stay_up, margin + turn_up)
        margins.append(margin)
    return np.array(margins)


def _above_noise(threshold: tuple[float, float], response: Response) -> float:
    share, times_noise = threshold
    return share + times_noise * response.noise

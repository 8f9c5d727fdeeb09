"""The kernels' own features of each step of a charge, and of the rest after it.

- A battery's protocol is the list of currents that most of its charges followed when it was new.
- A later charge gives the steps that it shares with that list, from the front and from the back.
  An aged cell that reaches its voltage limit in mid-charge thus still gives the others.
- NaN stands for what was not measured, or not often enough.

Currents are in C and charges in shares of nominal, so that a pack reads like its cell.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from math import isfinite, nan

import numpy as np
from pydantic import Field

from cellgauge.features.steps import MAX_STEPS
from cellgauge.health.state import State
from cellgauge.results.charge import ChargeResult, RestResult, Step
from cellgauge.samples import Floats

OF_REST = ("re_vc", "re_vd", "t_re_vd")
OF_CHARGE = (*OF_REST, "rvg")
AT_END, OVER_STEP = ("u", "ro"), ("q", "vg", "rl")
OF_STEP = (*AT_END, *OVER_STEP)
WIDTH = len(OF_CHARGE) + MAX_STEPS * len(OF_STEP)

STEP_RATE_TOLERANCE = 0.025
SAME_REST = 1.25  # a factor: a longer rest relaxes further
REST_FOLLOWS_S = 120.0
LEAST_WEIGHT_SHARE = 0.5


class MeanWithGaps(State):
    """Weighted means of values of which any may be missing."""

    weights: list[float] = Field(default_factory=list)
    sums: list[float] = Field(default_factory=list)

    def add(self, values: list[float], weight: float) -> None:
        weights = self.weights = self.weights or [0.0] * len(values)
        sums = self.sums = self.sums or [0.0] * len(values)
        for index, value in enumerate(values):
            if isfinite(value):
                weights[index] += weight
                sums[index] += weight * value

    def read(self, full_weight: float) -> Floats:
        """`WIDTH` means. `full_weight` is the weight of a value that was never missing."""
        means, weights = np.full(WIDTH, np.nan), np.array(self.weights)
        often = weights > LEAST_WEIGHT_SHARE * full_weight
        np.divide(self.sums, weights, out=means[: len(weights)], where=often)
        return means


class StepMeans(State):
    """OF_CHARGE, and then OF_STEP for each step of the protocol."""

    rates_c: list[float] = Field(default_factory=list)
    votes: int = 0
    """By how many the new cell's charges with these rates outnumber the others."""
    rest_s: float | None = None
    charge_end_s: float | None = None
    """The end of the charge added last, while its rest is still to come."""
    new: MeanWithGaps = Field(default_factory=MeanWithGaps)
    now: MeanWithGaps = Field(default_factory=MeanWithGaps)

    def follows(self, charge: ChargeResult, nominal_ah: float) -> bool:
        """Whether the charge had the protocol's steps and no others."""
        shared = _matching_steps(self.rates_c, charge.steps, nominal_ah)
        return 0 < shared == len(self.rates_c) == len(charge.steps)

    def vote(self, charge: ChargeResult, nominal_ah: float) -> None:
        """Boyer and Moore's majority vote, so that one odd charge cannot set the protocol."""
        self.votes += 1 if self.follows(charge, nominal_ah) else -1
        if self.votes < 0:
            self.rates_c = [step.current_a / nominal_ah for step in charge.steps]
            self.votes, self.new, self.now = 1, MeanWithGaps(), MeanWithGaps()

    def of_charge(self, charge: ChargeResult, nominal_ah: float) -> list[float]:
        steps, count = charge.steps, len(self.rates_c)
        front = _matching_steps(self.rates_c, steps, nominal_ah)
        back = _matching_steps(self.rates_c[front:][::-1], steps[front:][::-1], nominal_ah)
        table = [[nan] * len(OF_STEP) for _ in range(count)]
        for index in (*range(front), *range(-back, 0)):
            table[index] = _of_step(steps[index], nominal_ah)
        if 0 < front < max(count, len(steps)):  # this change of current is not the protocol's
            table[front - 1][OF_STEP.index("ro")] = nan
        ratio = charge.gradient_ratio if front >= 2 else None
        return list(chain([nan] * len(OF_REST), [nan if ratio is None else ratio], *table))

    def of_rest(self, rest: RestResult) -> list[float] | None:
        """The rest's features.

        None unless it followed the last charge and lasted like the first.
        """
        if self.charge_end_s is None or abs(rest.start_s - self.charge_end_s) > REST_FOLLOWS_S:
            return None
        duration_s = rest.end_s - rest.start_s
        self.rest_s = self.rest_s or duration_s
        if not self.rest_s / SAME_REST <= duration_s <= self.rest_s * SAME_REST:
            return None
        values = [nan] * (len(OF_CHARGE) + len(self.rates_c) * len(OF_STEP))
        values[: len(OF_REST)] = rest.re_vc_v, rest.re_vd_v, rest.t_re_vd_s
        return values


def step_table(means: Floats) -> Floats:
    """Reshapes rows of `WIDTH` means to the axes row, step and `OF_STEP`."""
    return means[:, len(OF_CHARGE) :].reshape(len(means), MAX_STEPS, len(OF_STEP))


def _matching_steps(rates_c: Sequence[float], steps: Iterable[Step], nominal_ah: float) -> int:
    """How many steps in a row have these rates."""
    count = 0
    for rate_c, step in zip(rates_c, steps, strict=False):
        if abs(step.current_a / nominal_ah - rate_c) > STEP_RATE_TOLERANCE * rate_c:
            break
        count += 1
    return count


def _of_step(step: Step, nominal_ah: float) -> list[float]:
    return [
        step.cutoff_v,
        (step.ohmic_ohm or nan) * nominal_ah,
        step.charge_ah / nominal_ah,
        step.gradient_v_per_s,
        step.lumped_ohm * nominal_ah,
    ]

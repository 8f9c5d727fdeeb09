"""The capacity at which a resting curve best explains part of a cycle.

Each point's voltage is the curve's at its depth, plus its current times the curve's resistance.
What else may differ from the learnt cycle is in the covariance: the resistance as a whole, each
direction's own, hysteresis, and errors that change slowly with depth. So charge and discharge
together, or a rest, tell fade from resistance, and a flat curve gives a wide answer by itself.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.own_curve.curve import DEPTHS, RestingCurve
from cellgauge.samples import Floats

RATIOS = np.geomspace(0.45, 1.4, 40)  # of the capacity to the curve's
FINE_STEPS = np.linspace(0.0, 1.0, 24)
UNLIKELY, CLOSE_FIT = 16.0, 0.7
BEYOND_EMPTY_V = 10.0  # the fall over one more capacity
SEARCH_STEPS = 3

# Standard deviations. Those of polarisation are shares of it.
READING_V, SHAPE_V, HYSTERESIS_V = 0.002, 0.003, 0.004
ALIKE_SHARE = 0.15  # of nominal: errors of shape are alike over about this much charge
RESISTANCE_SD, RESISTANCE_SHAPE_SD = 0.5, 0.06
OFFSET_SHARE = 0.8  # of that, alike at all depths: the learnt resting voltage is not the true one
MOVED_V_PER_FADE, MOST_FADE, MOVED_SHARE = 0.07, 0.2, 0.05
LAG_SHARE, DEPTH_SD = 0.3, 0.003
RATIO_SD = 0.02
OTHER_RATE_SD = 0.15  # of the polarisation that the learnt cycle did not have


class Points(NamedTuple):
    drawn: Floats
    """Since full, in shares of nominal. If that is unknown, since any point."""
    voltage_v: Floats
    rate_c: Floats
    """Scaled up where the cell was colder than in the learnt cycle, as its resistance is."""
    way: Floats
    """Of the current, or at rest of the one before."""

    def deepest(self, within: float) -> "Points":
        kept = self.drawn >= self.drawn.max() - within
        return Points(*(column[kept] for column in self))


class Likeness(NamedTuple):
    """How the present cycle may differ from the learnt one."""

    reshaping: float
    """0 if fade shrinks the whole curve evenly, 1 if it leaves the top as it was."""
    seen_v_per_c: float
    """The resistance by jumps of current, which shows a long cable or the cold."""
    direction_sd: float
    """Of one direction's resistance against the other's."""
    uneven_c: float
    """How much the load changed from slot to slot, which the cell follows with a lag."""
    shape_v: float
    anchored: bool
    """Whether `drawn` is measured from full."""
    highest_ratio: float
    """Larger ones are unlikely. On a plateau, nothing else rules them out."""
    gain_misfit: float
    """The most that counts against them: the voltage may yet prove a gain, as of a new battery."""


class Fit(NamedTuple):
    ratio: float
    sd: float
    deepest: float
    """The depth that the points reach, from 0 at full to 1."""
    stiffer_v: float
    """How much more the learnt cycle's load would now pull the voltage down."""
    misfit: float
    """Near 1 or below where the curve fits."""


def fit(curve: RestingCurve, points: Points, likeness: Likeness) -> Fit:
    model = _Model(curve, points, likeness)
    ratios = _around_the_best(model.misfits(RATIOS))
    misfits = model.misfits(ratios)
    if misfits.min() > CLOSE_FIT * len(points.drawn):
        model.allow_for(abs(1 - ratios[misfits.argmin()]))
        ratios = _around_the_best(model.misfits(RATIOS))
        misfits = model.misfits(ratios)
    misfit = float(misfits.min()) / len(points.drawn)
    weights = np.exp((misfits.min() - misfits) / (2 * max(misfit, 1.0)))
    weights /= weights.sum()
    ratio = float(weights @ ratios)
    sd = float(np.sqrt(weights @ (ratios - ratio) ** 2 + (ratios[1] - ratios[0]) ** 2 / 12))
    stiffer_v = float(weights @ model.stiffer_v_per_c) * curve.discharge_c
    return Fit(ratio, sd, float(weights @ model.deepest), stiffer_v, misfit)


def _around_the_best(misfits: Floats) -> Floats:
    """Finer ratios, over all of RATIOS that are still likely."""
    likely = np.flatnonzero(misfits < misfits.min() + UNLIKELY)
    low, high = RATIOS[max(likely[0] - 1, 0)], RATIOS[min(likely[-1] + 1, len(RATIOS) - 1)]
    return low * (high / low) ** FINE_STEPS


class _Model:
    def __init__(self, curve: RestingCurve, points: Points, likeness: Likeness) -> None:
        self._soh, self._points, self._likeness = curve.soh, points, likeness
        self._depths = np.concatenate([[-1.0], DEPTHS, [2.0]])
        voltage_v, v_per_c = curve.voltage_v, curve.v_per_c
        self._resting_v = np.array([voltage_v[0] + 1, *voltage_v, voltage_v[-1] - BEYOND_EMPTY_V])
        self._v_per_c = np.array([v_per_c[0], *v_per_c, v_per_c[-1]])
        self._typical_v_per_c = float(self._v_per_c[len(DEPTHS) // 4 : -len(DEPTHS) // 4].mean())
        added_v_per_c = max(likeness.seen_v_per_c - self._typical_v_per_c, 0.0)
        self._v_per_c += added_v_per_c
        self._typical_v_per_c += added_v_per_c
        self._unfaded = self._covariance(curve)
        self._weights = np.linalg.inv(self._unfaded)
        self.deepest = self.stiffer_v_per_c = np.empty(0)

    def allow_for(self, fade: float) -> None:
        """Ageing moves the curve's small steps about, the more so the further it has gone."""
        apart = np.abs(self._points.drawn[:, None] - self._points.drawn)
        moved_v = MOVED_V_PER_FADE * min(fade, MOST_FADE)
        self._weights = np.linalg.inv(self._unfaded + moved_v**2 * np.exp(-apart / MOVED_SHARE))

    def misfits(self, ratios: Floats) -> Floats:
        drawn, likeness = self._points.drawn, self._likeness
        sohs = self._soh * ratios[:, None]
        shifts = np.zeros_like(sohs)
        if not likeness.anchored:
            shifts = self._first_depth() * sohs - drawn.min()
            for _ in range(SEARCH_STEPS):
                errors_v = self._errors_v(drawn + shifts, ratios)
                slopes_v = (errors_v - self._errors_v(drawn + shifts + 0.02, ratios)) / 0.02
                pulls = slopes_v @ self._weights
                steps = (pulls * errors_v).sum(1) / ((pulls * slopes_v).sum(1) + 1.0)
                shifts = np.maximum(shifts + steps.clip(-0.1, 0.1)[:, None], -drawn.min())
        errors_v = self._errors_v(drawn + shifts, ratios)
        self.deepest = ((drawn.max() + shifts) / sohs)[:, 0]
        pulls = errors_v @ self._weights
        self.stiffer_v_per_c = (
            (RESISTANCE_SD * self._typical_v_per_c) ** 2 * pulls @ self._points.rate_c
        )
        unlikely = np.maximum(ratios - likeness.highest_ratio, 0) / RATIO_SD
        return (pulls * errors_v).sum(1) + np.minimum(unlikely**2, likeness.gain_misfit)

    def _errors_v(self, drawn: Floats, ratios: Floats) -> Floats:
        """A row for each ratio."""
        used = drawn / (self._soh * ratios[:, None])
        depths = used * (
            1 + self._likeness.reshaping * (ratios[:, None] - 1) * np.maximum(1 - used, 0)
        )
        drop_v = self._points.rate_c * np.interp(depths, self._depths, self._v_per_c)
        return self._points.voltage_v - drop_v - np.interp(depths, self._depths, self._resting_v)

    def _first_depth(self) -> float:
        points = self._points
        top = points.drawn.argmin()
        resting_v = points.voltage_v[top] - points.rate_c[top] * self._typical_v_per_c
        falling_v = np.minimum.accumulate(self._resting_v)
        return float(np.interp(-resting_v, -falling_v, self._depths))

    def _covariance(self, curve: RestingCurve) -> Floats:
        (drawn, _, rate_c, way), likeness = self._points, self._likeness
        drop_v = rate_c * self._typical_v_per_c
        learnt_c = np.where(way > 0, curve.charge_c or 0.0, -curve.discharge_c)
        unlearnt_v = OTHER_RATE_SD * (rate_c - learnt_c) * self._typical_v_per_c
        alike = np.exp(-np.abs(drawn[:, None] - drawn) / ALIKE_SHARE)
        same_way = way[:, None] == way
        of_drop = (
            RESISTANCE_SD**2 + RESISTANCE_SHAPE_SD**2 * alike + likeness.direction_sd**2 * same_way
        )
        return (
            np.outer(drop_v, drop_v) * of_drop
            + np.outer(unlearnt_v, unlearnt_v) * alike * same_way
            + np.abs(np.outer(unlearnt_v, unlearnt_v)) * OFFSET_SHARE**2
            + (SHAPE_V**2 + likeness.shape_v**2) * alike
            + HYSTERESIS_V**2 * np.outer(way, way)
            + np.diag(self._noise_v() ** 2)
        )

    def _noise_v(self) -> Floats:
        """Each point's own. In the knee, the least error of depth is one of many millivolts."""
        points, falling_v = self._points, np.minimum.accumulate(self._resting_v[1:-1])
        resting_v = points.voltage_v - points.rate_c * self._typical_v_per_c
        slopes_v = np.interp(-resting_v, -falling_v[1:], np.diff(falling_v) / DEPTHS[1])
        lag_v = LAG_SHARE * self._likeness.uneven_c * self._typical_v_per_c
        return np.sqrt(READING_V**2 + lag_v**2 + (DEPTH_SD * slopes_v) ** 2)

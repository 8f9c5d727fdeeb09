"""A battery's resting voltage and resistance against depth, learnt from one span of full to empty.

At each depth, the voltages of charge and discharge lie to either side of the resting one, in
proportion to their currents. Everything is per cell and in C-rates, so a curve serves a whole type.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, FiniteFloat

from cellgauge.features import passes
from cellgauge.features.phases import Track
from cellgauge.health.state import State
from cellgauge.samples import Floats

DEPTHS = np.linspace(0.0, 1.0, 65)
COVERED = 0.8  # of the capacity, for a pass to teach
LEAST_PAIRED = 0.3
EVENED_SLOTS = 4
STRAY_SHARE = 0.06
LEAST_V_PER_C = 0.002

Column = Annotated[list[FiniteFloat], Field(min_length=len(DEPTHS), max_length=len(DEPTHS))]
Positive = Annotated[FiniteFloat, Field(gt=0)]


class Fulls(NamedTuple):
    """The odometer at the last two fulls, and the observed time of the last."""

    earlier_ah: float
    last_ah: float
    last_s: float

    @classmethod
    def one(cls, odometer_ah: float) -> Fulls:
        return cls(odometer_ah, odometer_ah, 0.0)


class Pass(NamedTuple):
    """One direction, from full downwards. Charge is in shares of nominal."""

    drawn: Floats
    voltage_v: Floats
    rate_c: Floats

    @classmethod
    def of(cls, track: Track, since_s: float, fulls: Fulls, nominal_ah: float) -> Pass:
        """Of the slots after that observed time."""
        table = np.empty((len(cls._fields), len(track.voltage_v)))
        count = passes.measure(np.array(track), since_s, tuple(fulls), nominal_ah, table)
        return cls._make(table[:, :count])

    def where(self, kept: np.ndarray | slice) -> Pass:
        return Pass(self.drawn[kept], self.voltage_v[kept], self.rate_c[kept])

    @property
    def uneven_c(self) -> float:
        """How much the load typically changes from slot to slot. 0 for a steady one."""
        return passes.unevenness(np.ascontiguousarray(self.rate_c), np.empty(len(self.rate_c)))

    def without_strays(self) -> Pass:
        """A lone slot is a burst of braking, which is no pass."""
        drawn = np.concatenate([[-np.inf], self.drawn, [np.inf]])
        close = drawn[1:] - drawn[:-1] < STRAY_SHARE
        return self.where(close[1:] | close[:-1])

    def evened(self) -> Pass:
        """Under an uneven load, each slot becomes the mean of its neighbours."""
        if not self.uneven_c:
            return self
        count = len(self.drawn)
        slots = np.arange(count)
        reach = np.minimum(np.minimum(slots, count - 1 - slots) // 2, EVENED_SLOTS)
        weights = np.maximum(reach[:, None] + 1 - abs(slots[:, None] - slots), 0)
        return Pass(*(weights @ column / weights.sum(1) for column in self))

    def covered(self, soh: float) -> float:
        """The share of that capacity which it spans, if it has no hole."""
        return passes.covered(np.ascontiguousarray(self.drawn), soh)


class RestingCurve(State):
    soh: Positive
    """The capacity when it was learnt, as a share of nominal."""
    cold_sd: FiniteFloat = 0.0
    """This and the next are that count's doubts, which all readings of the curve inherit."""
    unreached_sd: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    voltage_v: Column
    """At even depths from full to empty."""
    v_per_c: Column
    charge_c: Positive | None = None
    """None if no charge was seen: the resistance is then that of jumps of current."""
    paired: Annotated[FiniteFloat, Field(ge=0)] = 0.0
    """The share of the depths at which a charge was seen too."""
    discharge_c: Positive
    temperature_c: FiniteFloat | None = None
    """Of the discharge."""
    charge_temperature_c: FiniteFloat | None = None

    @property
    def typical_v_per_c(self) -> float:
        return sorted(self.v_per_c)[len(DEPTHS) // 2]

    @property
    def doubt(self) -> float:
        return math.hypot(self.cold_sd, self.unreached_sd)

    @classmethod
    def learn(
        cls, down: Pass, up: Pass, soh: float, end: tuple[float, float], jump_v_per_c: float
    ) -> RestingCurve | None:
        """`end` is the charge drawn and the voltage where the discharge stopped."""
        down = down.where((down.drawn > 0) & (down.drawn < end[0]) & (down.rate_c < 0))
        up = up.where(up.rate_c > 0)
        if down.covered(soh) < COVERED:
            return None
        down, up, drawn = down.evened(), up.evened(), DEPTHS * soh
        down_v = np.interp(drawn, _with(down.drawn, end[0]), _with(down.voltage_v, end[1]))
        down_c = np.interp(drawn, down.drawn, down.rate_c)
        v_per_c, charge_c = np.full(len(DEPTHS), jump_v_per_c), None
        paired = up.covered(soh)
        if paired >= LEAST_PAIRED:
            up_v, up_c = (np.interp(drawn, up.drawn, column) for column in up[1:])
            v_per_c, charge_c = (up_v - down_v) / (up_c - down_c), _middle(up_c)
            seen = (up.drawn[0] <= drawn) & (drawn <= min(up.drawn[-1], down.drawn[-1]))
            v_per_c = np.interp(drawn, drawn[seen], v_per_c[seen])
        v_per_c = np.maximum(v_per_c, LEAST_V_PER_C)
        return cls(
            soh=round(soh, 5),
            voltage_v=(down_v - v_per_c * down_c).round(4).tolist(),
            v_per_c=v_per_c.round(4).tolist(),
            charge_c=charge_c,
            paired=round(paired, 2) if charge_c else 0.0,
            discharge_c=-_middle(down_c),
        )


def _with(values: Floats, last: float) -> Floats:
    return np.concatenate((values, (last,)))


def _middle(values: Floats) -> float:
    """Near enough the median, and many times as quick on so few."""
    return float(np.sort(values)[len(values) // 2])

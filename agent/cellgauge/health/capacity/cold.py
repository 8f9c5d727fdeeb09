"""How much of its capacity a cold battery holds back, and how cold one is that does not say.

The loss is typical of lithium-ion cells at 0.1 to 1C: 5% at 12 °C, 11% at 3 °C and 20% at -10 °C.
Cell types differ by about half of that, which fusion learns once it has seen warm and cold cycles.
"""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cellgauge.features.phases import Gauge
from cellgauge.health.state import State
from cellgauge.health.typical import RESISTANCE_PER_K

ROOM_C = (18.0, 38.0)  # of the cell, which warms itself
LOSS_FROM_C, LOSS_PER_K = 20.0, 0.0066
LOSS_SD, LEAST_SD = 0.42, 0.005  # the first is a share of the loss
AT_TOP = 0.35  # of the loss lies in a charge that ends too soon, the rest at the bottom
GAIN_SD_PER_K = 0.001  # above room temperature

USUAL_C, COLDEST_C = 23.0, -20.0
JUMP_SCATTER = 1.25
RISEN = 1.3  # a resistance this many times the usual one is taken for cold
RISEN_SHARE, RISEN_SD = 0.7, 0.5  # of that loss: it may be ageing, and the band reaches both
AGEING_PER_CYCLE = 0.004  # the fastest that the usual resistance follows upwards
FOLLOWS = 0.3
RATE_POWER = 0.7  # at a lower current the same cell shows a higher resistance
SAME_RATE = 1.3
FEWEST_SLOTS = 8


class Chill(NamedTuple):
    """Shares of the capacity."""

    loss: float = 0.0
    sd: float = 0.0

    @classmethod
    def at(cls, temperature_c: float | None) -> "Chill":
        if temperature_c is None:
            return cls()
        if temperature_c >= ROOM_C[0]:
            return cls(0.0, -GAIN_SD_PER_K * max(temperature_c - ROOM_C[1], 0.0))
        loss = LOSS_PER_K * (LOSS_FROM_C - temperature_c)
        return cls(loss, LOSS_SD * loss + LEAST_SD)

    @property
    def at_top(self) -> "Chill":
        return Chill(AT_TOP * self.loss, max(self.sd, 0.0) / 2)


class UsualResistance(State):
    ohm: float = 0.0
    """Between the voltages of charge and discharge at middle depth, and their currents."""
    current_a: float = 0.0
    jump_ohm: float = 0.0
    """From jumps of current, for a discharge that has no charge to compare with."""

    def chill(self, gauge: Gauge, cycles: float) -> Chill:
        """What a risen resistance implies. `cycles` have passed since the last call."""
        jump_ohm = gauge.last.middle_ohm
        ratio = jump_ohm / (JUMP_SCATTER * self.jump_ohm) if self.jump_ohm else 1.0
        self.jump_ohm = _followed(self.jump_ohm, jump_ohm, cycles)
        if measured := _between_directions(gauge):
            ratio = self._compare(*measured, cycles)
        if ratio < RISEN:
            return Chill()
        cold = Chill.at(max(USUAL_C - math.log(ratio) / RESISTANCE_PER_K, COLDEST_C))
        return Chill(RISEN_SHARE * cold.loss, RISEN_SD * cold.loss)

    def _compare(self, ohm: float, current_a: float, cycles: float) -> float:
        slower = self.current_a / current_a
        ratio = ohm / (self.ohm * max(slower, 1.0) ** RATE_POWER) if self.ohm else 1.0
        if 1 / SAME_RATE < slower < SAME_RATE:
            self.ohm = _followed(self.ohm, ohm, cycles)
        elif ratio < RISEN:
            self.ohm, self.current_a = ohm, current_a
        return ratio


def _followed(usual_ohm: float, ohm: float, cycles: float) -> float:
    if not (usual_ohm and ohm):
        return usual_ohm or ohm
    return usual_ohm + min(FOLLOWS * (ohm - usual_ohm), AGEING_PER_CYCLE * cycles * usual_ohm)


def _between_directions(gauge: Gauge) -> tuple[float, float] | None:
    up, down = gauge.up, gauge.down
    if min(len(up.voltage_v), len(down.voltage_v)) < FEWEST_SLOTS:
        return None
    both = (up.odometer_ah[0] < down.odometer_ah) & (down.odometer_ah < up.odometer_ah[-1])
    slots = (both & (down.observed_s > gauge.before.observed_s)).nonzero()[0]
    if len(slots) < FEWEST_SLOTS:
        return None
    slots = slots[len(slots) // 3 : -len(slots) // 3]
    at_ah = down.odometer_ah[slots]
    gap_v = fmean((np.interp(at_ah, up.odometer_ah, up.voltage_v) - down.voltage_v[slots]).tolist())
    gap_a = fmean((np.interp(at_ah, up.odometer_ah, up.current_a) - down.current_a[slots]).tolist())
    return (gap_v / gap_a, gap_a) if gap_v > 0 and gap_a > 0 else None

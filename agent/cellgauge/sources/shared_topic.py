"""Notices several packs that publish on the same topics, as ESPHome's do under the same names.

Their readings then take turns: each is far from the one before, and back at an earlier one.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from cellgauge.direction import GROWTH_STEP_SHARE, JUMP_SHARE, SOC_STEP_PCT
from cellgauge.sources.source import Notice

MOST_PACKS = 16
SMALLEST_STEP_A = 1.0  # less may be a last digit that flickers
BACK_WITHIN = 0.1  # of the step
TURNS_TO_RAISE = 16
TURNS_TAKEN_BACK = 4  # by each sample that is no turn


class _Reading(NamedTuple):
    voltage_v: float
    current_a: float
    soc_pct: float


class SharedTopic:
    def __init__(self) -> None:
        self.is_shared = False
        self._recent: deque[_Reading] = deque(maxlen=MOST_PACKS)
        self._turns = 0

    def add(self, voltage_v: float, current_a: float, soc_pct: float) -> None:
        reading = _Reading(voltage_v, current_a, soc_pct)
        if self._recent and self._is_a_turn(reading, self._recent[-1]):
            self._turns = min(self._turns + 1, 2 * TURNS_TO_RAISE)
        else:
            self._turns = max(self._turns - TURNS_TAKEN_BACK, 0)
        self._recent.append(reading)
        self.is_shared = self._turns >= (1 if self.is_shared else TURNS_TO_RAISE)

    def notices(self, battery: str) -> list[Notice]:
        text = (
            f"{battery}: not read, as its readings take turns like those of several packs on one "
            "topic: give each pack's sensors names of their own, such as 'pack 1 current'"
        )
        return [Notice("problem", "shared_state_topic", text)] if self.is_shared else []

    def _is_a_turn(self, now: _Reading, last: _Reading) -> bool:
        if abs(now.soc_pct - last.soc_pct) >= SOC_STEP_PCT:
            return _is_back(now.soc_pct, last.soc_pct, (each.soc_pct for each in self._recent))
        step_a = now.current_a - last.current_a
        if abs(step_a) < max(GROWTH_STEP_SHARE * abs(now.current_a), SMALLEST_STEP_A):
            return False
        # A pulsed load takes turns too. But the voltage follows it, and the SOC stays.
        follows = (now.voltage_v - last.voltage_v) * math.copysign(1, step_a)
        if follows > JUMP_SHARE * now.voltage_v and not math.isnan(now.soc_pct):
            return False
        return _is_back(now.current_a, last.current_a, (each.current_a for each in self._recent))


def _is_back(value: float, last: float, earlier: Iterable[float]) -> bool:
    return any(abs(value - each) <= BACK_WITHIN * abs(value - last) for each in earlier)

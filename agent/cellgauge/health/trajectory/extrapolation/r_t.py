"""R_t as a second fade curve: it often falls before the capacity does.

R_t is the share of a charge's last CC-CV stage that runs at constant current. It falls as the
resistance grows. It is scaled to read like a state of health, and `fade_network` extrapolates it.

R_t can only shorten a forecast, as many cells wear out with their resistance unchanged. It also
moves with the charger and the temperature. So it counts only within one protocol, and only while it
falls with the capacity.
"""

from statistics import median

import numpy as np
from pydantic import Field

from cellgauge.features.phases import Charge
from cellgauge.health.observation import NEARLY_WHOLE_SHARE, Observation
from cellgauge.health.state import State
from cellgauge.health.trajectory.history.bins import LEAST_BINS, FadeHistory, bin_position
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.trend import Trend
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH

FALL_IN_A_LIFE = 0.3  # of the new cell's R_t: about what NCA and NCM cells had lost at 80%
# That fall was measured in life tests, not in idle batteries.
LIFE_TEST_CYCLES_PER_DAY = 1.2
R_T_SD_SOH = 0.003
REFERENCE_CHARGES = 3
R_T_RATE_TOLERANCE, SAME_TEMPERATURE_K = 0.1, 5.0  # R_t moves with either
LEAST_STEP_SHARE = 0.02  # of the charge
STALE_SPAN_SHARE = 0.2  # of the capacities' span
MOST_SHORTENING = 3.0  # of the life left


class RtHistory(State):
    """R_t of the whole charges that had the same currents and temperature as the first ones."""

    first: list[float] = Field(default_factory=list)
    current_a: float = 0.0
    earlier_a: list[float] | None = None
    """The currents of the steps before the last. A solar charger never repeats them."""
    temperature_c: float | None = None
    history: FadeHistory = Field(default_factory=FadeHistory)

    def observe(self, observation: Observation, age: Age) -> None:
        charge, fused = observation.sweep, observation.fused
        if not (isinstance(charge, Charge) and charge.features.steps):
            return
        nearly_whole = fused and charge.charge_ah >= NEARLY_WHOLE_SHARE * fused.capacity_ah
        if not (r_t := charge.features.r_t) or not (observation.whole or nearly_whole):
            return
        *earlier, last = charge.features.steps
        least_ah = LEAST_STEP_SHARE * charge.charge_ah
        earlier_a = [step.current_a for step in earlier if step.charge_ah > least_ah]
        if self.earlier_a is None:
            self.earlier_a = earlier_a
        if not self._is_alike([*earlier_a, last.current_a], charge.temperature_c):
            if self.history:
                return
            self.first, self.temperature_c = [], charge.temperature_c
            self.earlier_a, self.current_a = earlier_a, last.current_a
        if len(self.first) < REFERENCE_CHARGES:
            self.first.append(r_t)
        if len(self.first) == REFERENCE_CHARGES:
            fallen = (1 - r_t / median(self.first)) / FALL_IN_A_LIFE
            self.history.add(age, 1 - fallen * (1 - EOL_SOH), 1.0, R_T_SD_SOH)

    def follows(self, trend: Trend) -> bool:
        """Whether R_t was read through half of the history and up to its end, and fell with it."""
        own, span = self.history, bin_position(trend.span)
        recent = bin_position(trend.last.since(own.last)) <= STALE_SPAN_SHARE * span
        if len(own) < LEAST_BINS or not recent or bin_position(own.span) < span / 2:
            return False
        if trend.span.cycles < LIFE_TEST_CYCLES_PER_DAY * trend.span.days:
            return False
        bins = own.bins()
        at = own.first.cycles + bins.cycles - trend.first.cycles
        return bool(
            np.cov(bins.capacities_ah, np.interp(at, trend.bins.cycles, trend.soh))[0, 1] > 0
        )

    def _is_alike(self, currents_a: list[float], temperature_c: float | None) -> bool:
        first_a = [*(self.earlier_a or ()), self.current_a]
        if len(currents_a) != len(first_a):
            return False
        pairs = zip(currents_a, first_a, strict=True)
        if any(abs(now - first) > R_T_RATE_TOLERANCE * abs(first) for now, first in pairs):
            return False
        if temperature_c is None or self.temperature_c is None:
            return True
        return abs(temperature_c - self.temperature_c) <= SAME_TEMPERATURE_K


def shorten_life(by_capacity: Floats, by_r_t: Floats, worn: float) -> Floats:
    """The wear left. If R_t ends the life sooner, the life moves halfway there on a log scale."""
    lives = np.sqrt((worn + by_capacity) * (worn + np.minimum(by_r_t, by_capacity)))
    return np.maximum(lives - worn, by_capacity / MOST_SHORTENING)

"""R_t as a second fade curve: it often falls before the capacity does.

R_t is the share of a charge's last stage that runs at constant current, and falls as resistance
grows. It is scaled to read like a health, and carried forward by the same network. It can only
bring the end nearer: many cells wear out with their resistance unchanged.
"""

from statistics import median

import numpy as np
from pydantic import Field

from cellgauge.features.phases import Charge
from cellgauge.health.observation import Observation
from cellgauge.health.state import State
from cellgauge.health.trajectory.clock import Age
from cellgauge.health.trajectory.history import LEAST_BINS, FadeHistory, position
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH

FALL_IN_A_LIFE = 0.3  # of the new cell's R_t: about what NCA and NCM cells had lost at 80%
SD_SOH = 0.003
REFERENCE_CHARGES = 3
NEARLY_WHOLE = 0.95  # of the capacity: a charge that starts fuller has a lower R_t
SAME_RATE, SAME_TEMPERATURE_K = 0.1, 5.0  # R_t moves with either
STALE_SHARE = 0.2  # of the capacities' span
MOST_SHORTENING = 3.0  # of the life left


class Taper(State):
    """Of whole charges that ran like the first ones."""

    first: list[float] = Field(default_factory=list)
    current_a: float = 0.0
    temperature_c: float | None = None
    history: FadeHistory = Field(default_factory=FadeHistory)

    def observe(self, observation: Observation, age: Age) -> None:
        charge, fused = observation.sweep, observation.fused
        if not (isinstance(charge, Charge) and charge.features.steps):
            return
        nearly_whole = fused and charge.charge_ah >= NEARLY_WHOLE * fused.capacity_ah
        if not (r_t := charge.features.r_t) or not (observation.whole or nearly_whole):
            return
        current_a = charge.features.steps[-1].current_a
        if not self._is_alike(current_a, charge.temperature_c):
            if self.history:
                return
            self.first, self.current_a, self.temperature_c = [], current_a, charge.temperature_c
        if len(self.first) < REFERENCE_CHARGES:
            self.first.append(r_t)
        if len(self.first) == REFERENCE_CHARGES:
            fallen = (1 - r_t / median(self.first)) / FALL_IN_A_LIFE
            self.history.add(age, 1 - fallen * (1 - EOL_SOH), 1.0, SD_SOH)

    def covers(self, first: Age, last: Age) -> bool:
        """Whether R_t was followed through half of that time, and up to its end."""
        own, span = self.history, position(last.since(first))
        recent = position(last.since(own.last)) <= STALE_SHARE * span
        return len(own) >= LEAST_BINS and recent and position(own.span) >= span / 2

    def _is_alike(self, current_a: float, temperature_c: float | None) -> bool:
        if abs(current_a - self.current_a) > SAME_RATE * self.current_a:
            return False
        if temperature_c is None or self.temperature_c is None:
            return True
        return abs(temperature_c - self.temperature_c) <= SAME_TEMPERATURE_K


def shortened(by_capacity: Floats, by_taper: Floats, worn: float) -> Floats:
    """The wear left: where R_t ends the life sooner, halfway there in log life."""
    lives = np.sqrt((worn + by_capacity) * (worn + np.minimum(by_taper, by_capacity)))
    return np.maximum(lives - worn, by_capacity / MOST_SHORTENING)

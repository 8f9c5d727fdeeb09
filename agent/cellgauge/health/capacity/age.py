"""A battery's age in cycles, and how much older each sweep and each day make it."""

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge, Mark
from cellgauge.health.capacity.state import CapacityState
from cellgauge.units import DAY_S

CYCLES_PER_DAY = 0.3  # an idle battery ages about as much as by this use
UNSEEN_CYCLES_PER_DAY, PAUSE_DAYS = 2.0, 3.0  # after a longer gap, it may have been in hard use
LONGEST_STEP_CYCLES = 200.0


class Age:
    def __init__(self, ratings: Ratings, state: CapacityState) -> None:
        self._at_start, self._state = ratings.cycles_at_start or 0.0, state

    @property
    def cycles(self) -> float:
        """The age in cycles. Discharges stand in where the charges were not logged."""
        state = self._state
        at_start = 0.0 if state.replacements else self._at_start
        return at_start + max(state.charge_cycles, state.discharge_cycles)

    def add(self, sweep: Charge | Discharge, capacity_ah: float) -> float:
        """Returns how much the battery has aged since the last sweep, in cycles."""
        state, before = self._state, self.cycles
        frozen_ah = sweep.gauge.last.frozen_ah - sweep.gauge.before.frozen_ah
        share = max(sweep.charge_ah - frozen_ah, 0.0) / capacity_ah
        if isinstance(sweep, Charge):
            state.charge_cycles, state.after = state.charge_cycles + share, "charge"
        else:
            state.discharge_cycles, state.after = state.discharge_cycles + share, "discharge"
        used = self.cycles - before + UNSEEN_CYCLES_PER_DAY * self._days_unseen(sweep.gauge.last)
        return max(min(used, LONGEST_STEP_CYCLES), self.wait_until(sweep.end_s))

    def wait_until(self, time_s: float) -> float:
        """Returns the time since the last call, as the cycles that would age it as much."""
        state = self._state
        days = 0.0 if state.time_s is None else max(time_s - state.time_s, 0.0) / DAY_S
        state.time_s = time_s
        return min(CYCLES_PER_DAY * days, LONGEST_STEP_CYCLES)

    def _days_unseen(self, now: Mark) -> float:
        """The days of gaps since the last sweep, less `PAUSE_DAYS`."""
        state = self._state
        before_s, state.unseen_s = state.unseen_s, now.time_s - now.observed_s
        return 0.0 if before_s is None else max((state.unseen_s - before_s) / DAY_S - PAUSE_DAYS, 0)

"""A sudden change of capacity is an episode: unlike ageing, it may pass.

For example, a parallel pack is off for a cycle, two batteries swap ids, or one is replaced. So the
old history is set aside, and a new one starts. Until a second cycle agrees, the old value stands
and the band covers both. If the old capacity comes back, so does its history.
"""

import math
from enum import Enum, auto

from pydantic import Field

from cellgauge.health.capacity.counting.counter import COUNTED_CHARGE, COUNTED_DISCHARGE
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.observation import CapacityReading
from cellgauge.health.state import State
from cellgauge.units import Z90

# Shares are of nominal.
SUDDEN_SHARE, SUDDEN_SIGMAS = 0.06, 3.5
SAME_SHARE, SAME_SIGMAS = 0.03, 2.0
WIDEST_REPLACEMENT_SD = 0.035
REPLACED_RISE = 0.1  # more than a rest gives back

# By one method. The model's windows overlap, so it needs more.
READINGS_TO_CONFIRM = {COUNTED_CHARGE: 2, COUNTED_DISCHARGE: 2, "own_curve": 4}
OTHER_READINGS_TO_CONFIRM = 3
SECOND_CYCLE = 0.7  # sooner, it is the same cycle read again
ESTABLISHED_READINGS = 4  # fewer may have been a poor start
PASSING_CYCLES = 10.0  # for so long, a loss is kept from the forecast
UNDECIDED_CYCLES = 30.0  # for so long, vague readings confirm nothing
REMEMBERED_CYCLES = {"rise": 60.0, "loss": 200.0}


class Transition(Enum):
    """What a sweep did to the battery's history."""

    NONE = auto()
    STEPPED = auto()
    REPLACED = auto()
    RETURNED = auto()
    UNDONE = auto()
    """The old capacity returned, after the battery had counted as replaced."""


class Episode(State):
    former_ah: float
    former_sd_ah: float
    established: bool
    rose: bool
    strained: bool = False
    """Whether cold or load had held the battery back before. A rise then shows no replacement."""
    set_aside: bytes
    """The packed `Life` from before the change."""
    cycles: float = 0.0
    """The cycles since the change. Idle time counts too."""
    readings: dict[str, int] = Field(default_factory=dict)
    confirmed: bool = False
    replaced: bool = False

    @property
    def former(self) -> CapacityReading:
        return CapacityReading(self.former_ah, self.former_sd_ah)

    @property
    def may_pass(self) -> bool:
        """Whether the change may still pass. Until then, nothing is learnt or forecast from it."""
        poor_start = not self.established and COUNTED_DISCHARGE in self.readings
        fresh_loss = not (self.rose or poor_start) and self.cycles < PASSING_CYCLES
        return not self.confirmed or fresh_loss

    @property
    def is_over(self) -> bool:
        return self.cycles > REMEMBERED_CYCLES["rise" if self.rose else "loss"] and self.confirmed

    def is_ended_by(
        self, reading: CapacityReading, present: CapacityReading, nominal_ah: float
    ) -> bool:
        apart_ah = abs(reading.capacity_ah - self.former_ah)
        near_ah = max(
            SAME_SHARE * nominal_ah, SAME_SIGMAS * math.hypot(reading.sd_ah, self.former_sd_ah)
        )
        if apart_ah > abs(reading.capacity_ah - present.capacity_ah):
            return False
        if not self.confirmed:
            return not _differs(reading, self.former, nominal_ah)
        mostly_back = (reading.capacity_ah > self.former_ah) == self.rose
        return (apart_ah <= near_ah or mostly_back) and _differs(reading, present, nominal_ah)

    def agree(self, evidence: Evidence, present: CapacityReading, nominal_ah: float) -> bool:
        """Take one more reading of the new capacity. Returns whether that shows a replacement."""
        method = evidence.method
        tells_apart = (
            abs(present.capacity_ah - self.former_ah) > SAME_SIGMAS * evidence.change_sd_ah
        )
        if not (tells_apart or self.cycles > UNDECIDED_CYCLES):
            return False
        self.readings[method] = self.readings.get(method, 0) + 1
        needed = READINGS_TO_CONFIRM.get(method, OTHER_READINGS_TO_CONFIRM)
        self.confirmed |= bool(self.readings[method] >= needed and self.cycles >= SECOND_CYCLE)
        if self.replaced or self.strained or not (self.confirmed and self.established):
            return False
        rise_ah = present.capacity_ah - self.former_ah
        doubt_ah = Z90 * math.hypot(present.sd_ah, self.former_sd_ah)
        sure = max(present.sd_ah, self.former_sd_ah) < WIDEST_REPLACEMENT_SD * nominal_ah
        clear = sure and rise_ah - doubt_ah > REPLACED_RISE * nominal_ah
        self.replaced = bool(clear or (evidence.other_battery and rise_ah > doubt_ah))
        return self.replaced


def is_sudden(gap_ah: float, sd_ah: float, nominal_ah: float) -> bool:
    return abs(gap_ah) > max(SUDDEN_SHARE * nominal_ah, SUDDEN_SIGMAS * sd_ah)


def _differs(one: CapacityReading, other: CapacityReading, nominal_ah: float) -> bool:
    sd_ah = math.hypot(one.sd_ah, other.sd_ah)
    return is_sudden(one.capacity_ah - other.capacity_ah, sd_ah, nominal_ah)

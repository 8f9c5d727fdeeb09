"""Doubts the current sensor: from one full charge to the next, as much must flow in as out.

Where it does not, the kernels' clues tell why. A sensor that never reads zero has an offset, which
is taken out. One that reads zero while the voltage sags has a dead band, and only its charges
count. Extra charge in the cold feeds a heater, and only discharges count. With no such clue,
neither is believed over the other.
"""

import math
from statistics import median

from cellgauge.features.phases import Mark, Sweep
from cellgauge.health.sensor.alerts import describe, describe_fault
from cellgauge.health.sensor.state import (
    DEAD_BAND,
    DIVERTED,
    IMBALANCE,
    OFFSET,
    Fault,
    Loop,
    SensorState,
)
from cellgauge.health.typical import RESISTANCE_PER_K, RESTED_S
from cellgauge.units import DAY_S

# Standard deviations of the offset, in C.
UNTRIED_C, TRIED_C = 0.002, 0.0004
HIDDEN_C, HIDDEN_FLAT_C = 0.001, 0.005  # in a dead band, until a loop has ruled one out
OFFSET_SD, MATCHED_OFFSET_SD = 0.12, 0.02  # of an offset that is taken out
NEVER_ZERO_S, NEVER_ZERO_C = DAY_S, 0.008  # a day with no zero is odd in itself
UNTRIED_H = 4.0  # a shorter count cannot be far off
BRIDGED_SD = 0.007  # of nominal, for each gap across which the voltage only relaxed
UNUSABLE_SD = 0.06

SHORTEST_LOOP_SHARE, SHORTEST_LOOP_H = 0.5, 20.0
SLACK = 0.012  # of nominal: no two charges end equally full
SLACK_PER_K = 0.004
SLACK_C = 0.0002  # self-discharge, and the offset of a good sensor
SLACK_OF_MOVED = 0.0125  # side reactions, and a gain that differs by direction
LOOPS_KEPT = 4
READS_ZERO = 0.02  # of the time
HEATER_C = 10.0
SAGS_TO_TELL = 2
DEAD_BAND_C = 0.01  # assumed to hide in one, until a loop has measured it
SAME_CURRENT, OTHER_VOLTAGE_V = 0.25, 0.05


class Sensor:
    def __init__(self, state: SensorState, size_ah: float, flat: bool) -> None:
        """On a `flat` curve the voltage may give no clue."""
        self._state, self._size_ah, self._flat = state, size_ah, flat

    @property
    def offset_a(self) -> float:
        return self._state.offset_a

    @property
    def fault(self) -> Fault | None:
        return self._state.fault

    @property
    def is_sound(self) -> bool:
        return self._state.tried and self.fault in (None, OFFSET)

    @property
    def counts_disagree(self) -> bool:
        """For a reason that is not known."""
        state = self._state
        if state.fault or not (state.loops and state.full and state.full.link == state.seen.link):
            return state.fault == IMBALANCE
        return abs(state.loops[-1].surplus_ah) > state.loops[-1].slack_ah

    def flowed_ah(self, start: Mark, end: Mark) -> float:
        """The net charge, with the offset as it is known now."""
        return end.read_ah_since(start) - self.offset_a * end.hours_since(start)

    def is_untried(self, start: Mark, end: Mark) -> bool:
        return not self._state.loops and end.hours_since(start) > UNTRIED_H

    def doubt(self, start: Mark, end: Mark, way: int) -> tuple[float, str | None]:
        """The standard deviation of `flowed_ah`, and why it is of no use, if so."""
        state, size_ah = self._state, self._size_ah
        hours, zero_h = end.hours_since(start), (end.zero_s - start.zero_s) / 3600
        hidden_a = 0.0 if state.loops else (HIDDEN_FLAT_C if self._flat else HIDDEN_C) * size_ah
        if self.fault == DEAD_BAND:
            hidden_a = state.error_a
        elif end.sags > start.sags and not state.loops:
            hidden_a = DEAD_BAND_C * size_ah
        surplus_ah = 0.0
        if self.fault == IMBALANCE or (self.fault == DIVERTED and way == 1):
            surplus_ah = abs(state.surplus_ah)
        sd_ah = math.hypot(
            self._offset_sd_a() * hours,
            hidden_a * zero_h,
            surplus_ah / 2,
            BRIDGED_SD * size_ah * math.sqrt(max(end.bridged - start.bridged, 0.0)),
        )
        blind = self.fault == DEAD_BAND and hidden_a * zero_h > SLACK * size_ah
        if blind or (self.fault == DIVERTED and way == 1):
            return sd_ah, describe_fault(state)
        if sd_ah > UNUSABLE_SD * size_ah and self.fault != IMBALANCE:
            return sd_ah, (
                f"the current sensor may be {sd_ah:.3g} Ah off over these {hours:.0f} h: it is "
                "checked between two full charges"
            )
        return sd_ah, None

    def overcount_ah(self, start: Mark, end: Mark, way: int) -> float:
        """The standard deviation of `flowed_ah`, from the faults that could make it too large."""
        state, hours = self._state, end.hours_since(start)
        sd_ah = self._offset_sd_a() * hours
        if not state.tried and end.observed_s > NEVER_ZERO_S:
            sd_ah = max(sd_ah, NEVER_ZERO_C * self._size_ah * hours)
        if state.fault == DEAD_BAND and way == 1:
            return sd_ah + state.error_a * (end.zero_s - start.zero_s) / 3600 / 2
        if state.fault in (DIVERTED, IMBALANCE) and way * state.surplus_ah > 0:
            flowed_ah = way * self.flowed_ah(start, end)
            return sd_ah + min(abs(state.surplus_ah), max(flowed_ah, 0.0)) / 2
        return sd_ah

    def watch(self, now: Mark) -> None:
        """Take note of the kernels' clues so far."""
        state, seen = self._state, self._state.seen
        if now.observed_s <= seen.observed_s:
            return
        state.seen = now
        idle_h, read_zero = (now.idle_s - seen.idle_s) / 3600, now.zero_s > seen.zero_s
        if read_zero:
            state.tried, state.idle_a = True, 0.0
        if idle_h > 0:
            idle_a = (now.idle_ah - seen.idle_ah) / idle_h
            moved = abs(now.idle_v - seen.idle_v) > OTHER_VOLTAGE_V
            if moved and _agree(idle_a, state.idle_a) and not state.loops:
                state.fault, state.error_a, state.tried = OFFSET, idle_a, True
            state.idle_a = 0.0 if read_zero else idle_a
            state.idled_ah += now.idle_ah - seen.idle_ah
        state.sags += now.sags - seen.sags
        if state.sags >= SAGS_TO_TELL and not state.loops and not state.fault:
            state.fault, state.error_a = DEAD_BAND, DEAD_BAND_C * self._size_ah

    def charged(self, charge: Sweep, short: float | None) -> None:
        """`short` is the share by which the charge stopped short of full, if it came near."""
        state, start, end = self._state, self._state.full, charge.gauge.last
        state.charged_cold |= may_heat(charge)
        if (before := charge.gauge.before).rested_s > RESTED_S:
            state.rest_a = before.slow_a + self.offset_a
        if short is None:
            return
        if start and start.link == end.link and abs(short - state.short_of_full) < SLACK:
            moved_ah, hours = end.moved_ah - start.moved_ah, end.hours_since(start)
            if hours <= 0 or (
                moved_ah < SHORTEST_LOOP_SHARE * self._size_ah and hours < SHORTEST_LOOP_H
            ):
                return
            state.loops = [*state.loops[1 - LOOPS_KEPT :], self._loop(start, end)]
            self._conclude()
        state.full, state.short_of_full, state.charged_cold = end, short, False

    def alerts(self) -> dict[str, str | None]:
        return describe(self._state, self._size_ah)

    def _offset_sd_a(self) -> float:
        state = self._state
        if self.fault == OFFSET:
            share = MATCHED_OFFSET_SD if _agree(state.idle_a, state.error_a) else OFFSET_SD
            return math.hypot(TRIED_C * self._size_ah, share * state.error_a)
        if not state.loops:
            return math.hypot((TRIED_C if state.tried else UNTRIED_C) * self._size_ah, state.idle_a)
        # Half the slack is normal. What the last loop shows beyond that may be a new offset.
        last = state.loops[-1]
        unexplained_ah = 0.0 if self.fault else max(abs(last.surplus_ah) - last.slack_ah / 2, 0.0)
        return math.hypot(TRIED_C * self._size_ah, min(unexplained_ah, last.slack_ah) / last.hours)

    def _loop(self, start: Mark, end: Mark) -> Loop:
        slack = SLACK + SLACK_PER_K * _apart_k(start, end) + SLACK_C * end.hours_since(start)
        slack += 2 * BRIDGED_SD * (end.bridged - start.bridged)
        return Loop(
            surplus_ah=end.read_ah_since(start),
            slack_ah=slack * self._size_ah + SLACK_OF_MOVED * (end.moved_ah - start.moved_ah),
            hours=end.hours_since(start),
            zero_h=(end.zero_s - start.zero_s) / 3600,
            sags=end.sags - start.sags,
            idle_ah=end.idle_ah - start.idle_ah,
            cold=self._state.charged_cold,
        )

    def _rests_explain(self, loops: list[Loop]) -> bool:
        """A surplus within the slack is an offset all the same, if the rests read just that."""
        return len(loops) > 1 and all(
            abs(loop.surplus_ah) > loop.slack_ah / 2
            and _agree(loop.surplus_ah / loop.hours, self._state.rest_a)
            for loop in loops
        )

    def _conclude(self) -> None:
        """One loop may be off because another battery came or went: it needs a clue, or more."""
        state, last = self._state, self._state.loops[-1]
        way = math.copysign(1.0, last.surplus_ah)
        if not state.fault and self._rests_explain(state.loops[-2:]):
            state.fault, state.error_a, state.tried = OFFSET, state.rest_a, True
        if not last.is_off(way):
            recent = state.loops[-2:]
            if all(abs(loop.surplus_ah) < loop.slack_ah / 2 for loop in recent) or not state.fault:
                state.fault, state.tried, state.idled_ah, state.sags = None, True, 0.0, 0.0
                state.balanced = True
            return
        off = [loop for loop in state.loops[-3:] if loop.is_off(way)]
        current_a = median(loop.surplus_ah / loop.hours for loop in off)
        idles = _agree(current_a, state.idle_a)
        sags = way > 0 and sum(loop.sags for loop in off) >= SAGS_TO_TELL
        diverts = way > 0 and last.idle_ah > last.surplus_ah / 2
        # Cold makes one charge end early and a later one make up for it, which adds up to nothing.
        lasting = way * sum(loop.surplus_ah for loop in state.loops) > sum(o.slack_ah for o in off)
        if not (
            (len(off) >= (2 if way > 0 or not last.zero_h else 3) and lasting)
            or idles
            or sags
            or diverts
        ):
            return
        state.surplus_ah, state.error_a = median(loop.surplus_ah for loop in off), current_a
        reads_zero = sum(loop.zero_h for loop in off) > READS_ZERO * sum(loop.hours for loop in off)
        cold = way > 0 and all(loop.cold for loop in off)
        if sags and reads_zero:
            hidden_a = sum(loop.surplus_ah for loop in off) / sum(loop.zero_h for loop in off)
            state.fault, state.error_a = DEAD_BAND, hidden_a
        elif not reads_zero and (idles or not cold or state.fault == OFFSET):
            state.fault, state.tried = OFFSET, True
        elif reads_zero and (cold or diverts) and state.fault != DEAD_BAND:
            state.fault = DIVERTED
        elif state.fault != DEAD_BAND:
            state.fault = IMBALANCE


def may_heat(charge: Sweep) -> bool:
    """Whether a heater may have run. It warms the battery, so the start counts too."""
    known_c = charge.temperature_c
    return known_c is not None and (
        known_c < HEATER_C or charge.gauge.before.temperature_c < HEATER_C
    )


def _apart_k(one: Mark, other: Mark) -> float:
    """With no temperature, the resistances tell it."""
    apart_k = abs(one.temperature_c - other.temperature_c)
    if not math.isnan(apart_k):
        return apart_k
    if not (one.middle_ohm and other.middle_ohm):
        return 0.0
    return abs(math.log(one.middle_ohm / other.middle_ohm)) / RESISTANCE_PER_K


def _agree(one_a: float, other_a: float) -> bool:
    return abs(one_a - other_a) < SAME_CURRENT * abs(other_a)

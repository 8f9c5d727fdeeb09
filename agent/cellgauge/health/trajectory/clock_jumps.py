"""Undoes a long pause that turns out to have been a clock set ahead by mistake."""

import msgpack

from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.units import DAY_S

LEAP_S = 7 * DAY_S  # also how long the new time must run before it is believed
UNUSED_CYCLES = 2.0
FIELDS_KEPT = {"alerts", "before_leap", "leap_s"}  # what was published stays published


def undo_clock_jumps(state: TrajectoryState, time_s: float, cycles: float) -> None:
    """Saves the state before a jump, and restores it if time comes back.

    Call this before the clock advances.
    """
    last_s = state.clock.time_s
    if state.before_leap and abs(time_s - state.leap_s) > LEAP_S:
        before = TrajectoryState.model_validate(msgpack.unpackb(state.before_leap))
        state.before_leap = b""
        if abs(time_s - (before.clock.time_s or 0.0)) < state.leap_s - time_s:
            for name in TrajectoryState.model_fields.keys() - FIELDS_KEPT:
                setattr(state, name, getattr(before, name))
            state.published_cycle = None
            return
    is_unused = cycles - state.clock.age.cycles < UNUSED_CYCLES
    if last_s is not None and time_s - last_s > LEAP_S and is_unused:
        state.before_leap = msgpack.packb(state.model_dump(exclude=FIELDS_KEPT))
        state.leap_s = time_s

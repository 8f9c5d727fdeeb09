"""What was seen of the current sensor, and what to do about it."""

from cellgauge.health.alerts import Finding
from cellgauge.health.sensor.state import (
    CURRENT_OFFSET,
    DEAD_BAND,
    DIVERTED,
    DROPOUTS,
    SENSOR_FAULT_CODES,
    SensorState,
)

DROPPED_TO_TELL = 0.04  # of the charge


def describe(state: SensorState, size_ah: float) -> dict[str, str | None]:
    """A message for each alert code, or None where all is well."""
    messages: dict[str, str | None] = dict.fromkeys(SENSOR_FAULT_CODES)
    if state.fault:
        error = state.errors[SENSOR_FAULT_CODES.index(state.fault)]
        messages[state.fault] = Finding(describe_fault(state, size_ah), error)
    return messages | {DROPOUTS: describe_dropouts(state, size_ah)}


def describe_fault(state: SensorState, size_ah: float) -> str:
    assert state.fault
    error = state.errors[SENSOR_FAULT_CODES.index(state.fault)]
    amperes = f"{abs(error) * size_ah:.2g} A"
    if state.fault == CURRENT_OFFSET:
        return (
            f"the current reads {amperes} too {'high' if error > 0 else 'low'}: charge seems to "
            "flow that the voltage does not answer. That is now taken out; zero the sensor with "
            "no current flowing"
        )
    if state.fault == DEAD_BAND and error > 0:
        return (
            f"the battery loses about {amperes} while the current reads 0 A. Either small loads go "
            "uncounted: lower the BMS's current threshold, or use a shunt. Or it is "
            "self-discharge: disconnect the battery, and watch its voltage"
        )
    if state.fault == DEAD_BAND:
        return (
            f"the battery gains about {amperes} while the current reads 0 A, so a small charge "
            "goes uncounted: lower the BMS's current threshold, or use a shunt"
        )
    if state.fault == DIVERTED:
        return (
            f"about {amperes} of each cold charge does not reach the cells, as with a heater "
            "behind the sensor. That is now allowed for; wire such loads ahead of the sensor"
        )
    return (
        f"{abs(error):.0%} more charge flows {'in than out' if error > 0 else 'out than in'}, so "
        "the band covers both counts: check the sensor against a clamp meter, and look for loads "
        "that bypass it or sit behind it"
    )


def describe_dropouts(state: SensorState, size_ah: float) -> str | None:
    share = state.dropped_ah / max(state.moved_ah, size_ah / 2)
    if share < DROPPED_TO_TELL:
        return None
    message = (
        f"the current drops to 0 A while the voltage stays under load, which hides {share:.0%} of "
        "the charge. That is filled in, and widens the band: check the sensor's link and its driver"
    )
    return Finding(message, share)

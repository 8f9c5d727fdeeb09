"""What was seen of the current sensor, and what to do about it."""

from cellgauge.health.sensor.state import DEAD_BAND, DIVERTED, IMBALANCE, OFFSET, SensorState

# Of nominal.
IDLED_TO_TELL = 0.1
DRIFTED_TO_TELL = 1.5


def describe(state: SensorState, size_ah: float) -> dict[str, str | None]:
    """A message for each alert code, or None where all is well."""
    messages: dict[str, str | None] = dict.fromkeys((OFFSET, DEAD_BAND, DIVERTED, IMBALANCE))
    if state.fault:
        return messages | {state.fault: describe_fault(state)}
    return messages | {IMBALANCE: _describe_drift(state, size_ah)}


def describe_fault(state: SensorState) -> str:
    if state.fault == OFFSET:
        return (
            f"the current reads {abs(state.error_a):.2g} A too "
            f"{'high' if state.error_a > 0 else 'low'}: charge seems to flow that the voltage "
            "does not answer. That is now taken out; zero the sensor with no current flowing"
        )
    if state.fault == DEAD_BAND:
        return (
            "the current reads 0 A while the voltage falls, so small loads go uncounted and only "
            "charges give a capacity: lower the BMS's current threshold, or use a shunt"
        )
    ways = "in than out" if state.surplus_ah > 0 else "out than in"
    seen = f"{abs(state.surplus_ah):.3g} Ah more flowed {ways} between two full charges"
    if state.fault == DIVERTED:
        return (
            f"{seen}, as with a heater behind the sensor, so only discharges give a capacity: "
            "wire such loads ahead of the sensor"
        )
    return (
        f"{seen}, so the band covers both counts: check the sensor against a clamp meter, and "
        "look for loads that bypass it or sit behind it"
    )


def _describe_drift(state: SensorState, size_ah: float) -> str | None:
    """For a battery that closes no loops."""
    if abs(state.idled_ah) > IDLED_TO_TELL * size_ah:
        return (
            f"{abs(state.idled_ah):.3g} Ah flowed while the voltage stood still: zero the current "
            "sensor, or look for a heater or balancer behind it"
        )
    if state.full is None or state.full.link != state.seen.link:
        return None
    if (drifted_ah := abs(state.seen.read_ah_since(state.full))) <= DRIFTED_TO_TELL * size_ah:
        return None
    return (
        f"the count has drifted by {drifted_ah:.3g} Ah since the last full charge: zero the "
        "current sensor, and charge to full"
    )

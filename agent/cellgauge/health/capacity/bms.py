"""Capacity as charge over the change in the BMS's state of charge. It is as good as that is."""

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal

BMS_SOC = "bms_soc"
SHORTEST_SPAN_PCT = 15.0
SPAN_NOISE_PCT = 0.6  # standard deviation of the SOC's change, in points
BIAS = 0.025  # an assumption: no BMS says how far its own SOC is off


def from_soc(charge: Charge) -> Evidence | Refusal | None:
    """None where the BMS reports no change of SOC."""
    span_pct = charge.soc_span_pct
    if span_pct <= 0 or charge.soc_span_ah <= 0:
        return None
    if span_pct < SHORTEST_SPAN_PCT:
        reason = f"the SOC rose by {span_pct:.0f} points, and {SHORTEST_SPAN_PCT:.0f} are needed"
        return Refusal(BMS_SOC, reason)
    capacity_ah = 100 * charge.soc_span_ah / span_pct
    noise_ah = capacity_ah * SPAN_NOISE_PCT / span_pct
    return Evidence(BMS_SOC, capacity_ah, noise_ah, BIAS * capacity_ah)

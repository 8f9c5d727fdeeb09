"""The `tail` network: capacity from the end of a charge that reached full."""

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.networks.training_range import (
    checked_answer,
    out_of_range,
    too_short,
)
from cellgauge.health.capacity.networks.wiring import Wiring
from cellgauge.health.capacity.tail.inputs import TAIL_SHARE, tail_input
from cellgauge.models.bundle import Bundle

TAIL = "tail"


def from_tail(
    charge: Charge, full: bool, bundle: Bundle, nominal_ah: float, wiring: Wiring
) -> Evidence | Refusal:
    if not full:
        return Refusal(TAIL, "the charge stopped short of full", bundle.label)
    if charge.charge_ah < TAIL_SHARE * nominal_ah:
        return too_short(TAIL, charge, bundle, nominal_ah, TAIL_SHARE)
    curves = tail_input(charge.curve, nominal_ah)
    curves[0] -= wiring.excess_v(curves[1])
    return out_of_range(TAIL, curves, charge, bundle, nominal_ah) or checked_answer(
        TAIL, bundle.network(TAIL)(curves[None])[0].tolist(), full, bundle, nominal_ah
    )

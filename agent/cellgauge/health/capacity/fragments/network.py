"""The `fragment` network: capacity from the voltage and current along any part of a charge.

It also takes and returns a memory of the battery. The memory holds how this cell and its wiring
differed from a typical one in recent charges. An empty memory is all zeros.
"""

import math
from dataclasses import replace

import numpy as np

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS, fragment_inputs, settling_ah
from cellgauge.health.capacity.networks.training_range import (
    OUTPUTS,
    NetworkSettings,
    checked_answer,
    out_of_range,
    too_short,
)
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

FRAGMENT = "fragment"
TRANSIENT_V, TRANSIENT_S = 0.03, 200.0  # assumed: one standard deviation, and how it decays
# The memory is stale if the fragment alone gives a health that differs by more than both of these.
STALE_SD, STALE_SOH = 4.0, 0.05


def from_fragment(
    charge: Charge,
    full: bool,
    bundle: Bundle,
    nominal_ah: float,
    memory: list[float],
    last_soh: float,
) -> tuple[Evidence | Refusal, list[float]]:
    """The answer, and the new memory. `last_soh` is the answer that came with `memory`."""
    settings, from_ah = bundle.settings(FRAGMENT, NetworkSettings), settling_ah(charge)
    needed = settings.shortest_share + from_ah / nominal_ah
    if charge.charge_ah < needed * nominal_ah:
        return too_short(FRAGMENT, charge, bundle, nominal_ah, needed), memory
    [stretch] = fragment_inputs(
        charge.curve, np.array([from_ah]), np.array([charge.charge_ah]), nominal_ah
    )
    curves = stretch[: 2 * FRAGMENT_BINS].reshape(2, -1)
    if refusal := out_of_range(FRAGMENT, curves, charge, bundle, nominal_ah):
        return refusal, memory

    def read(stretch: Floats, memory: list[float]) -> list[float]:
        inputs = np.concatenate([stretch, memory or np.zeros(settings.memory_size)])
        return bundle.network(FRAGMENT)(inputs[None])[0].tolist()

    outputs = alone = read(stretch, [])
    if memory and abs(alone[0] - last_soh) < max(STALE_SD * alone[1], STALE_SOH):
        outputs = read(stretch, memory)
    answer = checked_answer(FRAGMENT, outputs, full, bundle, nominal_ah)
    if isinstance(answer, Refusal):
        return answer, memory
    if from_ah:
        shift_ah = nominal_ah * (read(_with_transient(stretch, charge, from_ah), [])[0] - alone[0])
        answer = replace(answer, bias_ah=math.hypot(answer.bias_ah, shift_ah))
    return answer, outputs[OUTPUTS:]


def _with_transient(stretch: Floats, charge: Charge, from_ah: float) -> Floats:
    bins_ah = np.linspace(from_ah, charge.charge_ah, FRAGMENT_BINS, endpoint=False)
    elapsed_s = np.interp(bins_ah, charge.curve.charge_ah, charge.curve.time_s)
    changed = stretch.copy()
    changed[:FRAGMENT_BINS] += TRANSIENT_V * np.exp(-elapsed_s / TRANSIENT_S)
    return changed

"""What the battery has lost since its history began, and why."""

import math

import numpy as np

from cellgauge.health.capacity.bms import BMS_SOC
from cellgauge.health.capacity.fusion import Fusion
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.degradation_modes import ModeLoss
from cellgauge.health.capacity.model.electrodes import GENERIC
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.unknowns import AMOUNTS
from cellgauge.health.capacity.state import CapacityState
from cellgauge.results.capacity import Ageing, Curves, Loss
from cellgauge.samples import Floats
from cellgauge.units import Z90

OCV_CURVE_POINTS = 33


def ageing(state: CapacityState, fusion: Fusion) -> Ageing | None:
    """The loss so far. None where it would rest on a BMS, as many never change their number."""
    if not fusion.started or state.since_s is None or state.methods == [BMS_SOC]:
        return None
    lost, sd = fusion.lost()
    if not lost < 1:
        return None
    found = Ageing(since_s=state.since_s, capacity=_loss(lost, sd))
    lithium, anode, cathode = state.cell.causes
    if lithium.prior_variance and all(
        each.kind is not GENERIC for each in state.cell.hypotheses[:1]
    ):
        found.lithium = _mode_loss(lithium, lost, sd)  # it is close to the capacity's, seen or not
        found.anode = _mode_loss(anode, lost, sd) if anode.was_seen else None
        found.cathode = _mode_loss(cathode, lost, sd) if cathode.was_seen else None
    return found


def then_and_now(
    state: CapacityState, fusion: Fusion, latest: tuple[Hypothesis, CellCurve]
) -> Curves:
    """The resting curve as last fitted, and the same curve with the losses put back."""
    (hypothesis, curve), (lost, sd) = latest, fusion.lost()
    now, then, now_ah = hypothesis.cell, hypothesis.cell, fusion.estimate_ah()[0]
    then[AMOUNTS] -= [math.log1p(-_mode_loss(cause, lost, sd).lost) for cause in state.cell.causes]
    then_ah = now_ah / (1 - lost)
    depth_ah = np.union1d(
        np.linspace(0.0, max(then_ah, now_ah), OCV_CURVE_POINTS), [now_ah, then_ah]
    )

    def resting_v(cell: Floats, capacity_ah: float) -> list[float | None]:
        full, empty = curve.ends(cell)
        positions = full + (empty - full) * depth_ah[depth_ah <= capacity_ah] / capacity_ah
        volts = curve.voltages_v(cell, positions, 0.0).round(3).tolist()
        return volts + [None] * (len(depth_ah) - len(volts))

    return Curves(
        depth_ah=[float(f"{each:.5g}") for each in depth_ah],
        then_v=resting_v(then, then_ah),
        now_v=resting_v(now, now_ah),
    )


def _mode_loss(cause: ModeLoss, lost: float, sd: float) -> Loss:
    """`lost` and `sd` are the capacity's."""
    kept = (1 - lost) ** cause.typical * math.exp(-cause.excess)
    return _loss(1 - kept, math.hypot(cause.typical * sd, kept * math.sqrt(cause.variance)))


def _loss(lost: float, sd: float) -> Loss:
    return Loss(lost=lost, low=lost - Z90 * sd, high=lost + Z90 * sd)

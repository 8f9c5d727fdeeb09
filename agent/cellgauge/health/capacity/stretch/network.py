"""Capacity from charges alone: a stretch of one, read against the battery's learnt whole charge.

One network serves every cell type. It gives the capacity as a ratio to that of the learnt charge.
It also estimates its noise, its bias, and the chance that the two curves are of different cell
types.
"""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, NonNegativeFloat, PositiveFloat

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.stretch.inputs import (
    LEARNT_BINS,
    STRETCH_BINS,
    Binned,
    binned,
    network_inputs,
    stacked,
)
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle

OWN_CHARGE = "own_charge"
STRETCH = "stretch"  # the model's name in its bundle
LEARNT_COVERS = (0.8, 1.15)  # of the capacity
FULL_V = (3.3, 4.5)  # of lithium-ion and sodium-ion cells, which are all that the network knows
OTHER_TYPE_CHANCE = 0.5
LEARNT_COUNT_BIAS = 0.003  # of the learnt capacity, which was itself only counted
RELEARN = "charge once from empty to full"

Range = tuple[float, float]
Positive = Annotated[FiniteFloat, Field(gt=0)]


class WholeCharge(State):
    """A charge that ended full and covered the top 85% or more, in even bins of charge."""

    soh: Positive = 1.0
    """The capacity at that time. This, the next and the rates are in shares of nominal."""
    share: Positive = 1.0
    voltage_v: list[FiniteFloat] = Field(default_factory=list)
    rate_c: list[Positive] = Field(default_factory=list)
    temperature_c: FiniteFloat | None = None

    @classmethod
    def of(cls, charge: Charge, capacity_ah: float, nominal_ah: float) -> WholeCharge:
        bins = binned(charge.curve, LEARNT_BINS, nominal_ah, charge.temperature_c)
        return cls(
            soh=round(capacity_ah / nominal_ah, 5),
            share=round(charge.charge_ah / nominal_ah, 5),
            voltage_v=bins.voltage_v.round(4).tolist(),
            rate_c=np.maximum(bins.rate_c.round(4), 1e-4).tolist(),
            temperature_c=None if charge.temperature_c is None else round(charge.temperature_c, 1),
        )

    def bins(self) -> Binned:
        temperature_c = math.nan if self.temperature_c is None else self.temperature_c
        return Binned(np.array(self.voltage_v), np.array(self.rate_c), self.share, temperature_c)


class StretchSettings(BaseModel, defer_build=True):
    """The training range, and the calibration on cell types that the network had not seen."""

    shortest_share: PositiveFloat
    """A share of the learnt capacity, as `ratio` and `widest_sd` are."""
    rate_c: Range
    temperature_c: Range
    ratio: Range
    widest_sd: PositiveFloat
    """A stretch for which the network expects a larger error says next to nothing."""
    gain: PositiveFloat
    """On cells that it has not seen, the network understates a change by this factor."""
    noise_factor: PositiveFloat
    least_bias: NonNegativeFloat
    """The bias that the network does not expect."""
    bias_per_move: NonNegativeFloat
    """How that bias grows with the change of capacity since the learnt charge."""

    def calibrated(self, ratio: Any, noise: Any, bias: Any) -> tuple[Any, Any, Any]:
        """The network's first three outputs, as numbers or arrays, corrected."""
        move = self.gain * (ratio - 1)
        unexpected = np.hypot(self.least_bias, self.bias_per_move * move)
        return 1 + move, self.noise_factor * noise, np.hypot(bias, unexpected)


def from_stretch(
    charge: Charge, reference: WholeCharge, bundle: Bundle, nominal_ah: float
) -> Evidence | Refusal:
    if STRETCH not in bundle:
        return Refusal(OWN_CHARGE, f"{bundle.label} cannot read partial charges: update it")
    settings = bundle.settings(STRETCH, StretchSettings)
    learnt_ah = reference.soh * nominal_ah
    if reason := _unusable(reference) or _too_short(charge, settings.shortest_share * learnt_ah):
        return Refusal(OWN_CHARGE, reason, bundle.label)
    stretch = binned(charge.curve, STRETCH_BINS, nominal_ah, charge.temperature_c, charge.before_v)
    learnt = reference.bins()
    reason = (
        _outside("charge rate", stretch.rate_c.max(), settings.rate_c, "C")
        or _outside("learnt charge's rate", learnt.rate_c.max(), settings.rate_c, "C")
        or _outside("temperature", charge.temperature_c, settings.temperature_c, " °C")
        or _outside(
            "learnt charge's temperature", reference.temperature_c, settings.temperature_c, " °C"
        )
    )
    if reason:
        return Refusal(OWN_CHARGE, reason, bundle.label)
    inputs = network_inputs(stacked(stretch), stacked(learnt), np.array([reference.soh]))
    ratio, noise, bias, other_type = bundle.network(STRETCH)(inputs)[0].tolist()
    is_finite = math.isfinite(ratio + noise + bias + other_type)
    novelty_score = (other_type if is_finite else 1) / OTHER_TYPE_CHANCE
    if reason := _refusal_reason(ratio, math.hypot(noise, bias), novelty_score, settings):
        return Refusal(OWN_CHARGE, reason, bundle.label, novelty_score)
    capacity_ah, noise_ah, drift_ah = (
        float(share) * learnt_ah for share in settings.calibrated(ratio, noise, bias)
    )
    bias_ah = LEARNT_COUNT_BIAS * learnt_ah
    return Evidence(
        OWN_CHARGE, capacity_ah, noise_ah, bias_ah, bundle.label, novelty_score, drift_ah=drift_ah
    )


def _refusal_reason(
    ratio: float, sd: float, novelty_score: float, settings: StretchSettings
) -> str | None:
    if novelty_score > 1:
        return (
            "the voltage does not follow the learnt charge: check the profile and `series`, or "
            f"if the battery was replaced, {RELEARN}"
        )
    if not settings.ratio[0] <= ratio <= settings.ratio[1]:
        return f"the capacity has moved too far from that of the learnt charge: {RELEARN}"
    if sd > settings.widest_sd:
        return (
            "the voltage in this part of the charge says too little about the capacity: start "
            "lower, or charge on to full"
        )
    return None


def _unusable(reference: WholeCharge) -> str | None:
    if not len(reference.voltage_v) == len(reference.rate_c) == LEARNT_BINS:
        return f"no whole charge has been learnt: {RELEARN}"
    if not FULL_V[0] <= reference.voltage_v[-1] <= FULL_V[1]:
        return (
            f"the learnt charge ended at {reference.voltage_v[-1]:.3g} V a cell, and the model "
            f"knows cells of {FULL_V[0]} to {FULL_V[1]} V: check `series`"
        )
    covered = reference.share / reference.soh
    if not LEARNT_COVERS[0] <= covered <= LEARNT_COVERS[1]:
        return f"the learnt charge was {covered:.0%} of the capacity: {RELEARN}"
    return None


def _too_short(charge: Charge, needed_ah: float) -> str | None:
    if charge.charge_ah >= needed_ah:
        return None
    return f"the charge added {charge.charge_ah:.3g} Ah: add {needed_ah:.3g} Ah or more in one go"


def _outside(what: str, value: float | None, trained: Range, unit: str) -> str | None:
    if value is None or trained[0] <= value <= trained[1]:
        return None
    return (
        f"the {what}, {value:.3g}{unit}, is outside the model's range: charge at "
        f"{trained[0]:.3g} to {trained[1]:.3g}{unit}"
    )

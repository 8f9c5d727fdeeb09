"""Capacity from a bundle's networks, within what they were trained on.

`fragment` reads any stretch of a charge, and `tail` the end of one that reached full. Each gives
the state of health, its own guess at its error, and how unfamiliar the curve is.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from pydantic import BaseModel, PositiveFloat

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.inputs import (
    FRAGMENT_BINS,
    TAIL_SHARE,
    fragment_inputs,
    tail_input,
)
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

FRAGMENT, TAIL = "fragment", "tail"
# After a rest, polarisation builds up. The cut charges that models learn from lack that transient.
SETTLING_S = 180.0
SETTLING_LIMIT = 0.28  # of the stretch
TRANSIENT_V, TRANSIENT_S = 0.03, 200.0  # assumed: one standard deviation, and how it decays
SAME_RATE = 0.04  # two currents within this share of each other count as one
LARGE_CHANGE = 0.06
UTTERLY_STRANGE = 1.3
SENSOR_BIAS = 0.001  # of nominal: even two channels of one cycler differ by about this

Range = tuple[float, float]


class NetworkSettings(BaseModel, defer_build=True):
    """The training range, with its margins, and the calibration on unseen cells."""

    shortest_share: float
    voltage_v: Range
    rate_c: Range
    """Of the highest current in the stretch."""
    end_rate_c: Range | None = None
    changes_c: list[tuple[float, float]] | None = None
    """The steps of current that were seen, from and to. A network learns from them where in the
    charge it is, so another charger's steps would mislead it."""
    temperature_c: Range | None = None
    soh: Range
    highest_novelty: PositiveFloat
    noise_factor: float
    """Turns the network's guess at its error into the part that averages out,"""
    bias_factor: float
    """and into the part that stays with a battery."""


def from_fragment(charge: Charge, bundle: Bundle, nominal_ah: float) -> Evidence | Refusal:
    shortest_share = bundle.settings(FRAGMENT, NetworkSettings).shortest_share
    from_ah = 0.0
    if charge.before_v is not None:
        settled_ah = float(np.interp(SETTLING_S, charge.curve.time_s, charge.curve.charge_ah))
        from_ah = min(settled_ah, SETTLING_LIMIT * charge.charge_ah)
    if charge.charge_ah < from_ah + shortest_share * nominal_ah:
        return _too_short(
            FRAGMENT, charge, bundle, nominal_ah, shortest_share + from_ah / nominal_ah
        )
    inputs = fragment_inputs(
        charge.curve, np.array([from_ah]), np.array([charge.charge_ah]), nominal_ah
    )
    curves = inputs[0, : 2 * FRAGMENT_BINS].reshape(2, -1)
    answer = _estimate(FRAGMENT, inputs, curves, charge, bundle, nominal_ah)
    if from_ah and isinstance(answer, Evidence):
        bins_ah = np.linspace(from_ah, charge.charge_ah, FRAGMENT_BINS, endpoint=False)
        elapsed_s = np.interp(bins_ah, charge.curve.charge_ah, charge.curve.time_s)
        inputs[0, :FRAGMENT_BINS] += TRANSIENT_V * np.exp(-elapsed_s / TRANSIENT_S)
        shift_ah = nominal_ah * bundle.network(FRAGMENT)(inputs)[0, 0] - answer.capacity_ah
        return replace(answer, bias_ah=math.hypot(answer.bias_ah, shift_ah))
    return answer


def from_tail(charge: Charge, full: bool, bundle: Bundle, nominal_ah: float) -> Evidence | Refusal:
    if not full:
        return Refusal(TAIL, "the charge stopped short of full", bundle.label)
    if charge.charge_ah < TAIL_SHARE * nominal_ah:
        return _too_short(TAIL, charge, bundle, nominal_ah, TAIL_SHARE)
    curves = tail_input(charge.curve, nominal_ah)
    return _estimate(TAIL, curves[None], curves, charge, bundle, nominal_ah)


def _estimate(
    method: str, inputs: Floats, curves: Floats, charge: Charge, bundle: Bundle, nominal_ah: float
) -> Evidence | Refusal:
    settings = bundle.settings(method, NetworkSettings)
    voltage_v, rate_c = curves
    reason = (
        _outside("voltage", voltage_v.max(), settings.voltage_v, " V")
        or _outside("charge rate", rate_c.max(), settings.rate_c, "C")
        or _outside("final rate", charge.end_current_a / nominal_ah, settings.end_rate_c, "C")
        or _outside("temperature", charge.temperature_c, settings.temperature_c, " °C")
    )
    if reason:
        return Refusal(method, reason, bundle.label)
    if reason := _unknown_change(charge, settings, nominal_ah):
        return Refusal(method, reason, bundle.label, UTTERLY_STRANGE)
    soh, sd, novelty = bundle.network(method)(inputs)[0].tolist()
    strangeness = novelty / settings.highest_novelty
    if not (strangeness <= 1 and math.isfinite(soh + sd) and sd > 0):
        reason = (
            "the curve's shape is unlike those that the model was trained on: check the profile, "
            "or train one for this cell type and charger"
        )
        return Refusal(method, reason, bundle.label, UTTERLY_STRANGE)
    if reason := _outside("state of health", 100 * soh, _percent(settings.soh), "%"):
        return Refusal(method, reason, bundle.label)
    sd_ah = sd * nominal_ah
    noise_ah = settings.noise_factor * sd_ah
    bias_ah = math.hypot(settings.bias_factor * sd_ah, SENSOR_BIAS * nominal_ah)
    return Evidence(method, soh * nominal_ah, noise_ah, bias_ah, bundle.label, strangeness)


def changes_of_rate(charge: Charge, nominal_ah: float) -> list[tuple[float, float]]:
    rates_c = [step.current_a / nominal_ah for step in charge.features.steps]
    return [(a, b) for a, b in pairwise(rates_c) if abs(b / a - 1) > LARGE_CHANGE]


def is_among(change_c: tuple[float, float], known_c: list[tuple[float, float]]) -> bool:
    from_c, to_c = change_c
    return any(
        abs(from_c / a - 1) < SAME_RATE and abs(to_c / b - 1) < SAME_RATE for a, b in known_c
    )


def _unknown_change(charge: Charge, settings: NetworkSettings, nominal_ah: float) -> str | None:
    for change_c in changes_of_rate(charge, nominal_ah):
        if settings.changes_c is not None and not is_among(change_c, settings.changes_c):
            return (
                "the charger steps from {:.2g}C to {:.2g}C, which the model never saw: train a "
                "profile on this charger"
            ).format(*change_c)
    return None


def _outside(what: str, value: float | None, trained: Range | None, unit: str) -> str | None:
    if value is None or trained is None or trained[0] <= value <= trained[1]:
        return None
    return (
        f"the {what}, {value:.3g}{unit}, is outside the model's range of "
        f"{trained[0]:.3g} to {trained[1]:.3g}{unit}"
    )


def _percent(shares: Range) -> Range:
    return 100 * shares[0], 100 * shares[1]


def _too_short(
    method: str, charge: Charge, bundle: Bundle, nominal_ah: float, needed: float
) -> Refusal:
    share = charge.charge_ah / nominal_ah
    reason = f"the charge added {share:.1%} of nominal, and the model needs {needed:.1%}"
    return Refusal(method, reason, bundle.label)

"""Capacity from a bundle's networks, within what they were trained on.

`fragment` reads any stretch of a charge, and `tail` the end of one that reached full. Each gives
the state of health, its own guess at its error, and how unfamiliar the curve is.

`fragment` also takes and returns a memory of the battery: what its recent stretches showed of
how this cell and its wiring differ from the usual. An empty memory is all zeros.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.calibration import Calibration
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.inputs import (
    FRAGMENT_BINS,
    TAIL_SHARE,
    fragment_inputs,
    settling_ah,
    tail_input,
)
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

FRAGMENT, TAIL = "fragment", "tail"
TRANSIENT_V, TRANSIENT_S = 0.03, 200.0  # assumed: one standard deviation, and how it decays
SAME_RATE = 0.04  # two currents within this share of each other count as one
LARGE_CHANGE = 0.06
UTTERLY_STRANGE = 1.3
OUTPUTS = 3  # before the memory
# A stretch that alone says something so much else shows that the memory is of another capacity.
STALE_SD, STALE_SOH = 4.0, 0.05

Range = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Wiring:
    """How far the voltage reads high: always, and for each C of current, as over a cable."""

    offset_v: float = 0.0
    cable_v_per_c: float = 0.0

    @classmethod
    def of(cls, memory: list[float]) -> "Wiring":
        return cls(*memory[:2])

    def excess_v(self, rate_c: Floats | float) -> Floats | float:
        return self.offset_v + self.cable_v_per_c * rate_c


class NetworkSettings(Calibration):
    """The training range, with its margins."""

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
    memory_size: NonNegativeInt = 0


def from_fragment(
    charge: Charge,
    full: bool,
    bundle: Bundle,
    nominal_ah: float,
    memory: list[float],
    last_soh: float,
) -> tuple[Evidence | Refusal, list[float]]:
    """The answer, and the memory to go on with. `last_soh` is the answer that left `memory`."""
    settings, from_ah = bundle.settings(FRAGMENT, NetworkSettings), settling_ah(charge)
    needed = settings.shortest_share + from_ah / nominal_ah
    if charge.charge_ah < needed * nominal_ah:
        return _too_short(FRAGMENT, charge, bundle, nominal_ah, needed), memory
    [stretch] = fragment_inputs(
        charge.curve, np.array([from_ah]), np.array([charge.charge_ah]), nominal_ah
    )
    curves = stretch[: 2 * FRAGMENT_BINS].reshape(2, -1)
    if refusal := _out_of_range(FRAGMENT, curves, charge, bundle, nominal_ah):
        return refusal, memory

    def read(stretch: Floats, memory: list[float]) -> list[float]:
        inputs = np.concatenate([stretch, memory or np.zeros(settings.memory_size)])
        return bundle.network(FRAGMENT)(inputs[None])[0].tolist()

    outputs = alone = read(stretch, [])
    if memory and abs(alone[0] - last_soh) < max(STALE_SD * alone[1], STALE_SOH):
        outputs = read(stretch, memory)
    answer = _answer(FRAGMENT, outputs, full, bundle, nominal_ah)
    if isinstance(answer, Refusal):
        return answer, memory
    if from_ah:
        shift_ah = nominal_ah * (read(_with_transient(stretch, charge, from_ah), [])[0] - alone[0])
        answer = replace(answer, bias_ah=math.hypot(answer.bias_ah, shift_ah))
    return answer, outputs[OUTPUTS:]


def from_tail(
    charge: Charge, full: bool, bundle: Bundle, nominal_ah: float, wiring: Wiring
) -> Evidence | Refusal:
    if not full:
        return Refusal(TAIL, "the charge stopped short of full", bundle.label)
    if charge.charge_ah < TAIL_SHARE * nominal_ah:
        return _too_short(TAIL, charge, bundle, nominal_ah, TAIL_SHARE)
    curves = tail_input(charge.curve, nominal_ah)
    curves[0] -= wiring.excess_v(curves[1])
    return _out_of_range(TAIL, curves, charge, bundle, nominal_ah) or _answer(
        TAIL, bundle.network(TAIL)(curves[None])[0].tolist(), full, bundle, nominal_ah
    )


def _with_transient(stretch: Floats, charge: Charge, from_ah: float) -> Floats:
    bins_ah = np.linspace(from_ah, charge.charge_ah, FRAGMENT_BINS, endpoint=False)
    elapsed_s = np.interp(bins_ah, charge.curve.charge_ah, charge.curve.time_s)
    changed = stretch.copy()
    changed[:FRAGMENT_BINS] += TRANSIENT_V * np.exp(-elapsed_s / TRANSIENT_S)
    return changed


def _out_of_range(
    method: str, curves: Floats, charge: Charge, bundle: Bundle, nominal_ah: float
) -> Refusal | None:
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
    return None


def _answer(
    method: str, outputs: list[float], full: bool, bundle: Bundle, nominal_ah: float
) -> Evidence | Refusal:
    settings = bundle.settings(method, NetworkSettings)
    soh, guess, novelty = outputs[:OUTPUTS]
    strangeness = novelty / settings.highest_novelty
    if not (strangeness <= 1 and math.isfinite(sum(outputs)) and guess > 0):
        reason = (
            "the curve's shape is unlike those that the model was trained on: check the profile, "
            "or train one for this cell type and charger"
        )
        return Refusal(method, reason, bundle.label, UTTERLY_STRANGE)
    if outside := _outside("state of health", 100 * soh, _percent(settings.soh), "%"):
        return Refusal(method, outside, bundle.label)
    evidence = settings.evidence(method, soh, guess, full, nominal_ah, bundle.label)
    return replace(evidence, strangeness=strangeness)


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

"""Holds the `fragment` and `tail` networks to the conditions that they were trained on.

Each network gives the state of health, its own estimate of its error, and a novelty score.
"""

import math
from dataclasses import replace
from itertools import pairwise

from pydantic import NonNegativeInt, PositiveFloat

from cellgauge.config.battery import Ratings
from cellgauge.features.landmarks import AT_LIMIT_V, Landmarks
from cellgauge.features.phases import Charge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.networks.calibration import Calibration
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

KNOWN_STEP_TOLERANCE = 0.04  # two currents within this share of each other count as one
LEAST_RATE_STEP = 0.06
REFUSED_NOVELTY = 1.3
TAPERED_C_RATE, TAPERED_LFP_C_RATE = 0.2, 1.1
OUTPUTS = 3  # health, error and novelty. The memory follows

Range = tuple[float, float]


class NetworkSettings(Calibration):
    """The training range, with its margins."""

    shortest_share: float
    voltage_v: Range
    rate_c: Range
    """The range of the highest C-rate in the part that the network reads."""
    end_rate_c: Range | None = None
    changes_c: list[tuple[float, float]] | None = None
    """The steps of current in the training data, each from one C-rate to another.

    A network locates itself in the charge by them, so another charger's steps would mislead it.
    """
    temperature_c: Range | None = None
    soh: Range
    highest_novelty: PositiveFloat
    memory_size: NonNegativeInt = 0


def ends_full(charge: Charge, ratings: Ratings) -> bool:
    """Full as in training: at `v_max`, with a tapered current. LFP needs less of a taper."""
    if not (ratings.nominal_ah and ratings.v_max):
        return False
    last, lfp = charge.gauge.last, Landmarks.of(ratings.v_min, ratings.v_max).lfp
    tapered = last.current_a <= (TAPERED_LFP_C_RATE if lfp else TAPERED_C_RATE) * ratings.nominal_ah
    reached = last.high_v >= ratings.v_max - AT_LIMIT_V or charge.gauge.next_v >= ratings.v_max
    return tapered and reached


def out_of_range(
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
        return Refusal(method, reason, bundle.label, REFUSED_NOVELTY)
    return None


def checked_answer(
    method: str, outputs: list[float], full: bool, bundle: Bundle, nominal_ah: float
) -> Evidence | Refusal:
    settings = bundle.settings(method, NetworkSettings)
    soh, guess, novelty = outputs[:OUTPUTS]
    novelty_score = novelty / settings.highest_novelty
    if not (novelty_score <= 1 and math.isfinite(sum(outputs)) and guess > 0):
        reason = (
            "the curve's shape is unlike those that the model was trained on: check the profile, "
            "or train one for this cell type and charger"
        )
        return Refusal(method, reason, bundle.label, REFUSED_NOVELTY)
    if outside := _outside("state of health", 100 * soh, _percent(settings.soh), "%"):
        return Refusal(method, outside, bundle.label)
    evidence = settings.evidence(method, soh, guess, full, nominal_ah, bundle.label)
    return replace(evidence, novelty_score=novelty_score)


def changes_of_rate(charge: Charge, nominal_ah: float) -> list[tuple[float, float]]:
    rates_c = [step.current_a / nominal_ah for step in charge.features.steps]
    return [(a, b) for a, b in pairwise(rates_c) if abs(b / a - 1) > LEAST_RATE_STEP]


def is_among(change_c: tuple[float, float], known_c: list[tuple[float, float]]) -> bool:
    from_c, to_c = change_c
    return any(
        abs(from_c / a - 1) < KNOWN_STEP_TOLERANCE and abs(to_c / b - 1) < KNOWN_STEP_TOLERANCE
        for a, b in known_c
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


def too_short(
    method: str, charge: Charge, bundle: Bundle, nominal_ah: float, needed: float
) -> Refusal:
    share = charge.charge_ah / nominal_ah
    reason = f"the charge added {share:.1%} of nominal, and the model needs {needed:.1%}"
    return Refusal(method, reason, bundle.label)

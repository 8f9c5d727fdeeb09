"""The published chain (Tao et al. 2025): cut-off voltages to step features to capacity.

One network per source temperature says how a cell with this fingerprint ages there. The changes
are carried over to this battery by `transfer`, and a second network turns them into capacity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellgauge.health.trajectory.bands.blend import SIDES, Opinion
from cellgauge.health.trajectory.step_features import transfer
from cellgauge.health.trajectory.step_features.chain_settings import SCATTER_SHARES, ChainSettings
from cellgauge.health.trajectory.step_features.drift import circumstances
from cellgauge.health.trajectory.step_features.signature import (
    CUTOFFS,
    FEATURES,
    NOW_POWER,
    columns,
)
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, Z90

FEATURES_MODEL, CAPACITY_MODEL = "trajectory-chain-features", "trajectory-chain-capacity"
METHOD = "step_chain"
HORIZON_POINTS = 48
LEAST_MEASURED_SHARE = 0.5  # of the features: the sources stand in for the rest
AGE_OVER_MEAN = (NOW_POWER + 2) / (NOW_POWER + 1)  # the signature's `now` trails the age

Network = Callable[[Floats], Floats]


def feature_inputs(fingerprint_v: Floats, cycles: Floats) -> Floats:
    return np.column_stack([np.tile(fingerprint_v, (len(cycles), 1)), cycles])


def capacity_inputs(
    temperature_c: float, fingerprint_v: Floats, cycles: Floats, features: Floats
) -> Floats:
    temperatures_c = np.full(len(cycles), temperature_c)
    return np.column_stack([temperatures_c, feature_inputs(fingerprint_v, cycles), features])


def age_of(signature: Floats) -> float:
    return AGE_OVER_MEAN * signature[-1, columns("cycle")].item()


def life(
    networks: tuple[Network, Network],
    settings: ChainSettings,
    signature: Floats,
    temperature_c: float | None,
) -> float | None:
    """None where too little is known, or the threshold lies beyond the horizon."""
    to_features, to_capacity = networks
    layout, sources = settings.layout, settings.sources
    if layout is None or sources is None:
        return _life_by_fixed_points(networks, settings, signature, temperature_c)
    (cutoffs_v, change), age = layout.read(signature), age_of(signature)
    temperature_c, measured = settings.temperature_of(temperature_c), np.isfinite(change)
    enough = measured.mean() >= LEAST_MEASURED_SHARE
    if temperature_c is None or not enough or age >= settings.horizon_cycles:
        return None
    expected = settings.expected_scores(temperature_c)
    fingerprint_v = sources.fingerprint(cutoffs_v, np.subtract(settings.sources_c, temperature_c))

    def of_source(index: int, cycles: Floats) -> Floats:
        inputs = feature_inputs(fingerprint_v, np.minimum(cycles, sources.horizons_cycles[index]))
        return to_features(inputs).reshape(len(cycles), len(expected), -1)[:, index]

    share = age * transfer.nearness(expected) @ (expected / sources.lives_cycles)
    scatter = np.array([np.interp(share, SCATTER_SHARES, row) for row in sources.scatters])
    trials = np.array([of_source(i, age * transfer.TRIAL_SCORES) for i in range(len(expected))])
    scores = transfer.matched_scores(change, trials, scatter, expected, sources.life_scatter)

    cycles = np.linspace(age, settings.horizon_cycles, HORIZON_POINTS)
    paths = [of_source(index, score * cycles) for index, score in enumerate(scores)]
    changes = np.tensordot(transfer.nearness(scores), paths, axes=1)
    changes += np.where(measured, change - changes[0], 0.0)
    known_c = float(np.clip(temperature_c, min(settings.sources_c), max(settings.sources_c)))
    return _end(cycles, to_capacity(capacity_inputs(known_c, fingerprint_v, cycles, changes)))


def opinion(
    bundle: Bundle, signature: Floats, cycle: float, temperature_c: float | None
) -> Opinion | None:
    settings = bundle.settings(CAPACITY_MODEL, ChainSettings)
    if FEATURES_MODEL not in bundle or not settings.covers(circumstances(signature)):
        return None
    networks = bundle.network(FEATURES_MODEL), bundle.network(CAPACITY_MODEL)
    cycles = life(networks, settings, signature, temperature_c)
    said = settings.opinion(METHOD, cycles, cycle) if cycles else None
    if not said or not settings.sources or (at_c := settings.temperature_of(temperature_c)) is None:
        return said
    # The band was measured at the sources. Away from them, the life that is left is less sure.
    _, median, late = said.cycles
    error = transfer.arrhenius_errors(settings.expected_scores(at_c)).min() * (1 - cycle / median)
    half_width = np.hypot(np.log(late / median), Z90 * error)
    return replace(said, cycles=median * np.exp(half_width * SIDES))


def _life_by_fixed_points(
    networks: tuple[Network, Network],
    settings: ChainSettings,
    signature: Floats,
    temperature_c: float | None,
) -> float | None:
    """Its networks work on the features themselves, and AT scales their changes."""
    to_features, to_capacity = networks
    fingerprint_v = signature[0, : len(CUTOFFS)]
    new_cycle, _, cycle = signature[:, columns("cycle")].ravel()
    new, _, now = signature[:, : len(FEATURES)]
    if cycle >= settings.horizon_cycles:
        return None
    sources_c = np.array(settings.sources_c)
    if temperature_c is None:
        temperature_c = float(sources_c.mean())

    cycles = np.linspace(cycle, settings.horizon_cycles, HORIZON_POINTS)
    predicted = to_features(feature_inputs(fingerprint_v, np.append(new_cycle, cycles)))
    by_source = predicted.reshape(-1, len(sources_c), len(FEATURES)).swapaxes(0, 1)
    if cycle >= settings.rate_known_cycles:
        scores = transfer.measured_scores(now - new, by_source[:, 1] - by_source[:, 0])
    else:
        scores = transfer.arrhenius_scores(temperature_c, sources_c, settings.activation_ev)
    features = now + transfer.transfer(scores, by_source[:, 1:] - by_source[:, 1:2])
    inputs = capacity_inputs(temperature_c, fingerprint_v, cycles, features)
    return _end(cycles, to_capacity(inputs))


def _end(cycles: Floats, soh: Floats) -> float | None:
    lowest = np.minimum.accumulate(soh[:, 0])
    if lowest[-1] > EOL_SOH:
        return None
    return float(np.interp(-EOL_SOH, -lowest, cycles))

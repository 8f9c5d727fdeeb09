"""The paper's chain of networks: cut-off voltages to step features to capacity.

A source is a group of training cells at one temperature. The first network predicts how the
features of a cell with this fingerprint change at each source. `transfer` carries those changes
over to this battery. The second network turns them into capacity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellgauge.health.trajectory.bands.blend import BAND_SIDES, LifePrediction
from cellgauge.health.trajectory.step_features import transfer
from cellgauge.health.trajectory.step_features.chain_settings import SCATTER_SHARES, ChainSettings
from cellgauge.health.trajectory.step_features.drift import range_inputs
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
LEAST_MEASURED_SHARE = 0.5  # of the features. The sources stand in for the others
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


def predict_life(
    networks: tuple[Network, Network],
    settings: ChainSettings,
    signature: Floats,
    temperature_c: float | None,
) -> float | None:
    """The cycle of the end of life. None with too few features, or beyond the horizon."""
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

    share = age * transfer.source_weights(expected) @ (expected / sources.lives_cycles)
    scatter = np.array([np.interp(share, SCATTER_SHARES, row) for row in sources.scatters])
    trials = np.array([of_source(i, age * transfer.TRIAL_SCORES) for i in range(len(expected))])
    scores = transfer.matched_scores(change, trials, scatter, expected, sources.life_scatter)

    cycles = np.linspace(age, settings.horizon_cycles, HORIZON_POINTS)
    paths = [of_source(index, score * cycles) for index, score in enumerate(scores)]
    changes = np.tensordot(transfer.source_weights(scores), paths, axes=1)
    changes += np.where(measured, change - changes[0], 0.0)
    known_c = float(np.clip(temperature_c, min(settings.sources_c), max(settings.sources_c)))
    return _end_of_life_cycle(
        cycles, to_capacity(capacity_inputs(known_c, fingerprint_v, cycles, changes))
    )


def prediction(
    bundle: Bundle, signature: Floats, cycle: float, temperature_c: float | None
) -> LifePrediction | None:
    settings = bundle.settings(CAPACITY_MODEL, ChainSettings)
    if FEATURES_MODEL not in bundle or not settings.covers(range_inputs(signature)):
        return None
    networks = bundle.network(FEATURES_MODEL), bundle.network(CAPACITY_MODEL)
    cycles = predict_life(networks, settings, signature, temperature_c)
    life = settings.prediction(METHOD, cycles, cycle) if cycles else None
    if not life or not settings.sources or (at_c := settings.temperature_of(temperature_c)) is None:
        return life
    # The band was measured at the sources. Away from them, the life that is left is less sure.
    _, median, late = life.cycles
    error = transfer.arrhenius_errors(settings.expected_scores(at_c)).min() * (1 - cycle / median)
    half_width = np.hypot(np.log(late / median), Z90 * error)
    return replace(life, cycles=median * np.exp(half_width * BAND_SIDES))


def _life_by_fixed_points(
    networks: tuple[Network, Network],
    settings: ChainSettings,
    signature: Floats,
    temperature_c: float | None,
) -> float | None:
    """For a chain with no layout. Its networks read the features, not their changes."""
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
    return _end_of_life_cycle(cycles, to_capacity(inputs))


def _end_of_life_cycle(cycles: Floats, soh: Floats) -> float | None:
    lowest = np.minimum.accumulate(soh[:, 0])
    if lowest[-1] > EOL_SOH:
        return None
    return float(np.interp(-EOL_SOH, -lowest, cycles))

"""The published chain (Tao et al. 2025): cut-off voltages to step features to capacity.

One network per source temperature says how a cell with this fingerprint ages there. The changes
are carried over to this battery by `transfer`, and a second network turns them into capacity.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from cellgauge.health.trajectory import transfer
from cellgauge.health.trajectory.blend import LEARNT_EOL_SOH, Opinion
from cellgauge.health.trajectory.drift import StepSettings, circumstances
from cellgauge.health.trajectory.signature import CUTOFFS, FEATURES
from cellgauge.models.bundle import Bundle
from cellgauge.samples import Floats

FEATURES_MODEL, CAPACITY_MODEL = "trajectory-chain-features", "trajectory-chain-capacity"
HORIZON_POINTS = 48

Network = Callable[[Floats], Floats]


class ChainSettings(StepSettings, frozen=True):
    sources_c: list[float] = Field(min_length=1)
    activation_ev: float
    rate_known_cycles: float
    """Before this age the features have barely moved, and Arrhenius gives the scores."""
    horizon_cycles: float = Field(gt=0)


def feature_inputs(fingerprint_v: Floats, cycles: Floats) -> Floats:
    return np.column_stack([np.tile(fingerprint_v, (len(cycles), 1)), cycles])


def capacity_inputs(
    temperature_c: float, fingerprint_v: Floats, cycles: Floats, features: Floats
) -> Floats:
    temperatures_c = np.full(len(cycles), temperature_c)
    return np.column_stack([temperatures_c, feature_inputs(fingerprint_v, cycles), features])


def life(
    networks: tuple[Network, Network],
    settings: ChainSettings,
    signature: Floats,
    temperature_c: float | None,
) -> float | None:
    """None where the capacity does not reach the threshold within the horizon."""
    to_features, to_capacity = networks
    fingerprint_v, (new_cycle, _, cycle) = signature[0, : len(CUTOFFS)], signature[:, -1]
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

    soh = to_capacity(capacity_inputs(temperature_c, fingerprint_v, cycles, features))[:, 0]
    lowest = np.minimum.accumulate(soh)
    if lowest[-1] > LEARNT_EOL_SOH:
        return None
    return float(np.interp(-LEARNT_EOL_SOH, -lowest, cycles))


def opinion(
    bundle: Bundle, signature: Floats, cycle: float, temperature_c: float | None
) -> Opinion | None:
    settings = bundle.settings(CAPACITY_MODEL, ChainSettings)
    if FEATURES_MODEL not in bundle or not settings.covers(circumstances(signature)):
        return None
    networks = bundle.network(FEATURES_MODEL), bundle.network(CAPACITY_MODEL)
    cycles = life(networks, settings, signature, temperature_c)
    return settings.opinion("step_chain", cycles, cycle) if cycles else None

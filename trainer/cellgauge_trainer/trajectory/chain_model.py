"""Trains the two stages of the published chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.health.trajectory import chain
from cellgauge.health.trajectory.chain import ChainSettings
from cellgauge.health.trajectory.signature import CUTOFFS, FEATURES
from cellgauge.health.trajectory.transfer import BOLTZMANN_EV_PER_K, ZERO_C_K
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory.networks import Dense, fit, spread, tensor, to_int8
from cellgauge_trainer.trajectory.records import CellRecord, Looks

WIDTHS = (32, 64, 32)  # as published
STEPS = 1200
FOLDS = 3
POINTS = 480  # per cell
HORIZON_LIVES = 1.5  # of the longest
RATE_KNOWN_LIVES = 0.35
SOURCE_STEP_C = 5.0  # cells whose temperatures round to the same multiple are one source
ROOM_C = 25.0
USUAL_ACTIVATION_EV = 0.3  # assumed where the cells aged at one temperature only
# Noise on the fingerprint, in its own deviations, so that it does not serve as a cell's name.
FINGERPRINT_NOISE = 0.7


@dataclass(frozen=True)
class Chain:
    features_graph: bytes
    capacity_graph: bytes
    features_probe: Floats
    capacity_probe: Floats
    settings: ChainSettings

    def lives(self, records: Sequence[CellRecord]) -> Floats:
        """At each look, through the int8 graphs. NaN where the chain has no answer."""
        networks = Network(self.features_graph, "chain"), Network(self.capacity_graph, "chain")
        return np.array(
            [
                chain.life(networks, self.settings, look.signature, cell.duty.temperature_c)
                for cell in records
                for look in cell.looks
            ],
            dtype=float,
        )


class Stage(nn.Module):
    """Networks side by side, with their outputs in physical units."""

    def __init__(self, inputs: Floats, outputs: Floats, count: int) -> None:
        super().__init__()
        self.networks = nn.ModuleList(Dense(inputs, WIDTHS, outputs.shape[1]) for _ in range(count))
        self.mean, self.sd = tensor(np.median(outputs, axis=0)), tensor(spread(outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.cat([net(inputs) * self.sd + self.mean for net in self.networks], dim=1)

    def learn(self, index: int, inputs: Floats, outputs: Floats, noise: Floats, steps: int) -> None:
        network, jitter = self.networks[index], tensor(noise)

        def loss(inputs: Tensor, outputs: Tensor) -> Tensor:
            predicted = network(inputs + jitter * torch.randn_like(inputs))
            return (predicted - (outputs - self.mean) / self.sd).abs().mean()

        fit(network, loss, [inputs, outputs], steps=steps, batch=128)


def train_chain(records: Sequence[CellRecord], seed: int, effort: float) -> tuple[Chain, Floats]:
    """The chain, and each look's life as predicted with its cell left out."""
    torch.manual_seed(seed)
    looks, steps = Looks.of(records), max(int(STEPS * effort), 50)
    unseen = np.empty(len(looks.cycles))
    for fold in range(FOLDS):
        seen = [cell for index, cell in enumerate(records) if index % FOLDS != fold]
        unseen[looks.cells % FOLDS == fold] = _fit(seen, steps).lives(records[fold::FOLDS])
    return _fit(records, steps), unseen


def activation_ev(temperatures_c: Floats, rates: Floats) -> float:
    """The slope of an Arrhenius plot."""
    if np.ptp(temperatures_c) < SOURCE_STEP_C:
        return USUAL_ACTIVATION_EV
    slope = np.polyfit(1 / (temperatures_c + ZERO_C_K), np.log(rates), 1)[0]
    return round(float(-slope * BOLTZMANN_EV_PER_K), 4)


def _fit(records: Sequence[CellRecord], steps: int) -> Chain:
    lives = np.array([cell.life_cycles for cell in records], dtype=float)
    measured_c = [ROOM_C if (t := cell.duty.temperature_c) is None else t for cell in records]
    cells_c = SOURCE_STEP_C * np.round(np.array(measured_c) / SOURCE_STEP_C)
    sources_c, horizon = np.unique(cells_c), HORIZON_LIVES * float(lives.max())

    rows, soh = [], []
    for cell, temperature_c in zip(records, cells_c, strict=True):
        cycles = np.linspace(cell.features[0, -1], horizon, POINTS)
        measured = np.column_stack([cell.features[:, : len(FEATURES)], cell.soh])
        carried = _carried_on(cell.features[:, -1], measured, cycles)
        fingerprint_v = cell.looks[0].signature[0, : len(CUTOFFS)]
        rows.append(chain.capacity_inputs(temperature_c, fingerprint_v, cycles, carried[:, :-1]))
        soh.append(carried[:, -1:])
    table, capacities = np.concatenate(rows), np.concatenate(soh)
    temperatures_c, known, features = np.split(table, [1, -len(FEATURES)], axis=1)

    noise = np.append(FINGERPRINT_NOISE * known[:, :-1].std(axis=0), 0.0)
    first, second = Stage(known, features, len(sources_c)), Stage(table, capacities, 1)
    for index, source_c in enumerate(sources_c):
        here = temperatures_c[:, 0] == source_c
        first.learn(index, known[here], features[here], noise, steps)
    second.learn(0, table, capacities, np.pad(noise, (1, len(FEATURES))), steps)

    settings = ChainSettings(
        log_errors=[1.0],
        low=[],
        high=[],
        sources_c=sources_c.tolist(),
        activation_ev=activation_ev(cells_c, 1 / lives),
        rate_known_cycles=RATE_KNOWN_LIVES * float(np.median(lives)),
        horizon_cycles=horizon,
    )
    graphs = to_int8(first, known), to_int8(second, table)
    return Chain(*graphs, known.mean(axis=0), table.mean(axis=0), settings)


def _carried_on(cycles: Floats, rows: Floats, wanted: Floats) -> Floats:
    """The rows at the wanted cycles, going on past the last at the rate of the last quarter.

    Without that, the longest-lived cells alone would say what happens late.
    """
    quarter = rows[cycles >= 0.75 * cycles[-1]]
    earlier, last = np.median(quarter[:5], axis=0), np.median(quarter[-5:], axis=0)
    beyond = np.clip(wanted / cycles[-1] - 1, 0, 0.5)[:, np.newaxis] / 0.25
    nearest = np.searchsorted(cycles, wanted).clip(max=len(cycles) - 1)
    return np.where(beyond > 0, last + beyond * (last - earlier), rows[nearest])

"""Trains the two stages of the published chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.health.trajectory.step_features import chain
from cellgauge.health.trajectory.step_features.chain_settings import (
    SCATTER_SHARES,
    ChainSettings,
    Sources,
)
from cellgauge.health.trajectory.step_features.drift import StepSettings
from cellgauge.health.trajectory.step_features.transfer import BOLTZMANN_EV_PER_K
from cellgauge.models.network import Network
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS, ZERO_CELSIUS_K
from cellgauge_trainer.bundle import writer
from cellgauge_trainer.trajectory.chain_paths import AgeingPath, layout_of
from cellgauge_trainer.trajectory.networks import Dense, fit, spread, tensor, to_int8
from cellgauge_trainer.trajectory.records import CellRecord, Looks

WIDTHS = (32, 64, 32)  # as published
STEPS = 1200
FOLDS = 3
POINTS = 200  # per cell
HORIZON_LIVES = 1.5  # of the longest
LOWEST_SOH = 0.72  # the capacity network spends nothing on what lies far past the end
LEAST_LIFE_SCATTER, LEAST_SCATTER_SHARE = 0.05, 0.03  # few cells may agree by chance
SOURCE_STEP_K = 5.0  # cells whose temperatures round to the same multiple are one source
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
                chain.predict_life(networks, self.settings, look.signature, cell.duty.temperature_c)
                for cell in records
                for look in cell.looks
            ],
            dtype=float,
        )

    def write(self, bundle: Path, calibration: StepSettings) -> None:
        settings = self.settings.model_copy(update=dict(calibration))
        for name, graph, probe in (
            (chain.FEATURES_MODEL, self.features_graph, self.features_probe),
            (chain.CAPACITY_MODEL, self.capacity_graph, self.capacity_probe),
        ):
            writer.add_model(bundle, name, graph, precision="int8", settings=settings, probe=probe)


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
    if np.ptp(temperatures_c) < SOURCE_STEP_K:
        return USUAL_ACTIVATION_EV
    slope = np.polyfit(1 / (temperatures_c + ZERO_CELSIUS_K), np.log(rates), 1)[0]
    return round(float(-slope * BOLTZMANN_EV_PER_K), 4)


def source_of(cell: CellRecord) -> float:
    temperature_c = ROOM_CELSIUS if cell.duty.temperature_c is None else cell.duty.temperature_c
    return SOURCE_STEP_K * round(temperature_c / SOURCE_STEP_K)


def _fit(records: Sequence[CellRecord], steps: int) -> Chain:
    layout = layout_of(records)
    paths = [AgeingPath.of(cell, layout) for cell in records]
    cells_c = np.array([source_of(cell) for cell in records])
    sources_c, groups = np.unique(cells_c, return_inverse=True)
    known_c = any(cell.duty.temperature_c is not None for cell in records)
    sources = _describe_sources(paths, groups, temperatures_known=known_c)

    rows, soh = [], []
    for path, group in zip(paths, groups, strict=True):
        cycles = np.linspace(path.cycles[0], sources.horizons_cycles[group], POINTS)
        fingerprint_v, changes = path.cutoffs_v - sources.cutoffs_v[group], path.changes_at(cycles)
        rows.append(chain.capacity_inputs(sources_c[group], fingerprint_v, cycles, changes))
        soh.append(path.soh_at(cycles))
    table, capacities = np.concatenate(rows), np.concatenate(soh)[:, np.newaxis]
    temperatures_c, known, features = np.split(table, [1, -len(layout.features)], axis=1)

    noise = np.append(FINGERPRINT_NOISE * known[:, :-1].std(axis=0), 0.0)
    first, second = Stage(known, features, len(sources_c)), Stage(table, capacities, 1)
    for index, source_c in enumerate(sources_c):
        here = temperatures_c[:, 0] == source_c
        first.learn(index, known[here], features[here], noise, steps)
    alive, noise = capacities[:, 0] > LOWEST_SOH, np.pad(noise, (1, len(layout.features)))
    second.learn(0, table[alive], capacities[alive], noise, steps)

    settings = ChainSettings(
        log_errors=[1.0],
        low=[],
        high=[],
        sources_c=sources_c.tolist(),
        activation_ev=activation_ev(cells_c, np.array([1 / path.life_cycles for path in paths])),
        horizon_cycles=max(sources.horizons_cycles),
        layout=layout,
        sources=sources,
    )
    graphs = to_int8(first, known), to_int8(second, table)
    return Chain(*graphs, known.mean(axis=0), table.mean(axis=0), settings)


def _describe_sources(
    paths: Sequence[AgeingPath], groups: np.ndarray, *, temperatures_known: bool
) -> Sources:
    members = [groups == group for group in range(groups.max() + 1)]

    def scatter(values: Floats) -> Floats:
        means = np.array([values[member].mean(axis=0) for member in members])
        return (values - means[groups]).std(axis=0)

    lives = np.array([path.life_cycles for path in paths])
    shares = np.array(SCATTER_SHARES)
    changes = np.array([path.changes_at(shares * path.life_cycles) for path in paths])
    least = LEAST_SCATTER_SHARE * np.abs(changes).mean(axis=(0, 1)) + 1e-12
    scatters = np.maximum(scatter(changes), least).T
    cutoffs_v = np.array([path.cutoffs_v for path in paths])
    return Sources(
        cutoffs_v=[cutoffs_v[member].mean(axis=0).round(5).tolist() for member in members],
        lives_cycles=[round(lives[member].mean(), 1) for member in members],
        horizons_cycles=[HORIZON_LIVES * lives[member].max() for member in members],
        life_scatter=round(max(float(scatter(np.log(lives))), LEAST_LIFE_SCATTER), 4),
        scatters=[_three_digits(row) for row in scatters],
        temperatures_known=temperatures_known,
    )


def _three_digits(values: Floats) -> list[float]:
    return [float(f"{value:.3g}") for value in values]

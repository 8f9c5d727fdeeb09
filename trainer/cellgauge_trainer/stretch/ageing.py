"""Draws cell types, and the ways in which they age. Arrays have a row for each cell.

Every spread is wide: the network must learn what follows from physics, not from one laboratory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellgauge.samples import Floats
from cellgauge_trainer.stretch.cell import CELL, stored_at
from cellgauge_trainer.stretch.electrodes import STATES, Pair

LOSSES = ("ohmic_v_per_c", "kinetic_v_per_c", "quick_v_per_c", "slow_v_per_c")
LEADS = ("cathode_lead_h", "anode_lead_h")
STORES = ("lithium", "cathode", "anode")
TYPICAL_WEAR = 0.2
BREAK_IN_WEAR = 0.03

_LOG_UNIFORM = {
    "quick_h": (0.003, 0.04),
    "slow_h": (0.05, 0.5),
    "empty_rise": (0.2, 8),
    "empty_width": (0.05, 0.3),
    "full_rise": (0.05, 2),
    "hysteresis_v": (0.002, 0.025),
    "hysteresis_share": (0.01, 0.1),
    "per_degree": (0.015, 0.045),
    "heating_c_per_w": (5, 60),
}
_BLUR = np.exp(-(((STATES[:, None] - STATES) / 0.09) ** 2))
_BLUR /= _BLUR.sum(axis=0)
_WAVES = np.cos(np.pi * np.arange(1, 7)[:, None] * STATES) / np.arange(1, 7)[:, None] ** 0.5


def log_uniform(random: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return low * (high / low) ** random.random(count)


def new_cells(
    pairs: Sequence[Pair], loss_v_per_c: Floats, random: np.random.Generator
) -> np.ndarray:
    """Cells whose capacity at a low rate is 1."""
    count = len(pairs)
    cells = np.zeros(count, CELL)
    for name in ("cathode_v", "anode_v", "v_min", "v_max"):
        cells[name] = [getattr(pair, name) for pair in pairs]
    for name in ("cathode_v", "anode_v"):  # under load, no electrode fills evenly
        cells[name] += np.clip(random.uniform(-0.4, 1.2, (count, 1)), 0, 1) * _blurring(cells[name])
    for name, (low, high) in _LOG_UNIFORM.items():
        cells[name] = log_uniform(random, low, high, count)
    for name, share in zip(LOSSES, random.dirichlet([3, 2, 1.5, 0.7], count).T, strict=True):
        cells[name] = share * loss_v_per_c
    for name in LEADS:
        cells[name] = 0.1 * loss_v_per_c**0.6 * log_uniform(random, 0.15, 2.5, count)
    cells["cathode"], cells["anode"] = 1.0, random.uniform(0.95, 1.35, count)
    cells["lithium"] = random.uniform(0.84, 1.02, count)
    slow_c = np.full(count, 0.02)
    size = stored_at(cells, cells["v_max"].copy(), slow_c)
    size -= stored_at(cells, cells["v_min"].copy(), -slow_c)
    for name in STORES:
        cells[name] /= np.maximum(size, 0.3)
    return cells


def make_sisters(cells: np.ndarray, which: np.ndarray, random: np.random.Generator) -> None:
    """Turns those cells into others of their type, in other holders."""
    count = int(which.sum())
    size, resistance = random.lognormal(0, 0.012, count), random.lognormal(0, 0.1, count)
    for name in LOSSES:
        cells[name][which] *= resistance
    for name in STORES:
        cells[name][which] *= size * random.normal(1, 0.007, count)


@dataclass(frozen=True)
class Ageing:
    """What one unit of wear does to each cell. Wear is roughly the share of capacity lost."""

    new: np.ndarray
    lost: Floats
    """A row for each of `STORES`, as the next two have for `LOSSES` and `LEADS`."""
    added_v_per_c: Floats
    slower: Floats
    bends: Floats
    """The powers of wear by which material is lost, and by which losses grow."""
    stranded: Floats
    """The share of the wear that only ends a discharge sooner, and leaves no trace in a charge."""
    break_in: Floats
    """The share by which losses change in the first cycles, either way."""
    cathode_change_v: Floats
    anode_change_v: Floats

    @classmethod
    def draw(cls, new: np.ndarray, random: np.random.Generator) -> "Ageing":
        count = len(new)
        # Lithium goes first in most cells. Some lose little else, which hardly shows mid-charge.
        rest = np.minimum(random.uniform(0.1, 1.8, count), 1)
        lost = np.array(
            [
                random.uniform(0.7, 1.1, count),
                1.2 * rest * random.beta(0.8, 2.2, count),
                1.4 * rest * random.beta(1.2, 1.8, count),
            ]
        )
        growth = rest * np.minimum(random.lognormal(np.log(1.8), 0.9, count), 12)
        added_v_per_c = growth * sum(new[name] for name in LOSSES)
        # Cells age unevenly, which blurs their curves, and in ways that this model lacks.
        blur = random.uniform(0, 4, (2, count, 1))
        unexplained_v = random.normal(0, 0.015, (2, count, len(_WAVES))) @ _WAVES
        cathode_v, anode_v = new["cathode_v"], new["anode_v"]
        span_v = cathode_v[:, [-30]] - cathode_v[:, [30]]
        return cls(
            new,
            lost,
            added_v_per_c * random.dirichlet([1.5, 1.5, 1, 0.7], count).T,
            slower=growth * random.lognormal(0, 0.9, (2, count)),
            bends=random.lognormal(0.25, 0.35, (2, count)),
            stranded=np.maximum(random.uniform(-1.1, 0.8, count), 0),
            break_in=random.normal(-0.03, 0.1, count),
            cathode_change_v=blur[0] / 2 * _blurring(cathode_v) + span_v * unexplained_v[0],
            anode_change_v=blur[1] * _blurring(anode_v) + 0.3 * unexplained_v[1],
        )

    def at(self, wear: Floats, random: np.random.Generator) -> np.ndarray:
        cells = self.new.copy()
        cells["stranded"], wear = self.stranded * wear, (1 - self.stranded) * wear
        material, growth = TYPICAL_WEAR * (wear / TYPICAL_WEAR) ** self.bends
        cells["cathode_v"] += wear[:, None] * self.cathode_change_v
        cells["anode_v"] += wear[:, None] * self.anode_change_v
        for name, lost in zip(STORES, self.lost * [wear, material, material], strict=True):
            cells[name] *= np.maximum(1 - lost, 0.4)
        today = random.lognormal(self.break_in * (1 - np.exp(-wear / BREAK_IN_WEAR)), 0.035)
        for name, added_v_per_c in zip(LOSSES, self.added_v_per_c, strict=True):
            cells[name] = (cells[name] + growth * added_v_per_c) * today
        for name, slower in zip(LEADS, self.slower, strict=True):
            cells[name] *= (1 + growth * slower) * today
        return cells


def _blurring(tables_v: Floats) -> Floats:
    """What a blur changes, apart from the steep ends."""
    return np.clip(tables_v @ _BLUR - tables_v, -0.06, 0.06)

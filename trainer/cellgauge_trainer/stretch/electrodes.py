"""Voltage curves of electrodes: measured ones, varied and blended, and made-up ones.

A curve is a table over the electrode's state of charge, from 0 to 1 in the direction of charging.
The made-up ones keep a network from knowing every cathode by heart.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge.errors import InputError
from cellgauge.samples import Floats

STATES = np.linspace(0.0, 1.0, 201)
_VOLTS = np.linspace(-0.1, 4.8, 981)
_END_WIDTH = 0.012  # of the table: how sharply an electrode runs out


@dataclass(frozen=True)
class Pair:
    cathode_v: Floats
    anode_v: Floats
    v_min: float
    v_max: float


class Electrodes:
    """The curves of a folder, less those of the materials that are left out."""

    def __init__(self, folder: Path, leave_out: Collection[str] = ()) -> None:
        if not ((folder / "index.csv").is_file() and (folder / "curves.parquet").is_file()):
            raise InputError(f"{folder} needs index.csv and curves.parquet, of electrode curves")
        index = pd.read_csv(folder / "index.csv")
        if unknown := sorted(set(leave_out) - set(index.material)):
            known = ", ".join(sorted(set(index.material[index.kind == "cathode"])))
            raise InputError(f"{folder} has no curve of {unknown[0]} to leave out: it has {known}")
        index = index[~index.material.isin(leave_out)]
        points = pd.read_parquet(folder / "curves.parquet").groupby("curve")
        self._layered: dict[str, list[Floats]] = {}
        self._lfp: list[Floats] = []
        self._graphite: list[Floats] = []
        self._silicon: list[Floats] = []
        for row in index.itertuples():
            curve = points.get_group(row.curve).sort_values("x")
            x = curve.x.to_numpy()
            rising_v = np.sort(np.interp(x[0] + STATES * (x[-1] - x[0]), x, curve.voltage_v))
            if row.kind == "anode":
                group = self._silicon if row.material == "Silicon" else self._graphite
                group.append(rising_v[::-1])
            elif row.kind == "cathode" and row.material == "LFP":
                self._lfp.append(rising_v)
            elif row.kind == "cathode":
                self._layered.setdefault(row.material, []).append(rising_v)
        if not (self._layered and self._graphite):
            raise InputError(f"{folder} leaves no layered cathode or no graphite anode to train on")

    def draw(self, random: np.random.Generator) -> Pair:
        kind = random.choice(["layered", "made up", "lfp", "sodium"], p=[0.42, 0.3, 0.23, 0.05])
        if kind == "sodium":
            cathode_v = _made_up(random, random.uniform(2.4, 3.0), random.uniform(4.0, 4.3))
            v_min, v_max = random.uniform(1.5, 2.0), cathode_v[-12] - random.uniform(0.08, 0.2)
            return Pair(_running_out(cathode_v), _hard_carbon(random), v_min, v_max)
        anode_v = _varied(_pick(self._graphite, random), random, 0.004)
        if random.random() < 0.3:  # with some disordered carbon
            anode_v = _blend(anode_v[::-1], _hard_carbon(random)[::-1], random.uniform(0, 0.25))[
                ::-1
            ]
        if kind == "lfp" and self._lfp:
            cathode_v = _varied(_pick(self._lfp, random), random, 0.003)
            cathode_v += random.uniform(0, 0.04) * STATES
            cathode_v += random.uniform(0, 0.2) * np.exp((STATES - 1) / random.uniform(0.02, 0.1))
            limits_v = random.uniform(2.0, 2.8), random.uniform(3.5, 3.68)
            return Pair(_running_out(cathode_v), anode_v, *limits_v)
        if self._silicon and random.random() < 0.25:
            silicon_v = _pick(self._silicon, random)
            anode_v = _blend(anode_v[::-1], silicon_v[::-1], random.uniform(0, 0.2))[::-1]
        cathode_v = self._layered_cathode(random)
        if kind != "layered":
            made_up_v = _made_up(random, random.uniform(3.5, 3.95), random.uniform(4.25, 4.45))
            cathode_v = _blend(cathode_v, made_up_v, min(random.uniform(0.4, 1.5), 1.0))
        elif random.random() < 0.4:
            cathode_v = _blend(cathode_v, self._layered_cathode(random), random.random())
        v_max = min(random.uniform(4.1, 4.35), cathode_v[-1] - random.uniform(0.06, 0.12))
        return Pair(_running_out(cathode_v), anode_v, random.uniform(2.5, 3.0), v_max)

    def _layered_cathode(self, random: np.random.Generator) -> Floats:
        """Each material is as likely as any other, however often it was measured."""
        curves = list(self._layered.values())[random.integers(len(self._layered))]
        return _varied(_pick(curves, random), random, 0.012)


def _pick(curves: list[Floats], random: np.random.Generator) -> Floats:
    return curves[random.integers(len(curves))]


_WAVES = np.sin(np.pi * np.arange(1, 5)[:, None] * STATES) / np.arange(1, 5)[:, None]


def _varied(table_v: Floats, random: np.random.Generator, sd_v: float) -> Floats:
    states = STATES + random.normal(0, 0.025, len(_WAVES)) @ _WAVES
    return np.interp(states, STATES, table_v) + random.normal(0, sd_v, len(_WAVES)) @ _WAVES


def _blend(first_v: Floats, second_v: Floats, second_share: float) -> Floats:
    """Two materials in one electrode share a voltage, and their charges add up."""
    first, second = (np.interp(_VOLTS, np.sort(v), STATES) for v in (first_v, second_v))
    return _table(first + second_share * (second - first))


def _made_up(random: np.random.Generator, low_v: float, high_v: float) -> Floats:
    """A slope with a few plateaus on it, one of them near its foot."""
    count = random.integers(1, 5)
    centres_v = low_v + (high_v - low_v) * random.random(count) * np.minimum(
        0.2 + np.arange(count), 1
    )
    widths_v = (high_v - low_v) * np.exp(random.uniform(np.log(0.02), np.log(0.3), count))
    plateaus = (1 + np.tanh((_VOLTS - centres_v[:, None]) / widths_v[:, None])) / 2
    slope = np.clip((_VOLTS - low_v) / (high_v - low_v), 0, 1)
    states = random.dirichlet(np.full(count + 1, 2.0)) @ np.vstack([plateaus, slope])
    return _table(states / np.interp(high_v, _VOLTS, states))


def _hard_carbon(random: np.random.Generator) -> Floats:
    sloping = np.maximum(1 - STATES / random.uniform(0.35, 0.65), 0) ** random.uniform(1.2, 2.2)
    return random.uniform(0.9, 1.3) * sloping + 0.12 - 0.08 * STATES


def _table(states: Floats) -> Floats:
    """From the state at each of `_VOLTS` to the voltage at each of `STATES`."""
    return np.interp(np.clip(STATES, 1e-3, 1 - 1e-3), states, _VOLTS)


def _running_out(cathode_v: Floats) -> Floats:
    return cathode_v - 0.4 * np.exp(-STATES / _END_WIDTH)

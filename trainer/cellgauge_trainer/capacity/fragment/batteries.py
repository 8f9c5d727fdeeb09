"""Augmented batteries to train on: runs of a real cell's charges, each with faults of its own.

A few cells show little of how the next one differs. So each run gets another sensor, holder and
cable. The network can only detect those by comparing one stretch with the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS
from cellgauge_trainer.capacity.fragment.examples import Stretches

BATTERIES, CHARGES = 12, 64  # in a batch, and of each battery
PACE_LOG_SD = 0.6  # a battery may age faster or slower by the charge than the real cell did,
FAST_AGEING_ODDS, FAST_AGEING_PACE = 0.1, 6.0  # or be seen only now and then
JUMP_ODDS = 0.1  # its capacity changes at once
HABIT_ODDS, HABIT_WIDTH = 0.25, 0.15  # its charges all end at about the same place
LOGGED_ODDS = 0.3  # of the view as logged, beyond its even chance

# Standard deviations. A drop is stated at the cells' mean rate, and goes with the current.
OFFSET_V = 0.003
CONTACT_V = 0.003
BEND_V = 0.002  # each of three waves by which the resistance varies along the charge
CURRENT_GAIN = 0.004
MISWIRED_ODDS, CABLE_ODDS = 0.15, 0.7  # of those; the others have a sensor that is far off
HIGHEST_CABLE_V, HIGHEST_OFFSET_V = 0.06, 0.03

_BIN_MIDDLES = (torch.arange(FRAGMENT_BINS) + 0.5) / FRAGMENT_BINS


@dataclass(frozen=True)
class Batch:
    """By battery and then by charge."""

    inputs: Tensor
    soh: Tensor
    life: Tensor
    """Rises where a cell's life has run out and starts again, as a new battery's."""
    offset_v: Tensor
    excess_v: Tensor
    """The offset, and the drop at this stretch's mean rate."""


class Batteries:
    def __init__(self, cells: Sequence[Stretches]) -> None:
        self._inputs = torch.from_numpy(np.concatenate([cell.inputs for cell in cells]))
        self._start = torch.from_numpy(np.concatenate([cell.start for cell in cells]))
        self._soh = torch.from_numpy(np.concatenate([cell.soh for cell in cells])).float()
        self._lengths = torch.tensor([len(cell) for cell in cells])
        self._firsts = self._lengths.cumsum(0) - self._lengths
        self.mean_rate_c = float(self._inputs[:, 0, :, FRAGMENT_BINS:-1].mean())

    def draw(self, count: int = BATTERIES) -> Batch:
        rows, life = self._runs(count)
        _, views, cuts = self._start.shape
        view = torch.where(_happens(LOGGED_ODDS, count), 0, torch.randint(views, (count, 1)))
        anywhere = torch.rand(count, CHARGES)
        habit = torch.rand(count, 1) + HABIT_WIDTH * (anywhere - 0.5)
        place = torch.where(_happens(HABIT_ODDS, count), habit, anywhere)
        chosen = rows, view, (cuts * place).long().clamp(0, cuts - 1)
        voltage_v, rate_c, length = self._inputs[chosen].split([FRAGMENT_BINS, FRAGMENT_BINS, 1], 2)

        offset_v, drop_v = _wiring(count)
        turn = torch.pi * (self._start[chosen][..., None] + length * _BIN_MIDDLES)
        waves = torch.stack([turn.cos(), (2 * turn).cos(), (2 * turn).sin()])
        bend_v = (BEND_V * torch.randn(len(waves), count, 1, 1) * waves).sum(0)
        load = rate_c / self.mean_rate_c
        voltage_v = voltage_v + offset_v[..., None] + (drop_v[..., None] + bend_v) * load
        gain = 1 + CURRENT_GAIN * torch.randn(count, 1, 1)
        inputs = torch.cat([voltage_v, rate_c * gain, length * gain], dim=2)
        return Batch(inputs, self._soh[rows], life, offset_v, offset_v + drop_v * load.mean(2))

    def _runs(self, count: int) -> tuple[Tensor, Tensor]:
        # A short record is drawn less often than a long one, but not in proportion.
        cell = torch.multinomial(self._lengths.sqrt(), count, replacement=True)[:, None]
        length, turns = self._lengths[cell], torch.arange(CHARGES)
        pace = (PACE_LOG_SD * torch.randn(count, 1)).exp()
        pace = torch.where(_happens(FAST_AGEING_ODDS, count), FAST_AGEING_PACE * pace, pace)
        age = length * torch.rand(count, 1) + pace * turns
        life = (age / length).floor()
        jumped = _happens(JUMP_ODDS, count) & (turns > CHARGES * torch.rand(count, 1))
        age = torch.where(jumped, age + length * torch.rand(count, 1), age)
        return self._firsts[cell] + age.long() % length, life


def _wiring(count: int) -> tuple[Tensor, Tensor]:
    """Each battery's offset, and its drop at the mean rate."""
    miswired, by_cable = _happens(MISWIRED_ODDS, count), _happens(CABLE_ODDS, count)
    size = torch.rand(count, 1)
    far_off_v = torch.where(miswired & ~by_cable, HIGHEST_OFFSET_V * (2 * size - 1), 0.0)
    cable_v = torch.where(miswired & by_cable, HIGHEST_CABLE_V * size, 0.0)
    offset, contact = torch.randn(2, count, 1)
    return far_off_v + OFFSET_V * offset, cable_v + CONTACT_V * contact


def _happens(odds: float, count: int) -> Tensor:
    return torch.rand(count, 1) < odds

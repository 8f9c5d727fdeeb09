"""Trains life from the drift of step features: a ridge regression whose weights change with age.

A network would learn a few dozen cells by heart. This has one closed-form fit, so every cell can
be left out in turn, and that chooses which features to read.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.health.trajectory.step_features.drift import AGE_SHARE, drift_inputs
from cellgauge.health.trajectory.step_features.signature import CUTOFFS, FEATURES, LUMPED, columns
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory.networks import spread, tensor
from cellgauge_trainer.trajectory.records import LOOKS, Looks

AGE_KNOTS = 6
NEW_MATTERS_LIVES = 0.35  # the new cell's features count less as its own drift shows
# Prior variances of each part of the model, over the variance of one cell's error.
AGE_PRIOR, DRIFT_PRIOR, NEW_PRIOR = 1000.0, 60.0, 60.0


@dataclass(frozen=True)
class FeatureSet:
    """Which features the model reads. One that is named twice counts double."""

    drifting: tuple[str, ...]
    new: tuple[str, ...] = ()


_VOLTAGES = (*CUTOFFS, *["floor"] * 6)
_RESISTANCES = (*LUMPED, "ro")
_FINGERPRINT = (*CUTOFFS, "floor", "q", "cv")
READINGS = {
    "cut-off voltages": FeatureSet(CUTOFFS),
    "resistances": FeatureSet(_RESISTANCES),
    "cut-off and floor voltages": FeatureSet(_VOLTAGES),
    "voltages, resistances": FeatureSet((*_VOLTAGES, *_RESISTANCES)),
    "voltages, new cell": FeatureSet(_VOLTAGES, _FINGERPRINT),
    "voltages, resistances, new cell": FeatureSet(
        (*_VOLTAGES, *_RESISTANCES), (*_FINGERPRINT, *_RESISTANCES)
    ),
}


class DriftModel(nn.Module):
    def __init__(self, looks: Looks, reading: FeatureSet) -> None:
        super().__init__()
        self.example = inputs_of(looks)
        count, drifting = len(FEATURES), np.array(columns(*reading.drifting))
        self.new = torch.tensor(columns(*reading.new), dtype=torch.long)
        self.changes = torch.tensor(np.concatenate([count + drifting, 2 * count + drifting]))
        ages = np.log(looks.cycles)
        self.knots = tensor(np.linspace(ages.min() - 0.5, ages.max() + 0.5, AGE_KNOTS))
        self.fading_cycles = NEW_MATTERS_LIVES * float(np.median(looks.lives))

        raw = self._raw(tensor(self.example)).numpy().astype(float)
        self.mean, self.sd = tensor(raw.mean(axis=0)), tensor(spread(raw))
        self.weights, self.offset = torch.zeros(0), 0.0

    def basis(self, inputs: Tensor) -> Tensor:
        cycles = inputs[:, -1:]
        scaled = (self._raw(inputs) - self.mean) / self.sd
        rates, new = scaled[:, : len(self.changes)], scaled[:, len(self.changes) :]
        age = torch.exp(-((torch.log(cycles) - self.knots) ** 2))
        age = age / age.norm(dim=1, keepdim=True)
        drift = (age[:, :, None] * rates[:, None, :]).flatten(1)
        parts = [age * AGE_PRIOR**0.5, drift * (DRIFT_PRIOR / len(self.changes)) ** 0.5]
        if len(self.new):
            share = torch.exp(-cycles / self.fading_cycles)
            parts.append(new * share * (NEW_PRIOR / len(self.new)) ** 0.5)
        return torch.cat(parts, dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.basis(inputs) @ self.weights + self.offset

    def _raw(self, inputs: Tensor) -> Tensor:
        return torch.cat([inputs[:, self.changes] / inputs[:, -1:], inputs[:, self.new]], dim=1)


def inputs_of(looks: Looks) -> Floats:
    pairs = zip(looks.signatures, looks.cycles, strict=True)
    return np.array([drift_inputs(signature, cycle) for signature, cycle in pairs])


def train_drift(looks: Looks, reading: FeatureSet) -> tuple[DriftModel, Floats]:
    """The model, and each look's life as predicted with its cell left out."""
    model = DriftModel(looks, reading)
    basis = model.basis(tensor(model.example)).numpy().astype(float)
    truth = np.log(looks.lives - AGE_SHARE * looks.cycles)

    def solve(rows: np.ndarray) -> tuple[Floats, float]:
        # A cell's looks share one error, so together they weigh as one observation.
        offset, seen = float(truth[rows].mean()), basis[rows]
        gram = seen.T @ seen + LOOKS * np.eye(basis.shape[1])
        return np.linalg.solve(gram, seen.T @ (truth[rows] - offset)), offset

    unseen = np.empty(len(truth))
    for cell in np.unique(looks.cells):
        weights, offset = solve(looks.cells != cell)
        unseen[looks.cells == cell] = basis[looks.cells == cell] @ weights + offset
    weights, model.offset = solve(np.full(len(truth), True))
    model.weights = tensor(weights[:, np.newaxis])
    return model, np.exp(unseen) + AGE_SHARE * looks.cycles

"""The small dense networks of the trajectory, and the one loop that trains them."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from cellgauge.samples import Floats
from cellgauge_trainer.bundle.export import quantize, to_onnx


class Dense(nn.Module):
    """Standardises its input. The first layer stays float: 8 bits would blur the inputs."""

    def __init__(self, inputs: Floats, widths: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.mean, self.sd = tensor(inputs.mean(axis=0)), tensor(spread(inputs))
        self.entry = nn.Linear(inputs.shape[1], widths[0])
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise([*widths, outputs]))

    def forward(self, inputs: Tensor) -> Tensor:
        values = self.entry((inputs - self.mean) / self.sd)
        for layer in self.layers:
            values = layer(nn.functional.silu(values))
        return values


def tensor(values: ArrayLike) -> Tensor:
    return torch.as_tensor(np.asarray(values, dtype=np.float32))


def spread(rows: Floats) -> Floats:
    """Each column's standard deviation, or 1 where it is constant."""
    sd = rows.std(axis=0)
    return np.where(sd > 1e-9, sd, 1.0)


def fit(
    module: nn.Module,
    loss: Callable[..., Tensor],
    columns: Sequence[ArrayLike],
    *,
    steps: int,
    batch: int = 512,
) -> None:
    """`loss` is called with a random batch of each column."""
    tensors = [tensor(column) for column in columns]
    optimiser = torch.optim.AdamW(module.parameters(), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, total_steps=steps)
    for _ in range(steps):
        rows = torch.randint(len(tensors[0]), (batch,))
        optimiser.zero_grad()
        loss(*(column[rows] for column in tensors)).backward()
        optimiser.step()
        schedule.step()


def to_int8(module: nn.Module, example: Floats) -> bytes:
    """Dynamic, because a static graph would round a life to one of 256 values."""
    return quantize(to_onnx(module, example), keep_float=["entry"])

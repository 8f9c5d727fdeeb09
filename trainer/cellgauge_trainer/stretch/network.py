"""The network, and how it learns."""

import math

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from cellgauge_trainer.bundle import export
from cellgauge_trainer.stretch.examples import Examples

WIDTHS = (256, 192, 128)
BATCH = 128
LARGEST_INPUT = 4.0  # standard deviations: an outlier would cost all the others their int8 steps
TYPICAL_CHANGE, TYPICAL_SD, LEAST_SD = 0.1, 0.04, 0.003
ALONE_SHARE = 0.1  # of the pull on a guess that comes from its own error


class StretchNetwork(nn.Module):
    """Gives the ratio of capacities, its noise and bias, and the odds of a foreign curve."""

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        inputs = examples.inputs[:20_000, 0]
        self.register_buffer("centre", torch.tensor(inputs.mean(axis=0)))
        self.register_buffer("spread", torch.tensor(inputs.std(axis=0) + 1e-3))
        layers, width = [], inputs.shape[1]
        for next_width in WIDTHS:
            layers += [nn.Linear(width, next_width), nn.SiLU()]
            width = next_width
        self.body, self.head = nn.Sequential(*layers), nn.Linear(width, 4)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        *estimate, foreign = self.heads(inputs)
        return torch.stack([*estimate, torch.sigmoid(foreign)], dim=-1)

    def heads(self, inputs: torch.Tensor) -> tuple[torch.Tensor, ...]:
        scaled = ((inputs - self.centre) / self.spread).clamp(-LARGEST_INPUT, LARGEST_INPUT)
        change, *doubts, foreign = self.head(self.body(scaled)).unbind(dim=-1)
        noise, bias = (LEAST_SD + TYPICAL_SD * functional.softplus(doubt) for doubt in doubts)
        return 1 + TYPICAL_CHANGE * change, noise, bias, foreign

    def loss(self, inputs: torch.Tensor, ratios: torch.Tensor) -> torch.Tensor:
        """Judges an example's stretches mostly as the agent uses them: by their weighted mean.

        The best guess from one stretch leans towards the usual capacity, and no averaging removes
        that. Judged together, the guesses are noisier and lean less.
        """
        ratio, noise, bias, foreign = self.heads(inputs)
        is_foreign = ratios.isnan()
        error, variance = ratio - ratios.nan_to_num(1.0)[:, None], noise**2 + bias**2
        weights = functional.normalize(1 / variance, p=1, dim=1)
        mean_variance = (weights * bias).sum(dim=1) ** 2 + ((weights * noise) ** 2).sum(dim=1)
        together = _misfit((weights * error).sum(dim=1), mean_variance)
        alone = _misfit(torch.lerp(error.detach(), error, ALONE_SHARE), variance).mean(dim=1)
        labels = is_foreign[:, None].expand_as(foreign).float()
        telling = functional.binary_cross_entropy_with_logits(foreign, labels)
        return torch.where(is_foreign, 0.0, together + alone).mean() + telling


def _misfit(error: torch.Tensor, variance: torch.Tensor) -> torch.Tensor:
    """Gaussian, and weighted by the deviation so that hard cases are not given up."""
    return (error**2 / variance + variance.log()) / 2 * variance.detach().sqrt() / TYPICAL_SD


def learn(
    network: StretchNetwork, sources: list[tuple[Examples, float]], steps: int, rate: float
) -> None:
    """Each source makes up its share of every batch."""
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (0.05 * steps), 1) * (1 - step / steps)
    )
    for _ in range(steps):
        inputs, ratios = [], []
        for examples, share in sources:
            rows = torch.randint(len(examples.ratios), (math.ceil(share * BATCH),)).numpy()
            inputs.append(examples.inputs[rows])
            ratios.append(examples.ratios[rows])
        batch = (torch.from_numpy(np.concatenate(parts)) for parts in (inputs, ratios))
        optimiser.zero_grad()
        network.loss(*batch).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def to_int8(network: StretchNetwork, inputs: np.ndarray) -> bytes:
    return export.quantize(export.to_onnx(network, inputs), keep_float=["head"])

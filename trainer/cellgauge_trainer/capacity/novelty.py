"""How far an input lies from the training data: a Mahalanobis distance, inside the graph."""

import torch
from torch import Tensor, nn

RIDGE = 1e-3  # of the mean variance, so that a direction with no spread cannot dominate


class Novelty(nn.Module):
    """About 1 for a typical training row. Returns a column."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(size))
        self.whiten = nn.Linear(size, size, bias=False).requires_grad_(False)

    @classmethod
    def fit(cls, features: Tensor) -> "Novelty":
        novelty, rows = cls(features.shape[1]), features.detach().double()
        variances, axes = torch.linalg.eigh(torch.cov(rows.T))
        scales = (variances.clamp(min=0) + RIDGE * variances.mean() + 1e-12).rsqrt()
        novelty.centre.copy_(rows.mean(0))
        novelty.whiten.weight.copy_((axes * scales).T)
        novelty.whiten.weight /= novelty(features.detach()).median().clamp(min=1e-6)
        return novelty

    def forward(self, features: Tensor) -> Tensor:
        return self.whiten(features - self.centre).square().mean(1, keepdim=True).sqrt()

"""The dual-branch CNN-LSTM of Li et al., IEEE Trans. Industrial Informatics (2026).

Every bin is scaled alike and the features are averaged along the tail, so a bend in the curve
counts the same wherever it lies. That lets labels from early life carry into late life.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, silu

from cellgauge_trainer.capacity.novelty import Novelty

FILTERS, MEMORY, FEATURES = 32, 32, 48
KNEE_V, KNEE_LOG_RATE = 0.005, 0.03  # a change from bin to bin that is larger gets squashed
LEAST_SPREADS = (0.02, 0.02, 0.2, 0.02, 0.02, 0.2)  # by channel, or a flat one would be all noise
SHAPE_CHANNELS = [1, 4]  # the voltage below the last, and the logarithm of the rate
LEAST_SOH_SPREAD = 0.02
LOG_SD_RANGE = (-5.0, 2.0)  # in spreads of the labels
BEYOND_SD = 0.4  # of the distance by which an estimate lies outside the labels


class TailNetwork(nn.Module):
    """A shared backbone, and heads for the state of health, its error, and R_t."""

    centre: Tensor
    spread: Tensor

    def __init__(self, tails: Tensor, soh: Tensor) -> None:
        """Training inputs and labels set the scales of the input and the output."""
        super().__init__()
        channels = _channels(tails)
        self.register_buffer("centre", channels.mean((0, 2))[:, None])
        spread = channels.std((0, 2)).maximum(torch.tensor(LEAST_SPREADS))
        self.register_buffer("spread", spread[:, None])
        self.soh_mean, self.soh_spread = float(soh.mean()), max(float(soh.std()), LEAST_SOH_SPREAD)
        self.soh_range = float(soh.min()), float(soh.max())
        self.first = nn.Conv1d(len(spread), FILTERS, kernel_size=4, stride=2, padding=1)
        self.second = nn.Conv1d(FILTERS, FILTERS, kernel_size=4, stride=2, padding=1)
        self.lstm = nn.LSTM(FILTERS, MEMORY)
        self.dense = nn.Linear(FILTERS + MEMORY, FEATURES)
        self.soh_head = nn.Linear(FEATURES, 1)
        self.r_t_head = nn.Linear(FEATURES, 1)
        self.sd_head = nn.Sequential(nn.Linear(FEATURES, 16), nn.SiLU(), nn.Linear(16, 1))

    def forward(self, tails: Tensor) -> Tensor:
        """The features that the heads share."""
        local = silu(self.second(silu(self.first(self.scaled(tails))))).permute(2, 0, 1)
        steps = torch.cat([local, self.lstm(local)[0]], dim=2)
        return 2 * silu(self.dense(steps)).mean(0)

    def scaled(self, tails: Tensor) -> Tensor:
        return (_channels(tails) - self.centre) / self.spread

    def soh(self, features: Tensor) -> Tensor:
        return self.soh_mean + self.soh_spread * self.soh_head(features)[:, 0]

    def sd(self, features: Tensor) -> Tensor:
        """Learnt on the side: it has no say in the features."""
        return self.soh_spread * self.sd_head(features.detach())[:, 0].clamp(*LOG_SD_RANGE).exp()

    def r_t(self, features: Tensor) -> Tensor:
        return self.r_t_head(features)[:, 0]


class Estimator(nn.Module):
    """What ships: state of health, standard deviation and novelty. The R_t head is left out."""

    def __init__(self, network: TailNetwork, familiar: Tensor) -> None:
        super().__init__()
        self.network = network
        with torch.no_grad():
            self.novelty = Novelty.fit(self._outline(familiar, network(familiar)))

    def forward(self, tails: Tensor) -> Tensor:
        features = self.network(tails)
        soh = self.network.soh(features)
        beyond = soh - soh.clamp(*self.network.soh_range)
        variance = self.network.sd(features) ** 2 + (BEYOND_SD * beyond) ** 2
        novelty = self.novelty(self._outline(tails, features))[:, 0]
        return torch.stack([soh, variance.sqrt(), novelty], dim=1)

    def _outline(self, tails: Tensor, features: Tensor) -> Tensor:
        """The curves join the features, which have learnt to overlook what labels do not need."""
        curves = avg_pool1d(self.network.scaled(tails)[:, SHAPE_CHANNELS], 2)
        return torch.cat([features, curves.flatten(1)], dim=1)


def _channels(tails: Tensor) -> Tensor:
    voltage_v, rate_c = tails[:, :1], tails[:, 1:]
    log_rate = rate_c.clamp(min=1e-3).log()
    return torch.cat(
        [
            voltage_v,
            voltage_v - voltage_v[..., -1:],  # which no offset of the sensor moves
            _changes(voltage_v / KNEE_V),
            rate_c,
            log_rate,
            _changes(log_rate / KNEE_LOG_RATE),
        ],
        dim=1,
    )


def _changes(values: Tensor) -> Tensor:
    change = values - torch.cat([values[..., :1], values[..., :-1]], dim=2)
    return change / (1 + change.abs()).sqrt()

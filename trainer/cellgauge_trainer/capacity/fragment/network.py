"""The network that reads any stretch of a charge, with a memory of the battery's recent ones.

A residual perceptron over voltage, its slope, and current gives a first estimate, and a few notes
with a weight each. The memory holds fading, weighted sums of those notes. A second, small network
corrects the estimate from their means: a stretch that tells the capacity well, or that holds a
step of current, shows how to read the others. Both estimates come with a guess at their error.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS
from cellgauge.health.capacity.networks.training_range import OUTPUTS
from cellgauge_trainer.capacity.fragment.examples import INPUTS
from cellgauge_trainer.capacity.novelty import Novelty

WIDTH, DEPTH = 96, 3
NOTES, RECALL_WIDTH = 8, 48
FADES_CHARGES = torch.tensor([6.0, 24.0])
WIRING, WIRING_UNIT_V = 2, 0.01
MEMORY = WIRING + len(FADES_CHARGES) * 2 * NOTES
HIGHEST_LOG_WEIGHT = 3.0
KEPT_IN_FLOAT = ("/first/", "/last/", "/recall/", "/correct/")  # 8 bits cannot carry millivolts


def describe(inputs: Tensor) -> Tensor:
    voltage_v, rate_c, length = inputs.split([FRAGMENT_BINS, FRAGMENT_BINS, 1], dim=1)
    slope = (voltage_v[:, 1:] - voltage_v[:, :-1]) * FRAGMENT_BINS / length
    log_rate = rate_c.log()
    rate_change = log_rate[:, 1:] - log_rate[:, :-1]
    return torch.cat(
        [
            voltage_v,
            _signed_root(5 * slope),
            rate_c,
            _signed_root(20 * rate_change),
            log_rate[:, -1:],
            length,
        ],
        dim=1,
    )


def _signed_root(values: Tensor) -> Tensor:
    """Linear near zero, a square root beyond: a jump at a step must not drown a plateau's slope."""
    return values / (1 + values.abs()).sqrt()


class FragmentNetwork(nn.Module):
    def __init__(self, inputs: Tensor, soh: Tensor, mean_rate_c: float) -> None:
        super().__init__()
        described = describe(inputs)
        self.register_buffer("centre", described.mean(0))
        self.register_buffer("spread", described.std(0) + 0.02)
        self.soh_centre, self.soh_spread = float(soh.mean()), float(soh.std()) + 1e-3
        self.wiring_unit = WIRING_UNIT_V / torch.tensor([1.0, mean_rate_c])
        self.first = nn.Linear(described.shape[1], WIDTH)
        self.blocks = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(DEPTH))
        self.last = nn.Linear(WIDTH, 2)
        self.note = nn.Linear(WIDTH, 2 * NOTES)
        self.own = nn.Linear(WIDTH, RECALL_WIDTH)
        self.recall = nn.Linear(MEMORY - WIRING, RECALL_WIDTH)
        self.mix = nn.Linear(RECALL_WIDTH, RECALL_WIDTH)
        self.correct = nn.Linear(RECALL_WIDTH, 2 + WIRING)
        self.novelty = Novelty(WIDTH)

    def hidden(self, inputs: Tensor) -> Tensor:
        hidden = self.first((describe(inputs) - self.centre) / self.spread)
        with torch.autocast("cpu", enabled=self.training and _has_fast_bfloat16()):
            for block in self.blocks:
                hidden = hidden + block(silu(hidden))
        return silu(hidden)

    def forward(self, inputs: Tensor) -> Tensor:
        """One charge. It returns a memory only if given one, so older agents can run it too."""
        stretch, memory = pad(inputs, (0, MEMORY))[:, : INPUTS + MEMORY].split([INPUTS, MEMORY], 1)
        hidden = self.hidden(stretch)
        sums = memory[:, WIRING:].reshape(-1, len(FADES_CHARGES), 2 * NOTES)
        sums = sums * (-1 / FADES_CHARGES[:, None]).exp() + self._notes(hidden)[:, None]
        alone = self.last(hidden)
        recalled = self._recalled(hidden, alone, sums)
        remembers = memory.abs().sum(1, keepdim=True) > 0
        value, log_sd = self.standard(torch.where(remembers, recalled[:, :2], alone))
        soh, sd = self.soh_centre + self.soh_spread * value, self.soh_spread * log_sd.exp()
        parts = soh[:, None], sd[:, None], self.novelty(hidden), self.wiring(recalled)
        return torch.cat([*parts, sums.flatten(1)], dim=1)[:, : inputs.shape[1] - INPUTS + OUTPUTS]

    def read_runs(self, inputs: Tensor, life: Tensor) -> tuple[Tensor, Tensor]:
        """Runs of charges all at once, for training: each one's reading alone, and recalled."""
        hidden = self.hidden(inputs.flatten(0, 1)).unflatten(0, life.shape)
        turns = torch.arange(life.shape[1])
        ago = turns[:, None] - turns
        fading = torch.where(ago >= 0, (-ago / FADES_CHARGES[:, None, None]).exp(), 0.0)
        same_life = life[:, None, :, None] == life[:, None, None, :]
        sums = (torch.where(same_life, fading, 0.0) @ self._notes(hidden)[:, None]).transpose(1, 2)
        alone = self.last(hidden)
        return alone, self._recalled(hidden, alone, sums)

    def standard(self, reading: Tensor) -> tuple[Tensor, Tensor]:
        """The state of health in its own deviations, and the logarithm of its error."""
        return reading[..., 0], reading[..., 1].clamp(-5, 2)

    def wiring(self, recalled: Tensor) -> Tensor:
        """The offset in volts, and the cable's drop in volts for each C."""
        return recalled[..., -WIRING:] * self.wiring_unit

    def _notes(self, hidden: Tensor) -> Tensor:
        notes, log_weight = self.note(hidden).split(NOTES, dim=-1)
        weight = (HIGHEST_LOG_WEIGHT * torch.tanh(log_weight / HIGHEST_LOG_WEIGHT)).exp()
        return torch.cat([notes * weight, weight], dim=-1)

    def _recalled(self, hidden: Tensor, alone: Tensor, sums: Tensor) -> Tensor:
        totals, weights = sums.split(NOTES, dim=-1)
        means = torch.cat([totals / (1 + weights), (1 + weights).rsqrt()], dim=-1)
        mixed = self.own(hidden) + self.recall(means.flatten(-2))
        change = self.correct(silu(mixed + self.mix(silu(mixed))))
        return torch.cat([alone[..., :1] + change[..., :1], change[..., 1:]], dim=-1)


def _has_fast_bfloat16() -> bool:
    return bool(torch.cpu.get_capabilities().get("avx512_bf16"))

"""The network that reads any stretch of a charge, and how it is fitted.

A residual perceptron over voltage, its slope, and current. It also predicts its own error, since
some stretches say far more than others, and fusion should lean on those.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from cellgauge.health.capacity.inputs import FRAGMENT_BINS
from cellgauge_trainer.capacity.fragment_examples import Examples
from cellgauge_trainer.capacity.novelty import Novelty

WIDTH, DEPTH = 120, 4
KEPT_IN_FLOAT = ("/first/", "/last/")  # 8 bits cannot carry millivolts
BATCH = 1024
LEARNING_RATE = 8e-3
WEIGHT_DECAY = 0.05
STATISTICS_ROWS = 30_000

# Standard deviations of what differs from one cell and one instrument to the next.
OFFSET_V = 0.003
CONTACT_V_PER_C = 0.001
CURRENT_GAIN = 0.004


def describe(inputs: Tensor) -> Tensor:
    voltage_v, rate_c, length = inputs.split([FRAGMENT_BINS, FRAGMENT_BINS, 1], dim=1)
    slope = (voltage_v[:, 1:] - voltage_v[:, :-1]) * FRAGMENT_BINS / length
    log_rate = rate_c.log()
    rate_change = log_rate[:, 1:] - log_rate[:, :-1]
    return torch.cat(
        [
            voltage_v,
            _soften(5 * slope),
            rate_c,
            _soften(20 * rate_change),
            log_rate[:, -1:],
            length,
        ],
        dim=1,
    )


def _soften(values: Tensor) -> Tensor:
    """Linear near zero, a square root beyond: a jump at a step must not drown a plateau's slope."""
    return values / (1 + values.abs()).sqrt()


class FragmentNetwork(nn.Module):
    def __init__(self, inputs: Tensor, soh: Tensor) -> None:
        super().__init__()
        described = describe(inputs)
        self.register_buffer("centre", described.mean(0))
        self.register_buffer("spread", described.std(0) + 0.02)
        self.soh_centre, self.soh_spread = float(soh.mean()), float(soh.std()) + 1e-3
        self.first = nn.Linear(described.shape[1], WIDTH)
        self.blocks = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(DEPTH))
        self.last = nn.Linear(WIDTH, 2)
        self.novelty = Novelty(WIDTH)

    def hidden(self, inputs: Tensor) -> Tensor:
        hidden = self.first((describe(inputs) - self.centre) / self.spread)
        with torch.autocast("cpu", enabled=self.training and _has_fast_bfloat16()):
            for block in self.blocks:
                hidden = hidden + block(silu(hidden))
        return silu(hidden)

    def standard(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """The state of health in its own deviations, and the logarithm of its error."""
        value, log_sd = self.last(hidden).split(1, dim=1)
        return value, log_sd.clamp(-5, 2)

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.hidden(inputs)
        value, log_sd = self.standard(hidden)
        soh, sd = self.soh_centre + self.soh_spread * value, self.soh_spread * log_sd.exp()
        return torch.cat([soh, sd, self.novelty(hidden)], dim=1)


def fit(examples: Examples, steps: int, seed: int, on_step: Callable[[], None]) -> FragmentNetwork:
    torch.manual_seed(seed)
    inputs, soh = (
        torch.from_numpy(examples.inputs),
        torch.from_numpy(examples.soh.astype(np.float32)),
    )
    some = torch.randint(len(soh), (STATISTICS_ROWS,))
    network = FragmentNetwork(inputs[some], soh[some])
    target = ((soh - network.soh_centre) / network.soh_spread)[:, None]
    optimizers = _optimizers(network)
    schedules = [
        torch.optim.lr_scheduler.OneCycleLR(
            optimizer, LEARNING_RATE, total_steps=steps, pct_start=0.1, cycle_momentum=False
        )
        for optimizer in optimizers
    ]
    for _ in range(steps):
        rows = torch.randint(len(soh), (BATCH,))
        value, log_sd = network.standard(network.hidden(_miscalibrate(inputs[rows])))
        # Gaussian likelihood, reweighted so that hard stretches are not given up on
        # (beta-NLL: Seitzer et al., ICLR 2022).
        misfit = ((value - target[rows]) * (-log_sd).exp()).square() / 2 + log_sd
        network.zero_grad()
        (misfit * log_sd.exp().detach()).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            schedule.step()
        on_step()
    with torch.no_grad():
        network.novelty = Novelty.fit(network.eval().hidden(_miscalibrate(inputs[some])))
    return network


def _optimizers(network: FragmentNetwork) -> list[torch.optim.Optimizer]:
    """Muon for the square layers: on these data it gets further than Adam in the same time."""
    layers = [network.first, *network.blocks]
    rest = [layer.bias for layer in layers] + list(network.last.parameters())
    return [
        torch.optim.Muon(
            [layer.weight for layer in layers],
            weight_decay=WEIGHT_DECAY,
            adjust_lr_fn="match_rms_adamw",
        ),
        torch.optim.Adam(rest, fused=True),
    ]


def _miscalibrate(inputs: Tensor) -> Tensor:
    voltage_v, rate_c, length = inputs.split([FRAGMENT_BINS, FRAGMENT_BINS, 1], dim=1)
    offset, contact, gain = torch.randn(3, len(inputs), 1)
    voltage_v = voltage_v + OFFSET_V * offset + CONTACT_V_PER_C * contact * rate_c
    gain = 1 + CURRENT_GAIN * gain
    return torch.cat([voltage_v, rate_c * gain, length * gain], dim=1)


def _has_fast_bfloat16() -> bool:
    return bool(torch.cpu.get_capabilities().get("avx512_bf16"))

"""Fits the fragment network, afresh or from another cell type's."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from cellgauge.health.capacity.fragments.inputs import FRAGMENT_BINS
from cellgauge_trainer.capacity.fragment.batteries import Batch, Batteries
from cellgauge_trainer.capacity.fragment.network import WIRING_UNIT_V, FragmentNetwork
from cellgauge_trainer.capacity.novelty import Novelty

LEARNING_RATE = 8e-3
WARM_UP = 0.05  # of the schedule
WEIGHT_DECAY = 0.05
WIRING_WEIGHT = 0.05
STATISTICS_BATTERIES = 400

Weights = dict[str, Tensor]


def fit(
    batteries: Batteries,
    steps: int,
    seed: int,
    start: Weights | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> FragmentNetwork:
    """Inputs and labels are scaled as these cells need, also under weights to `start` from."""
    torch.set_num_threads(1)  # faster at this size, and the result does not depend on the cores
    torch.manual_seed(seed)
    usual = batteries.draw(STATISTICS_BATTERIES)
    network = FragmentNetwork(usual.inputs.flatten(0, 1), usual.soh, batteries.mean_rate_c)
    network.load_state_dict(start or {}, strict=False)
    optimizers = _optimizers(network)
    for step in range(steps):
        network.zero_grad()
        _loss(network, batteries.draw()).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        done = (step + 0.5) / steps
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(done / WARM_UP, 1 - done)
            optimizer.step()
        report(done)
    with torch.no_grad():
        network.novelty = Novelty.fit(network.eval().hidden(usual.inputs.flatten(0, 1)))
    return network


def _loss(network: FragmentNetwork, batch: Batch) -> Tensor:
    alone, recalled = network.read_runs(batch.inputs, batch.life)
    target = (batch.soh - network.soh_centre) / network.soh_spread
    offset_v, cable_v_per_c = network.wiring(recalled).unbind(-1)
    excess_v = offset_v + cable_v_per_c * batch.inputs[..., FRAGMENT_BINS:-1].mean(2)
    wrong_v = torch.stack([offset_v - batch.offset_v, excess_v - batch.excess_v])
    of_wiring = smooth_l1_loss(wrong_v / WIRING_UNIT_V, torch.zeros_like(wrong_v), beta=0.3)
    of_soh = _misfit(*network.standard(alone), target) + _misfit(
        *network.standard(recalled), target
    )
    return of_soh + WIRING_WEIGHT * of_wiring


def _misfit(value: Tensor, log_sd: Tensor, target: Tensor) -> Tensor:
    """Gaussian, reweighted so that hard stretches are not given up on.

    This is the beta-NLL of Seitzer et al., ICLR 2022.
    """
    misfit = ((value - target) * (-log_sd).exp()).square() / 2 + log_sd
    return (misfit * log_sd.exp().detach()).mean()


def _optimizers(network: FragmentNetwork) -> list[torch.optim.Optimizer]:
    """Muon for the large layers: on these data it gets further than Adam in the same time."""
    large = {layer.weight: None for layer in (network.first, *network.blocks)}
    rest = [each for each in network.parameters() if each.requires_grad and each not in large]
    return [
        torch.optim.Muon(list(large), weight_decay=WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(rest, fused=True),
    ]

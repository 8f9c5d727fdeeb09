"""Trains the network: on labels, on R_t of every charge, and on its own best guesses.

The schedule is fixed. Stopping when the error stops falling would need labels that are not there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import huber_loss

from cellgauge.samples import Floats
from cellgauge_trainer.capacity.tail.examples import Tails
from cellgauge_trainer.capacity.tail.neighbours import find_neighbours, most_trusted
from cellgauge_trainer.capacity.tail.network import TailNetwork

R_T_WEIGHT = PSEUDO_LABEL_WEIGHT = 0.3  # beside 1 for a label
LEAST_R_T_SPREAD = 0.005  # a condition with less has no CV stage, or nothing else
ROUNDS_AT = (0.6, 0.7, 0.8, 0.9)  # shares of the schedule
STEPS_PER_ROOT_LABEL, STEPS = 16, (600, 3000)
BATCH = 128
LEARNING_RATE = 8e-3
WEIGHT_DECAY = 0.05
LOGGED_ODDS = 0.4  # of drawing the view as logged, beyond its even chance
OFFSET_SD_V = 0.004
# One labelled cell shows nothing of how cells differ, so its curves are bent at random: the
# logarithm of the rate is scaled, and the voltage is shifted as by another resistance. Its slope
# stays, because that tells the capacity. More labelled cells need less of this.
RATE_BEND_SD, VOLTAGE_BEND_SD_V = 0.14, 0.005
HELD_WITHIN_V = 0.005, 0.015  # of the last voltage: the charger holds it there, so it stays


class Variant(StrEnum):
    PLAIN = "plain"
    R_T = "with R_t"
    SELF_TRAINING = "with R_t and self-training"


@dataclass(frozen=True)
class Recipe:
    steps: int
    seed: int = 0
    variant: Variant = Variant.SELF_TRAINING

    @classmethod
    def suited_to(cls, tails: Tails, seed: int, effort: float) -> "Recipe":
        """More labels repay more steps."""
        steps = np.clip(STEPS_PER_ROOT_LABEL * np.sqrt(tails.labelled.sum()), *STEPS)
        return cls(max(round(effort * steps), 1), seed)


def learn(
    tails: Tails, recipe: Recipe, report: Callable[[float], None] = lambda share: None
) -> TailNetwork:
    torch.set_num_threads(1)  # faster at this size, and the result does not depend on the cores
    torch.manual_seed(recipe.seed)
    random = np.random.default_rng(recipe.seed)
    network = TailNetwork(torch.from_numpy(tails.logged), torch.tensor(tails.soh[tails.labelled]))
    optimiser = torch.optim.AdamW(
        network.parameters(), LEARNING_RATE, (0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True
    )
    soh, weight = np.nan_to_num(tails.soh), tails.labelled.astype(float)
    r_t = normalised_r_t(tails) if recipe.variant != Variant.PLAIN else np.full(len(tails), np.nan)
    bend = 1 / tails.cells_worth
    rounds = set()
    if recipe.variant == Variant.SELF_TRAINING and not tails.labelled.all():
        rounds = {int(share * recipe.steps) for share in ROUNDS_AT}
        neighbours = find_neighbours(tails)

    for step in range(recipe.steps):
        if step in rounds:
            soh = np.where(weight > 0, soh, predict(network, tails.logged))
            weight[most_trusted(soh, neighbours, weight == 0)] = PSEUDO_LABEL_WEIGHT
        # Half the batch is drawn by weight, or it might hold no label at all.
        by_weight = random.choice(len(tails), BATCH // 2, p=weight / weight.sum())
        evenly = random.integers(len(tails), size=BATCH // 2)
        rows = np.concatenate([by_weight, evenly])
        weights = np.concatenate([np.ones(len(by_weight)), weight[evenly]])
        targets = np.stack([soh[rows], weights, tails.labelled[rows], r_t[rows]])
        features = network(torch.from_numpy(distorted(tails.views[rows], random, bend)))
        optimiser.zero_grad()
        _loss(network, features, *torch.from_numpy(targets).float()).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        done = (step + 0.5) / recipe.steps
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(done / 0.05, 1 - done)
        optimiser.step()
        report(done)
    return network.eval()


def predict(network: TailNetwork, curves: NDArray[np.float32]) -> Floats:
    return in_batches(lambda batch: network.soh(network(batch)), curves)


@torch.no_grad()
def in_batches(model: Callable[[Tensor], Tensor], curves: NDArray[np.float32]) -> Floats:
    return torch.cat([model(part) for part in torch.from_numpy(curves).split(512)]).double().numpy()


def normalised_r_t(tails: Tails) -> Floats:
    """Standard scores within each condition, or NaN where R_t does not vary."""
    scores = np.full(len(tails), np.nan)
    for condition in np.unique(tails.condition):
        r_t = tails.r_t[rows := tails.condition == condition]
        if r_t.std() >= LEAST_R_T_SPREAD:
            scores[rows] = (r_t - r_t.mean()) / r_t.std()
    return scores


def distorted(
    views: NDArray[np.float32], random: np.random.Generator, bend: float = 0.0
) -> NDArray[np.float32]:
    """One view of each charge, read by a voltage sensor with an offset."""
    count = len(views)
    view = random.integers(views.shape[1], size=count) * (random.random(count) > LOGGED_ODDS)
    curves = views[np.arange(count), view]
    curves[:, 1] **= random.normal(1.0, bend * RATE_BEND_SD, (count, 1))
    free = np.interp(curves[:, 0, -1:] - curves[:, 0], HELD_WITHIN_V, (0.0, 1.0))
    curves[:, 0] += free * random.normal(0.0, bend * VOLTAGE_BEND_SD_V, (count, 1))
    curves[:, 0] += random.normal(0.0, OFFSET_SD_V, (count, 1))
    return curves


def _loss(
    network: TailNetwork, features: Tensor, soh: Tensor, weight: Tensor, real: Tensor, r_t: Tensor
) -> Tensor:
    error, sd = network.soh(features) - soh, network.sd(features)
    of_soh = (weight * (error / network.soh_spread) ** 2).sum() / weight.sum()
    known = r_t.isfinite()
    of_r_t = huber_loss(network.r_t(features)[known], r_t[known], reduction="sum") / len(r_t)
    of_sd = (real * (error.detach().abs() / sd + sd.log())).mean()  # Laplace: strays weigh less
    return of_soh + R_T_WEIGHT * of_r_t + 0.01 * of_sd

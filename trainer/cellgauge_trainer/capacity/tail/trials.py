"""Trains again without some of the labels, to learn how wrong the network is on new cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray

from cellgauge.samples import Floats
from cellgauge_trainer.capacity.calibration import FOLDS, Errors, band_factors
from cellgauge_trainer.capacity.tail.examples import Tails
from cellgauge_trainer.capacity.tail.learning import Recipe, distorted, in_batches, learn
from cellgauge_trainer.capacity.tail.network import Estimator
from cellgauge_trainer.capacity.tail.scope import Scope

TRIAL_STEPS_SHARE = 0.6
MINOR_CELL_SHARE = 0.2  # of the best labelled cell's labels: too few to train a trial on alone
# A lone labelled cell cannot show how the next one differs. This is assumed in its place.
ASSUMED_CELL_SD = 0.005
FAMILIAR_ROWS = 3000
MOST_NOVELTY_RISE = 2.0  # a held-out cell that is stranger than this should be refused
LEAST_ANSWERED_SHARE = 0.1
NOVELTY_QUANTILE, NOVELTY_MARGIN = 0.995, 1.3


@dataclass(frozen=True)
class Calibration:
    noise_factor: float
    bias_factor: float
    least_sd: float
    unseen_novelty: float
    """What nearly all held-out charges stay below, in the middle trial."""
    rows: NDArray[np.bool_]
    """The charges that were scored, the median guess at their error, and the error itself."""
    usual_sd: float
    rmse_pct: float


def major_cells(tails: Tails) -> list[str]:
    """The cells to hold out, those that were cycled alike side by side.

    The only cell of its condition stays in, unless all are such: without it, a trial would
    measure a model that lacks the condition, which the shipped one does not.
    """
    labelled = tails.labelled
    cells, first, counts = np.unique(tails.cell[labelled], return_index=True, return_counts=True)
    major = counts >= MINOR_CELL_SHARE * counts.max()
    cells, conditions = cells[major], tails.condition[labelled][first][major]
    order = np.argsort(conditions, kind="stable")
    has_peer = (conditions[order, None] == conditions).sum(axis=1) > 1
    return cells[order[has_peer] if has_peer.any() else order].tolist()


def held_out_rows(tails: Tails) -> list[NDArray[np.bool_]]:
    """Groups of cells. Of a lone cell, the start, the middle and the end of its labelled life."""
    cells = major_cells(tails)
    if len(cells) > 1:
        count = min(FOLDS, len(cells))
        return [np.isin(tails.cell, cells[fold::count]) for fold in range(count)]
    parts = np.array_split(np.flatnonzero(tails.labelled & (tails.cell == cells[0])), FOLDS)
    return [np.isin(np.arange(len(tails)), part) for part in parts if len(part)]


def fit_estimator(
    tails: Tails,
    recipe: Recipe,
    report: Callable[[float], None] = lambda share: None,
    least_sd: float = 0.0,
) -> Estimator:
    network = learn(tails, recipe, report)
    familiar = torch.from_numpy(familiar_curves(tails, recipe.seed))
    return Estimator(network, familiar, least_sd)


def familiar_curves(tails: Tails, seed: int) -> NDArray[np.float32]:
    """A sample of what the agent may meet, labelled or not."""
    random = np.random.default_rng(seed)
    return distorted(tails.views[random.integers(len(tails), size=FAMILIAR_ROWS)], random)


def calibrate(tails: Tails, recipe: Recipe, report: Callable[[float], None]) -> Calibration:
    """On the held-out charges that the agent would have answered, or on all if those are few."""
    shorter = replace(recipe, steps=max(round(TRIAL_STEPS_SHARE * recipe.steps), 1))
    groups = held_out_rows(tails)
    least_sd = ASSUMED_CELL_SD if len(major_cells(tails)) == 1 else 0.0
    soh, sd, novelty = outputs = np.full((3, len(tails)), np.nan)
    covered, usual = np.zeros(len(tails), bool), []
    for trial, held_out in enumerate(groups):

        def report_trial(share: float, trial: int = trial) -> None:
            report((trial + share) / len(groups))

        seen, unseen = tails[~held_out], tails[held_out]
        estimator = fit_estimator(seen, shorter, report_trial, least_sd)
        outputs[:, held_out] = in_batches(estimator, unseen.logged).T
        covered[held_out] = Scope.of(seen).covers(unseen)
        if covered[held_out].any():
            alike = familiar_curves(tails[held_out & covered], recipe.seed)
            own = usual_novelty(estimator, familiar_curves(seen, recipe.seed))
            usual.append(min(usual_novelty(estimator, alike), MOST_NOVELTY_RISE * own))
    unseen_novelty = float(np.median(usual)) if usual else 0.0
    scored = np.isfinite(error := soh - tails.soh)
    answered = scored & covered & (novelty <= NOVELTY_MARGIN * unseen_novelty)
    if answered.sum() >= LEAST_ANSWERED_SHARE * scored.sum():
        scored = answered
    units = groups if least_sd else [tails.cell == cell for cell in tails.labelled_cells]
    by_unit = [scored & rows for rows in units]
    noise_factor, bias_factor = band_factors([Errors(error[rows], sd[rows]) for rows in by_unit])
    if least_sd:
        bias_factor = max(bias_factor, 1.0)  # or the assumed part would shrink
    return Calibration(
        noise_factor=noise_factor,
        bias_factor=bias_factor,
        least_sd=least_sd,
        unseen_novelty=unseen_novelty,
        rows=scored,
        usual_sd=float(np.median(sd[scored])),
        rmse_pct=rmse_pct(error[scored]),
    )


def usual_novelty(estimator: Estimator, curves: NDArray[np.float32]) -> float:
    return float(np.quantile(in_batches(estimator, curves)[:, 2], NOVELTY_QUANTILE))


def rmse_pct(error: Floats) -> float:
    return float(100 * np.sqrt(np.mean(error**2)))

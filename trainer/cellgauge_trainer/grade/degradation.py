"""Hidden labels and noise, to see how a grader fares with less or worse data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from cellgauge_trainer.grade.classes import UNLABELLED
from cellgauge_trainer.grade.grader import Scaling
from cellgauge_trainer.grade.options import Hiding
from cellgauge_trainer.grade.selection import ALL


@dataclass(frozen=True)
class Degradation:
    label_share: float = 1.0
    hiding: Hiding = Hiding.RANDOM
    feature_noise: float = 0.0
    """In spreads of each indicator, on training and test cells alike."""
    label_noise: float = 0.0
    """The share of the visible labels that are wrong."""


def hide_labels(cells: pd.DataFrame, share: float, hiding: Hiding, rng: Generator) -> pd.DataFrame:
    """Keep a share of the lives. By dispersion, a cell of uneven indicators is hidden sooner."""
    known = np.flatnonzero(cells["cycle_life"].notna())
    weights = np.ones(len(known))
    if hiding is Hiding.DISPERSION:
        weights = Scaling.of(cells, by_material=True).apply(cells, ALL)[known].var(axis=1) + 1e-9
    order = known[np.argsort(rng.exponential(size=len(known)) / weights)]
    hidden = np.isin(np.arange(len(cells)), order[: round((1 - share) * len(known))])
    return cells.assign(
        label=cells["label"].mask(hidden, UNLABELLED), cycle_life=cells["cycle_life"].mask(hidden)
    )


def corrupt_labels(cells: pd.DataFrame, share: float, rng: Generator) -> pd.DataFrame:
    """Give a share of the labelled cells the class and life of a peer in another class."""
    labels, lives = cells["label"].to_numpy(), cells["cycle_life"].to_numpy()
    populations, labelled = cells["population"].to_numpy(), labels != UNLABELLED
    source = np.arange(len(cells))
    for cell in rng.permutation(source[labelled])[: round(share * labelled.sum())]:
        peers = labelled & (labels != labels[cell]) & (populations == populations[cell])
        if peers.any():
            source[cell] = rng.choice(np.flatnonzero(peers))
    return cells.assign(label=labels[source], cycle_life=lives[source])


def blur_indicators(cells: pd.DataFrame, spreads: float, rng: Generator) -> pd.DataFrame:
    scaling = Scaling.of(cells, by_material=True)
    spread = scaling.spreads.to_numpy()[scaling.materials.get_indexer(cells["material"])]
    return cells.assign(**(cells[ALL] + spreads * spread * rng.normal(size=spread.shape)))

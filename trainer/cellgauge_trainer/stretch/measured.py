"""Examples from measured cells: stretches cut from whole charges, against another whole charge."""

from dataclasses import dataclass

import numpy as np

from cellgauge.errors import InputError
from cellgauge.features.phases import Charge
from cellgauge.health.capacity.stretch.inputs import (
    LEARNT_BINS,
    STRETCH_BINS,
    Binned,
    binned,
    stacked,
)
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.stretch.examples import SHORTEST_SHARE, Examples, draw_spans, part

WHOLE = (0.96, 1.04)  # a charge, over its label
LOWEST_SOH = 0.65
SISTER_SHARE = 0.2
EARLY_CHARGES = 5


@dataclass(frozen=True)
class Life:
    """One cell's whole charges, in order."""

    charges: list[Charge]
    soh: list[float]
    nominal_ah: float


def read_lives(dataset: Dataset) -> list[Life]:
    lives, nominal_ah = [], dataset.nominal_ah
    for cell in dataset.cells:
        found = find_charges(cell)
        soh = found.capacity_ah / nominal_ah
        covered = np.array([charge.charge_ah for charge in found.charges]) / found.capacity_ah
        kept = np.flatnonzero((WHOLE[0] < covered) & (covered < WHOLE[1]) & (soh > LOWEST_SOH))
        if len(kept) > 1:
            lives.append(Life([found.charges[i] for i in kept], soh[kept].tolist(), nominal_ah))
    if not lives:
        raise InputError(f"{dataset.folder} has no cell with two whole, labelled charges")
    return lives


def cut_examples(
    lives: list[Life], count: int, random: np.random.Generator, disguise: bool
) -> Examples:
    """With `disguise`, the curves are augmented, so that the cell type is not learnt by heart."""
    curves, learnt_soh, ratios = zip(*(_cut(lives, random) for _ in range(count)), strict=True)
    if disguise:
        curves = tuple(_augmented(example, random) for example in curves)
    learnt, *stretches = (stacked(*column) for column in zip(*curves, strict=True))
    return Examples.of(stretches, learnt, np.array(learnt_soh), np.array(ratios))


def _cut(lives: list[Life], random: np.random.Generator) -> tuple[list[Binned], float, float]:
    """A learnt curve followed by stretches, the learnt state of health, and the ratio to it."""
    life = other = lives[random.integers(len(lives))]
    if random.random() < SISTER_SHARE:
        other = lives[random.integers(len(lives))]
    now, then = _draw_age(life, random), int(random.integers(min(EARLY_CHARGES, len(other.soh))))
    if random.random() < 0.4:
        then = _draw_age(other, random)
    charge, whole = life.charges[now], other.charges[then]
    rerating = random.uniform(0.95, 1.05)
    nominal_ah = rerating * life.nominal_ah
    top = part(whole.curve, max(random.uniform(-0.35, 0.15), 0) * whole.charge_ah, whole.charge_ah)
    curves = [binned(top, LEARNT_BINS, nominal_ah, whole.temperature_c)]
    shortest_ah = SHORTEST_SHARE * whole.charge_ah
    spans = draw_spans(np.array([charge.charge_ah]) / nominal_ah, shortest_ah / nominal_ah, random)
    for from_ah, to_ah in nominal_ah * spans[:, :, 0]:
        stretch = part(charge.curve, from_ah, to_ah)
        curves.append(binned(stretch, STRETCH_BINS, nominal_ah, charge.temperature_c))
    return curves, other.soh[then] / rerating, life.soh[now] / other.soh[then]


def _draw_age(life: Life, random: np.random.Generator) -> int:
    """Draws a charge, mostly evenly by capacity: a cell spends most cycles nearly new."""
    if random.random() < 0.3:
        return int(random.integers(len(life.soh)))
    soh = np.array(life.soh)
    wanted = random.uniform(soh.min(), soh.max()) + random.normal(0, 0.003, len(soh))
    return int(np.abs(soh - wanted).argmin())


def _augmented(curves: list[Binned], random: np.random.Generator) -> list[Binned]:
    """The same ageing in a cell with other slopes, at another rate, in another room."""
    gain, speed = random.lognormal(0, [0.15, 0.35])
    warmer_c = random.normal(0, 5) if random.random() < 0.6 else np.nan
    knots_v = curves[0].voltage_v[-1] + np.linspace(-2.0, 0.2, 16)
    warped_v = np.cumsum(gain * random.lognormal(0, 0.15, 16)) * (knots_v[1] - knots_v[0])
    return [
        bins._replace(
            voltage_v=np.interp(bins.voltage_v, knots_v, warped_v)
            + random.normal(random.normal(0, 0.002), 0.0003, len(bins.voltage_v)),
            rate_c=speed * bins.rate_c,
            temperature_c=bins.temperature_c + warmer_c,
        )
        for bins in curves
    ]

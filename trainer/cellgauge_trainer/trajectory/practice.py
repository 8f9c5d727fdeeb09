"""Histories to learn from: real fade curves, varied and then seen as a gateway would see them.

A few dozen curves from a few laboratories would be learnt by heart. So each history is a real
curve, or a mix of two, stretched in time and depth. It is then read sparsely and with noise,
perhaps from mid-life on. Simulated curves add shapes that no laboratory supplied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from cellgauge.health.trajectory import fade
from cellgauge.health.trajectory.history import LEAST_BINS, History
from cellgauge.samples import Floats
from cellgauge_trainer.trajectory.curves import EOL_SOH, FadeCurve

# A shape is soh against the share of life. It runs far enough for any threshold to be crossed.
SHARES = np.concatenate([np.linspace(0, 1.5, 451), np.linspace(1.51, 12, 60)])
LEAST_FADE_SOH = 0.1  # a curve that lost less says too little about the end
TYPICAL_LIFE_CYCLES, LIFE_SPREAD = 1200.0, 0.9
MOST_READINGS = 400
LOOKS = 10  # forecasts asked of each history
SOONEST_SPANS = 0.004


@dataclass(frozen=True)
class Shape:
    soh: Floats
    life_cycles: float


Item = TypeVar("Item")
Source = Callable[[Generator], Shape]


@dataclass(frozen=True)
class Lessons:
    questions: Floats
    log_spans: Floats


def shapes_of(curves: Sequence[FadeCurve]) -> list[Shape]:
    """Each curve that faded far enough, carried on at its last rate."""
    shapes = []
    for curve in curves:
        cycles, soh = curve.cycles, curve.steady_soh
        if curve.life() is None and soh.max() - soh[-1] < LEAST_FADE_SOH:
            continue
        lately = np.flatnonzero(soh >= soh[-1] + 0.03)
        if not lately.size or soh[0] <= EOL_SOH:
            continue
        rate = (soh[lately[-1]] - soh[-1]) / (cycles[-1] - cycles[lately[-1]])
        life = curve.life() or cycles[-1] + (soh[-1] - EOL_SOH) / rate
        beyond = rate * np.maximum(SHARES * life - cycles[-1], 0)
        shapes.append(Shape(np.interp(SHARES * life, cycles, soh) - beyond, life))
    return shapes


def unchanged(shapes: Sequence[Shape]) -> Source:
    return lambda random: _pick(random, shapes)


def same_type(shapes: Sequence[Shape]) -> Source:
    """Cells like these: mostly as alike as one batch, and now and then further off."""

    def draw(random: Generator) -> Shape:
        one = _pick(random, shapes)
        alike = [other for other in shapes if 2 / 3 < other.life_cycles / one.life_cycles < 1.5]
        shape = _mixed(one, _pick(random, alike), random.uniform(0, 0.5))
        spread = 0.05 if random.random() < 0.85 else 0.25
        soh = _varied(random, shape.soh, 0.05) + random.normal(0, 0.006)
        return Shape(soh, shape.life_cycles * random.lognormal(0, spread))

    return draw


def any_type(families: Sequence[Sequence[Shape]]) -> Source:
    """Any cell. Each family counts the same, however many cells it has."""

    def one(random: Generator) -> Shape:
        if random.random() < 0.3:
            return simulated(random)
        return _pick(random, _pick(random, families))

    def draw(random: Generator) -> Shape:
        shape = one(random)
        if random.random() < 0.4:
            shape = _mixed(shape, one(random), random.uniform(0, 0.5))
        soh = _varied(random, shape.soh, 0.2)
        life = shape.life_cycles * random.lognormal(0, 0.6)
        if random.random() < 0.7:  # free of the laboratory's choice of load and of rating
            life = _life_cycles(random)
            soh += _new_soh(random) - soh[0]
        return Shape(soh, life)

    return draw


def simulated(random: Generator) -> Shape:
    """Film growth, a steady loss and a knee in random parts, with a rise at first in some."""
    film, steady, knee = random.dirichlet([0.7, 1.0, 0.7])
    power = _log_uniform(random, 1.8, 12)
    bend = np.minimum(SHARES, 1.2) ** power + power * 1.2 ** (power - 1) * (SHARES - 1.2).clip(0)
    loss = film * SHARES ** random.uniform(0.4, 0.8) + steady * SHARES + knee * bend
    rise = random.exponential(0.01) * (random.random() < 0.3)
    risen = rise * (1 - np.exp(-SHARES / _log_uniform(random, 0.005, 0.08)))
    new = _new_soh(random)
    return Shape(new + risen - (new + rise - EOL_SOH) * loss, _life_cycles(random))


def lessons(source: Source, histories: int, random: Generator) -> Lessons:
    """Questions put by the agent's own code, and their true answers."""
    asked, answers = [], []
    for _ in range(histories):
        shape = source(random)
        shares, readings = _readings(random, shape)
        cycles = shares * shape.life_cycles
        age_unknown = random.random() < 0.5
        counted = (cycles - cycles[0] * age_unknown).tolist()
        looks = set(random.integers(len(shares), size=LOOKS).tolist())
        history = History()
        for index, reading in enumerate(readings.tolist()[: max(looks) + 1]):
            history.add(counted[index], reading, 1.0)
            if index in looks and len(history.cycles) >= LEAST_BINS:
                trend = history.trend(1.0)
                losses = _losses(random, trend.level_soh)
                left = _reached(shape, shares[index], trend.level_soh - losses) - shares[index]
                asked.append(fade.questions(trend, losses))
                answers.append(left * shape.life_cycles / trend.span_cycles)
    return Lessons(np.concatenate(asked), np.log(np.concatenate(answers) + SOONEST_SPANS))


def _readings(random: Generator, shape: Shape) -> tuple[Floats, Floats]:
    start = random.uniform(0, 0.85) if random.random() < 0.25 else 0.0
    end = 1.02 if random.random() < 0.9 else 1.5
    wanted = MOST_READINGS if random.random() < 0.6 else _log_uniform(random, 7, MOST_READINGS)
    count = max(int(min(wanted, (end - start) * shape.life_cycles)), LEAST_BINS + 1)
    gaps = random.exponential(size=count) ** random.choice([0.0, 1.0])
    shares = start + (end - start) * (np.cumsum(gaps) - gaps[0]) / gaps.sum()

    errors = random.normal(0, _log_uniform(random, 3e-4, 0.015), count)
    if random.random() < 0.7:  # seasons, and a capacity model's bias as the cell ages
        knots = np.linspace(0, 1.5, int(_log_uniform(random, 4, 60)))
        drift = random.normal(0, _log_uniform(random, 3e-4, 0.008), len(knots))
        errors += np.interp(shares, knots, drift)
    if random.random() < 0.3:  # capacity that comes back after a rest, and goes again
        since = shares - random.uniform(0, 1.5, (random.integers(3, 25), 1))
        fading = np.exp(-np.abs(since) / _log_uniform(random, 0.005, 0.06)) * (since >= 0)
        errors += random.exponential(_log_uniform(random, 0.002, 0.015), len(since)) @ fading
    return shares, np.interp(shares, SHARES, shape.soh) + errors


def _losses(random: Generator, level_soh: float) -> Floats:
    """The loss to the usual threshold, a part of it, and any other."""
    to_end = level_soh - EOL_SOH if level_soh > EOL_SOH else random.uniform(0, 0.1)
    other = random.uniform(0.05, 0.5) if random.random() < 0.6 else _log_uniform(random, 5e-4, 0.1)
    return np.maximum([to_end, to_end * random.random(), other], fade.LEAST_LOSS_SOH)


def _reached(shape: Shape, share: float, levels_soh: Floats) -> Floats:
    later = share < SHARES
    shares = np.concatenate([[share], SHARES[later]])
    soh = np.concatenate([[np.interp(share, SHARES, shape.soh)], shape.soh[later]])
    return np.interp(-levels_soh, -np.minimum.accumulate(soh), shares)


def _pick(random: Generator, items: Sequence[Item]) -> Item:
    return items[int(random.integers(len(items)))]


def _mixed(shape: Shape, other: Shape, share: float) -> Shape:
    life = shape.life_cycles ** (1 - share) * other.life_cycles**share
    return Shape(shape.soh + share * (other.soh - shape.soh), life)


def _varied(random: Generator, soh: Floats, spread: float) -> Floats:
    bent = np.interp(SHARES ** random.lognormal(0, spread), SHARES, soh)
    return soh[0] + (bent - soh[0]) * random.lognormal(0, spread)


def _life_cycles(random: Generator) -> float:
    if random.random() < 0.15:  # abused, or made to last
        return _log_uniform(random, 15, 15_000)
    return TYPICAL_LIFE_CYCLES * random.lognormal(0, LIFE_SPREAD)


def _new_soh(random: Generator) -> float:
    return float(np.clip(random.normal(1.0, 0.05), 0.87, 1.15))


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))

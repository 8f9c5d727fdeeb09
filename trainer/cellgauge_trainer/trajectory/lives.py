"""Whole lives to learn from, as a laboratory runs them: real curves, varied, and simulated ones.

A few dozen curves from a few laboratories would be learnt by heart. So each life is a real curve,
or a mix of two, stretched in time and depth. Simulated curves add shapes that none supplied.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from cellgauge.health.trajectory.history.clock import Age
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS
from cellgauge_trainer.trajectory.curves import FadeCurve

# A shape is soh against the share of life. It runs far enough for any threshold to be crossed.
SHARES = np.concatenate([np.linspace(0, 1.5, 451), np.linspace(1.51, 12, 60)])
LEAST_FADE_SOH = 0.1  # a curve that lost less says too little about the end
TYPICAL_LIFE_CYCLES, LIFE_SPREAD = 900.0, 0.9
LONGEST_YEARS = 20.0
NO_CLOCK_CYCLES_PER_DAY = 1e5


@dataclass(frozen=True)
class Life:
    """A battery's true course, from new. Each column is a series against `days`."""

    days: Floats
    cycles: Floats
    stress_days: Floats
    soh: Floats
    temperatures_c: Floats | None = None
    """Given for a life in service, which has seasons."""
    settled_day: float = 0.0
    """Since when its use has been what it will be: no forecast foresees a change of habit."""

    def ages(self, days: Floats) -> list[Age]:
        clocks = (np.interp(days, self.days, clock) for clock in (self.cycles, self.stress_days))
        cycles, stress_days = (clock.tolist() for clock in clocks)
        return list(map(Age, cycles, days.tolist(), stress_days))

    def reaches(self, levels_soh: Floats, day: float = 0.0) -> Floats:
        """The first day from `day` on at which it is down to each level."""
        later = day < self.days
        days = np.concatenate([[day], self.days[later]])
        soh = np.concatenate([[np.interp(day, self.days, self.soh)], self.soh[later]])
        return np.interp(-levels_soh, -np.minimum.accumulate(soh), days)

    @property
    def in_service(self) -> bool:
        return self.temperatures_c is not None

    @cached_property
    def life_days(self) -> float:
        return float(self.reaches(np.array([EOL_SOH]))[0])


@dataclass(frozen=True)
class Shape:
    soh: Floats
    life_cycles: float


Item = TypeVar("Item")
Source = Callable[[Generator], Life]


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
    return lambda random: _cycled(random, pick(random, shapes))


def same_type(shapes: Sequence[Shape]) -> Source:
    """Cells like these: mostly as alike as one batch, and now and then further off."""

    def draw(random: Generator) -> Life:
        one = pick(random, shapes)
        alike = [other for other in shapes if 2 / 3 < other.life_cycles / one.life_cycles < 1.5]
        shape = _mixed(one, pick(random, alike), random.uniform(0, 0.5))
        spread = 0.05 if random.random() < 0.85 else 0.25
        soh = _varied(random, shape.soh, 0.05) + random.normal(0, 0.006)
        return _cycled(random, Shape(soh, shape.life_cycles * random.lognormal(0, spread)))

    return draw


def other_types(shapes: Sequence[Shape]) -> Source:
    """Cells that age in the manner of these, but are not of their type."""

    def draw(random: Generator) -> Life:
        shape = pick(random, shapes)
        if random.random() < 0.5:
            shape = _mixed(shape, _simulated_shape(random), random.uniform(0, 0.5))
        soh, life = _varied(random, shape.soh, 0.2), shape.life_cycles * random.lognormal(0, 0.6)
        if random.random() < 0.7:  # free of the laboratory's choice of load and of rating
            life = _life_cycles(random)
            soh = EOL_SOH + (soh - EOL_SOH) * (_new_soh(random) - EOL_SOH) / (soh[0] - EOL_SOH)
        return _cycled(random, Shape(soh, life))

    return draw


def simulated(random: Generator) -> Life:
    return _cycled(random, _simulated_shape(random))


def knee(random: Generator, shares: Floats) -> Floats:
    """A loss that quickens, by a power or round a bend. It is 1 at a share of 1."""
    if random.random() < 0.4:
        power = log_uniform(random, 1.8, 10)
        return np.minimum(shares, 1.2) ** power + power * 1.2 ** (power - 1) * (shares - 1.2).clip(
            0
        )
    bend, width = random.uniform(0.25, 0.9), log_uniform(random, 0.02, 0.15)
    start, end = np.logaddexp(0, (np.array([0, 1]) - bend) / width)
    return (np.logaddexp(0, (shares - bend) / width) - start) / (end - start)


def pick(random: Generator, items: Sequence[Item]) -> Item:
    return items[int(random.integers(len(items)))]


def log_uniform(random: Generator, low: float, high: float) -> float:
    return low * (high / low) ** random.random()


def _simulated_shape(random: Generator) -> Shape:
    """Film growth, a steady loss and a knee in random parts, with a rise or a drop at first."""
    film, steady, bent = random.dirichlet([0.7, 0.8, 1.3])
    loss = film * SHARES ** random.uniform(0.4, 0.8) + steady * SHARES + bent * knee(random, SHARES)
    new = _new_soh(random)
    settles = random.choice([0, 0.018, -0.035], p=[0.35, 0.25, 0.4]) * random.exponential()
    settles = max(settles, (EOL_SOH - new) / 2)
    settled = settles * (1 - np.exp(-SHARES / log_uniform(random, 0.005, 0.15)))
    return Shape(new + settled - (new + settles - EOL_SOH) * loss, _life_cycles(random))


def _cycled(random: Generator, shape: Shape) -> Life:
    """At a steady pace, mostly a laboratory's. Some records have no clock."""
    paces = (log_uniform(random, 2, 25), log_uniform(random, 0.5, 2), NO_CLOCK_CYCLES_PER_DAY)
    pace = random.choice(paces, p=[0.75, 0.1, 0.15])
    days = SHARES * min(shape.life_cycles / pace, LONGEST_YEARS * YEAR_DAYS)
    stress = random.lognormal(0.4, 0.5) if random.random() < 0.6 else 1.0
    return Life(days, SHARES * shape.life_cycles, stress * days, shape.soh)


def _mixed(shape: Shape, other: Shape, share: float) -> Shape:
    life = shape.life_cycles ** (1 - share) * other.life_cycles**share
    return Shape(shape.soh + share * (other.soh - shape.soh), life)


def _varied(random: Generator, soh: Floats, spread: float) -> Floats:
    bent = np.interp(SHARES ** random.lognormal(0, spread), SHARES, soh)
    return soh[0] + (bent - soh[0]) * random.lognormal(0, spread)


def _life_cycles(random: Generator) -> float:
    if random.random() < 0.25:  # abused, or made to last
        return log_uniform(random, 15, 12_000)
    return TYPICAL_LIFE_CYCLES * random.lognormal(0, LIFE_SPREAD)


def _new_soh(random: Generator) -> float:
    return float(np.clip(random.normal(1.0, 0.05), 0.87, 1.15))

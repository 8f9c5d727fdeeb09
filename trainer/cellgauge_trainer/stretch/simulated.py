"""Simulated batteries, as their chargers' sensors see them. Arrays have a row for each battery."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.stretch.inputs import LEARNT_BINS, STRETCH_BINS, Binned
from cellgauge.samples import Floats
from cellgauge_trainer.stretch.ageing import Ageing, log_uniform, make_sisters, new_cells
from cellgauge_trainer.stretch.cell import MOST_STEPS, RUN, STEP, charge, stored_at
from cellgauge_trainer.stretch.chargers import SWELLS, draw_chargers
from cellgauge_trainer.stretch.electrodes import Electrodes, Pair
from cellgauge_trainer.stretch.examples import RATIOS, SHORTEST_SHARE, Examples, draw_spans

C_RATE_RANGE = (0.04, 6.0)
CELSIUS_RANGE = (0.0, 58.0)
MOST_WEAR = 0.4
LEARNT_AT = (0.02, 0.8)  # each battery has a curve learnt before each of these shares of that wear
FOREIGN_SHARE = 0.06  # of the batteries are also read against another's curve
UNLIKE_V = 0.15  # cell types that differ by less, halfway through a charge, may pass for each other
WANDER_V = 0.0006  # slow errors within one charge, as the room warms or a sensor drifts
FLEET = 500  # batteries that are simulated at once
BATTERIES_PER_PAIR = 20


@dataclass(frozen=True)
class Use:
    """How batteries are usually charged and measured."""

    runs: np.ndarray
    regular: np.ndarray
    """Always on one charger, in one room."""
    nominal: Floats
    has_thermometer: np.ndarray
    noise_v: Floats
    leads_v_per_c: Floats
    """Between where the charger holds its voltage and where that is measured."""
    steps_per_sample: np.ndarray


class Learnt(NamedTuple):
    bins: Binned
    soh: Floats


def simulate(electrodes: Electrodes, batteries: int, random: np.random.Generator) -> Examples:
    pairs = [electrodes.draw(random) for _ in range(max(batteries // BATTERIES_PER_PAIR, 20))]
    fleets = []
    for done in range(0, batteries, FLEET):
        chosen = random.integers(len(pairs), size=min(FLEET, batteries - done))
        fleets += _fleet([pairs[index] for index in chosen], random)
    return Examples.join(fleets)


def _fleet(pairs: list[Pair], random: np.random.Generator) -> list[Examples]:
    count = len(pairs)
    rate_c = np.clip(random.lognormal(np.log(0.6), 0.9, count), *C_RATE_RANGE)
    bearable_v_per_c = random.uniform(0.12, 0.3, count) / rate_c
    new = new_cells(
        pairs, np.minimum(log_uniform(random, 0.03, 0.3, count), bearable_v_per_c), random
    )
    ageing, use = Ageing.draw(new, random), _draw_use(rate_c, random)
    curves = []
    for latest in LEARNT_AT:
        cells = ageing.at(latest * MOST_WEAR * random.random(count) ** 2, random)
        make_sisters(cells, random.random(count) < 0.12, random)
        curves.append(_whole_charges(cells, use, random))
    cells = ageing.at(MOST_WEAR * random.beta(0.85, 1.1, count), random)
    stretches, soh = _stretches(cells, use, random)
    examples = [_paired(stretches, soh, curve) for curve in curves]
    return [*examples, _foreign(stretches, soh, curves[0], random)]


def _paired(stretches: list[Binned], soh: Floats, then: Learnt) -> Examples:
    ratio = soh / then.soh
    whole = (then.soh > 0.55) & (then.bins.share > 0.78 * then.soh)
    shortest = np.min([stretch.share for stretch in stretches], axis=0)
    long_enough = shortest >= 0.8 * SHORTEST_SHARE * then.soh
    kept = whole & long_enough & (RATIOS[0] < ratio) & (ratio < RATIOS[1])
    stretches = [_rows(stretch, kept) for stretch in stretches]
    return Examples.of(stretches, _rows(then.bins, kept), then.soh[kept], ratio[kept])


def _foreign(
    stretches: list[Binned], soh: Floats, own: Learnt, random: np.random.Generator
) -> Examples:
    other = random.permutation(len(soh))
    middle_v = own.bins.voltage_v[:, LEARNT_BINS // 2]
    unlike = np.flatnonzero(np.abs(middle_v[other] - middle_v) > UNLIKE_V)
    ours = unlike[: round(FOREIGN_SHARE * len(soh))]
    theirs = Learnt(_rows(own.bins, other[ours]), own.soh[other[ours]])
    inputs = _paired([_rows(stretch, ours) for stretch in stretches], soh[ours], theirs).inputs
    return Examples(inputs, np.full(len(inputs), np.nan, np.float32))


def _rows(bins: Binned, which: np.ndarray) -> Binned:
    return Binned(*(field[which] for field in bins))


def _draw_use(rate_c: Floats, random: np.random.Generator) -> Use:
    count = len(rate_c)
    runs = np.zeros(count, RUN)
    runs["offered_c"] = draw_chargers(rate_c, random)
    runs["cut_off_c"] = np.minimum(log_uniform(random, 0.01, 0.12, count), rate_c / 4)
    runs["load_c"] = np.minimum(log_uniform(random, 0.2, 2.0, count), 1.0)
    indoors_c, anywhere_c = random.normal(25, 3, count), random.uniform(5, 52, count)
    runs["ambient_c"] = np.where(random.random(count) < 0.6, indoors_c, anywhere_c)
    interval_h = log_uniform(random, 2, 120, count) / 3600
    return Use(
        runs,
        regular=random.random(count) < 0.6,
        nominal=random.uniform(0.88, 1.08, count),
        has_thermometer=random.random(count) < 0.6,
        noise_v=log_uniform(random, 0.0001, 0.003, count),
        leads_v_per_c=random.laplace(0, 0.004, count) / np.maximum(rate_c, 1),
        steps_per_sample=np.ceil(interval_h * np.minimum(rate_c, 1) / STEP).astype(int),
    )


def _ends(cells: np.ndarray, use: Use) -> tuple[Floats, Floats]:
    """Empty, and the capacity: both at room temperature, whatever the weather."""
    empty = stored_at(cells, cells["v_min"].copy(), -use.runs["load_c"]) + cells["stranded"]
    return empty, stored_at(cells, cells["v_max"].copy(), use.runs["cut_off_c"].copy()) - empty


def _on_the_day(use: Use, empty: Floats, random: np.random.Generator) -> np.ndarray:
    runs, count = use.runs.copy(), len(empty)
    runs["empty"] = empty
    elsewhere = ~use.regular & (random.random(count) < 0.65)
    rate_c = runs["offered_c"][elsewhere, 0] * log_uniform(random, 0.3, 2.2, elsewhere.sum())
    runs["offered_c"][elsewhere] = draw_chargers(np.clip(rate_c, *C_RATE_RANGE), random)
    runs["cut_off_c"] = np.minimum(runs["cut_off_c"], runs["offered_c"].min(axis=1) / 2)
    ambient_c = random.normal(runs["ambient_c"], np.where(use.regular, 1.0, 8.0))
    runs["ambient_c"] = np.clip(ambient_c, *CELSIUS_RANGE)
    runs["before_c"] = runs["load_c"] * random.random(count)
    runs["rest_h"] = log_uniform(random, 0.003, 10, count)
    runs["pause"], runs["last"] = random.integers(5 * MOST_STEPS, size=count), MOST_STEPS
    return runs


def _whole_charges(cells: np.ndarray, use: Use, random: np.random.Generator) -> Learnt:
    empty, capacity = _ends(cells, use)
    runs = _on_the_day(use, empty, random)
    missed = np.maximum(random.uniform(-0.45, 0.18, len(cells)), 0) * capacity
    runs["first"] = np.maximum(missed / STEP, 0)
    charge(cells, runs)
    known = capacity * random.normal(1, 0.003, len(cells))
    return Learnt(_sensed(runs, runs["first"], LEARNT_BINS, use, random), known / use.nominal)


def _stretches(
    cells: np.ndarray, use: Use, random: np.random.Generator
) -> tuple[list[Binned], Floats]:
    """Stretches on several days, and the states of health.

    Some start as the charger does. The others are cut from a longer charge.
    """
    count, stretches = len(cells), []
    empty, capacity = _ends(cells, use)
    for start, end in draw_spans(capacity, SHORTEST_SHARE, random):
        runs, seen_from = _on_the_day(use, empty, random), (start / STEP).astype(int)
        earlier = np.where(random.random(count) < 0.55, 1.0, random.random(count) ** 3)
        runs["first"] = seen_from * earlier
        runs["last"] = np.where(end < capacity, np.minimum(end / STEP + 1, MOST_STEPS), MOST_STEPS)
        charge(cells, runs)
        stretches.append(_sensed(runs, seen_from, STRETCH_BINS, use, random))
    return stretches, capacity / use.nominal


def _sensed(
    runs: np.ndarray, seen_from: np.ndarray, bins: int, use: Use, random: np.random.Generator
) -> Binned:
    """The runs in even bins, from noisy samples some way apart."""
    count = len(runs)
    first, last = seen_from[:, None], np.maximum(runs["last"], seen_from + 1)[:, None]
    noise = use.noise_v[:, None] * random.standard_normal((2, count, MOST_STEPS), np.float32)
    every, steps = use.steps_per_sample[:, None], np.arange(MOST_STEPS)
    earlier = np.maximum(steps - (steps - first) % every, 0)
    later = np.minimum(earlier + every, last - 1)
    wander_v = random.normal(0, WANDER_V, (count, len(SWELLS))) @ SWELLS
    leads_v = use.leads_v_per_c[:, None] * runs["rate_c"]
    sampled_v = runs["voltage_v"] + leads_v + wander_v + noise[0]
    voltage_v = _between(sampled_v, earlier, later, (steps - earlier) / every)
    hours = (1 + 6 * noise[1]) / np.maximum(runs["rate_c"], 1e-3)

    edges = first + (last - first) * np.linspace(0, 1, bins + 1)
    offset_v, gain = random.normal(0, 0.002, count), random.normal(1, 0.003, count) / use.nominal
    rested = (seen_from == runs["first"]) & (random.random(count) < 0.6)
    return Binned(
        _means(voltage_v, edges) + offset_v[:, None],
        gain[:, None] / _means(hours, edges),
        gain * STEP * (last - first)[:, 0],
        np.where(use.has_thermometer, random.normal(runs["temperature_c"], 1), np.nan),
        np.where(rested, runs["before_v"] + offset_v, np.nan),
    )


def _means(values: Floats, edges: Floats) -> Floats:
    """Between edges, which are counted in steps."""
    totals = np.pad(values.cumsum(axis=1), [(0, 0), (1, 1)])
    whole = edges.astype(int)
    return np.diff(_between(totals, whole, whole + 1, edges - whole)) / np.diff(edges)


def _between(values: Floats, earlier: np.ndarray, later: np.ndarray, share: Floats) -> Floats:
    rows = values.shape[1] * np.arange(len(values))[:, None]
    return (1 - share) * values.take(rows + earlier) + share * values.take(rows + later)

"""Scores the agent's transfer between temperatures on capacity curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from statistics import fmean

import numpy as np

from cellgauge.errors import InputError
from cellgauge.health.trajectory.step_features import transfer
from cellgauge.samples import Floats
from cellgauge_trainer.data.life_data import CELLS, LifeData
from cellgauge_trainer.trajectory.chain_model import LEAST_LIFE_SCATTER, activation_ev
from cellgauge_trainer.trajectory.curves import FadeCurve, from_life_data
from cellgauge_trainer.trajectory.tables import Table, Value

LEVEL_CYCLES = 10  # a level is the mean of this many cycles
NEW = slice(9, 50)  # the cycles that the signature takes for the new cell
LEAST_SCATTER_SOH = 1e-4


def score_transfer(data: LifeData, sources_c: Sequence[float], seen_cycles: int) -> Table:
    """Forecasts each cell at another temperature, from `seen_cycles` to its end of life."""
    groups = _by_temperature(data, sources_c, seen_cycles)
    last = max(curve.cycles[-1] for curves in groups.values() for curve in curves)
    cycles = np.arange(1.0, last + 1)
    means = {
        t: np.mean([_extended_soh(cycles, c) for c in curves], axis=0)
        for t, curves in groups.items()
    }
    sources = np.array([means[t] for t in sources_c])
    changes = (sources - _level(sources, seen_cycles)[:, np.newaxis])[:, :, np.newaxis]
    lives = np.array([np.mean([c.life() or 0.0 for c in groups[t]]) for t in sources_c], float)
    activation = activation_ev(np.array(sources_c), 1 / lives)

    def measured(target: Floats, start: int) -> Floats:
        rate, rates = (_level(soh, seen_cycles) - _level(soh, start) for soh in (target, sources))
        scores = transfer.measured_scores(rate, rates[:, np.newaxis])
        return transfer.transfer(scores, changes)[:, 0]

    on_the_clock = _Clock(cycles, sources, [groups[t] for t in sources_c], seen_cycles).change
    half, errors = seen_cycles // 2, dict[str, dict[float, list[float]]]()
    targets_c = [t for t in groups if t not in sources_c]
    for target_c in targets_c:
        by_arrhenius = transfer.arrhenius_scores(target_c, np.array(sources_c), activation)
        nearness = 1 / np.abs(np.array(sources_c) - target_c)
        for curve in groups[target_c]:
            own, mean = _extended_soh(cycles, curve), means[target_c]
            forecasts = {
                f"AT from cycles {half}-{seen_cycles}, per temperature": measured(mean, half),
                f"AT from cycles {half}-{seen_cycles}, per cell": measured(own, half),
                f"AT from cycles 1-{seen_cycles}, per temperature": measured(mean, LEVEL_CYCLES),
                "AT on the clock, per cell, as in the chain": on_the_clock(own, by_arrhenius),
                f"AT by Arrhenius, {activation:.2f} eV": transfer.transfer(by_arrhenius, changes),
                "Sources weighed by temperature": nearness @ changes[:, :, 0] / nearness.sum(),
            }
            ahead = (cycles > seen_cycles) & (cycles <= (curve.life() or 0))
            for name, change in forecasts.items():
                soh = _level(own, seen_cycles) + change.ravel()
                error = 100 * float(np.mean(np.abs(soh / own - 1)[ahead]))
                errors.setdefault(name, {}).setdefault(target_c, []).append(error)

    rows: list[list[Value]] = [
        [name, fmean(chain.from_iterable(by.values())), *map(fmean, by.values())]
        for name, by in errors.items()
    ]
    title = f"Capacity MAPE in % on {data.name}, from cycle {seen_cycles + 1} to end of life."
    return Table(title, ["Method", "All", *(f"{t:g} °C" for t in targets_c)], rows)


@dataclass(frozen=True)
class _Clock:
    """The chain's transfer, with the capacity for its only feature."""

    cycles: Floats
    sources: Floats
    source_cells: list[list[FadeCurve]]
    seen_cycles: int

    def change(self, soh: Floats, expected: Floats) -> Floats:
        ages = (self.seen_cycles - (LEVEL_CYCLES - 1) / 2) * transfer.TRIAL_SCORES
        trials = np.array([np.interp(ages, self.cycles, s - s[NEW].mean()) for s in self.sources])
        scatter = self._scatter(lambda curve: self._lost(_extended_soh(self.cycles, curve)).item())
        life_scatter = self._scatter(lambda curve: np.log(curve.life() or 1.0))
        scores = transfer.matched_scores(
            self._lost(soh),
            trials[..., np.newaxis],
            np.array([max(scatter, LEAST_SCATTER_SOH)]),
            expected[:, 0],
            max(life_scatter, LEAST_LIFE_SCATTER),
        )
        pairs = zip(scores, self.sources, strict=True)
        paths = [np.interp(score * self.cycles, self.cycles, source) for score, source in pairs]
        path = transfer.source_weights(scores) @ paths
        return path - _level(path, self.seen_cycles)

    def _lost(self, soh: Floats) -> Floats:
        return np.atleast_1d(_level(soh, self.seen_cycles) - soh[NEW].mean())

    def _scatter(self, value: Callable[[FadeCurve], float]) -> float:
        return fmean(np.std(list(map(value, cells))) for cells in self.source_cells)


def _by_temperature(
    data: LifeData, sources_c: Sequence[float], seen_cycles: int
) -> dict[float, list[FadeCurve]]:
    groups: dict[float, list[FadeCurve]] = {}
    for curve in from_life_data(data):
        temperature_c = float(data.cells["temperature_c"][curve.cell])
        if np.isfinite(temperature_c) and (curve.life() or 0) > seen_cycles:
            groups.setdefault(temperature_c, []).append(curve)
    if not set(sources_c) < set(groups):
        found = ", ".join(f"{t:g}" for t in sorted(groups)) or "no"
        raise InputError(
            f"the cells of {data.name} that reach end of life after cycle {seen_cycles} are at "
            f"{found} °C (temperature_c in {CELLS}): --source must name some of those, and not all"
        )
    return dict(sorted(groups.items()))


def _extended_soh(cycles: Floats, curve: FadeCurve) -> Floats:
    """Past the end of its test, a curve goes on at the rate of its second half."""
    middle = len(curve.cycles) // 2
    rate = np.polyfit(curve.cycles[middle:], curve.soh[middle:], 1)[0]
    return np.interp(cycles, curve.cycles, curve.soh) + rate * (cycles - curve.cycles[-1]).clip(0)


def _level(soh: Floats, cycle: int) -> Floats:
    return soh[..., cycle - LEVEL_CYCLES : cycle].mean(axis=-1)

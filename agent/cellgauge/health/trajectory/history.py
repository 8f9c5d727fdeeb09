"""A battery's capacity over its life, in bounded space, and the trend that a forecast reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cellgauge.health.state import State
from cellgauge.samples import Floats

LEAST_BINS = 4
MOST_BINS = 64  # even: a full history merges its bins in pairs
FIRST_WIDTH_CYCLES = 0.5

# Local lines through the history, as (centre, reach) in shares of its span. The first four end at
# the present, from narrow to wide.
_PRESENT = [(1.0, 0.025), (1.0, 0.06), (1.0, 0.15), (1.0, 0.4)]
_PAST = [(0.9, 0.04), (0.8, 0.05), (0.65, 0.07), (0.5, 0.07), (0.35, 0.07), (0.2, 0.06),
         (0.1, 0.04), (0.0, 0.04)]  # fmt: skip
_CENTRES, _REACHES = np.array(_PRESENT + _PAST).T[:, :, np.newaxis]
LEVEL_ERROR_SOH = 0.002  # the present level comes from the narrowest line this precise
FADE_UNIT_SOH = 0.01
NOISE_FLOOR_SOH = 2e-4
MAD_TO_SD = 1.4826


class History(State):
    """Weighted means over bins of equal width. The width doubles when the bins run out."""

    width_cycles: float = FIRST_WIDTH_CYCLES
    first_cycle: float = 0.0
    opened_cycle: float = 0.0
    last_cycle: float = 0.0
    cycles: list[float] = Field(default_factory=list)
    capacities_ah: list[float] = Field(default_factory=list)
    weights: list[float] = Field(default_factory=list)

    @property
    def span_cycles(self) -> float:
        return self.last_cycle - self.first_cycle

    def add(self, cycle: float, capacity_ah: float, weight: float) -> None:
        if not self.cycles:
            self.first_cycle = self.last_cycle = cycle
        self.last_cycle = cycle = max(cycle, self.last_cycle)
        if self.cycles and cycle - self.opened_cycle < self.width_cycles:
            self.weights[-1] += weight
            share = weight / self.weights[-1]
            self.cycles[-1] += share * (cycle - self.cycles[-1])
            self.capacities_ah[-1] += share * (capacity_ah - self.capacities_ah[-1])
            return
        if len(self.cycles) == MOST_BINS:
            self._halve()
        self.opened_cycle = cycle
        self.cycles.append(cycle)
        self.capacities_ah.append(capacity_ah)
        self.weights.append(weight)

    def shift(self, cycles: float) -> None:
        self.cycles = [cycle + cycles for cycle in self.cycles]
        self.first_cycle += cycles
        self.opened_cycle += cycles
        self.last_cycle += cycles

    def trend(self, nominal_ah: float) -> Trend:
        """Needs `LEAST_BINS` bins."""
        cycles, weights = np.array(self.cycles), np.array(self.weights)
        soh = np.array(self.capacities_ah) / nominal_ah
        weights /= weights.mean()
        noise = _noise(cycles, soh, weights)
        position = (cycles - self.first_cycle) / self.span_cycles
        values, slopes, errors = _local_lines(position, soh, weights)
        precise = noise * errors[:2] <= LEVEL_ERROR_SOH
        chosen = int(precise.argmax()) if precise.any() else 2
        level = float(values[chosen])
        scales = [
            np.log(noise / FADE_UNIT_SOH) / 2,
            np.log(len(cycles) / MOST_BINS),
            np.log(self.span_cycles / 300) / 2,
            np.log((self.last_cycle + 1) / (self.span_cycles + 1)),
            (max(level, 0.6) - 0.9) * 10,
        ]
        shape = np.arcsinh(np.concatenate([values - level, slopes]) / FADE_UNIT_SOH) / 2
        inputs = np.concatenate([shape, scales])
        return Trend(
            cycles, soh, weights, noise, self.last_cycle, self.span_cycles,
            level, noise * float(errors[chosen]), inputs,
        )  # fmt: skip

    def _halve(self) -> None:
        weights = np.reshape(self.weights, (-1, 2))
        totals = weights.sum(axis=1)
        for column in (self.cycles, self.capacities_ah):
            column[:] = ((np.reshape(column, (-1, 2)) * weights).sum(axis=1) / totals).tolist()
        self.weights = totals.tolist()
        self.width_cycles = max(2 * self.width_cycles, self.span_cycles / MOST_BINS)


@dataclass(frozen=True, slots=True)
class Trend:
    cycles: Floats
    soh: Floats
    weights: Floats
    """With a mean of 1."""
    noise_soh: float
    """Scatter of a bin of weight 1."""
    cycle: float
    """Age at the last reading."""
    span_cycles: float
    level_soh: float
    level_sd_soh: float
    inputs: Floats
    """What the history networks read: the shape of the fade, with time in spans."""

    def crossing(self, soh: float) -> float | None:
        """The cycle from which the history stays at or below `soh`. None if it never was above."""
        above = np.flatnonzero(self.soh > soh)
        if not above.size:
            return None
        last = above[-1]
        cycles, levels = np.append(self.cycles, self.cycle), np.append(self.soh, self.level_soh)
        return float(np.interp(soh, levels[[last + 1, last]], cycles[[last + 1, last]]))


def _noise(cycles: Floats, soh: Floats, weights: Floats) -> float:
    """From each bin's distance to the line through its neighbours, so that fade is not noise."""
    share = (cycles[1:-1] - cycles[:-2]) / (cycles[2:] - cycles[:-2])
    distance = soh[1:-1] - (1 - share) * soh[:-2] - share * soh[2:]
    variance = 1 / weights[1:-1] + (1 - share) ** 2 / weights[:-2] + share**2 / weights[2:]
    scaled = np.sort(np.abs(distance) / np.sqrt(variance))
    return float(np.hypot(MAD_TO_SD * scaled[len(scaled) // 2], NOISE_FLOOR_SOH))


def _local_lines(position: Floats, soh: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each line's value at its centre, its slope, and the value's error for a noise of 1."""
    offset = position - _CENTRES
    # A sparse history widens the lines, so that each still rests on a few bins.
    reach = np.maximum(_REACHES, np.partition(np.abs(offset), 2, axis=1)[:, 2:3] / 2)
    kernel = weights * np.exp(-np.abs(offset) / reach)
    kernel /= kernel.sum(axis=1, keepdims=True)
    middle = (kernel * offset).sum(axis=1, keepdims=True)
    lever = kernel * (offset - middle)
    lever /= (lever * (offset - middle)).sum(axis=1, keepdims=True) + 1e-12
    smoother = kernel - middle * lever
    return smoother @ soh, lever @ soh, np.sqrt(smoother**2 @ (1 / weights))

"""A battery's capacity over its life, in bounded space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from cellgauge.health.state import State
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.samples import Floats

LEAST_BINS = 4
MOST_BINS = 64  # even: a full history merges its bins in pairs
FIRST_WIDTH = 0.5
DAY_WIDTH = 0.2  # a day fills a bin as much as so many cycles do


class Bins(NamedTuple):
    """The history as columns. Its clocks count from the first capacity."""

    cycles: Floats
    days: Floats
    stress_days: Floats
    capacities_ah: Floats
    sd_soh: Floats
    """The mean standard deviation of the readings in each bin."""
    temperatures_c: Floats
    """NaN where a reading had none."""
    weights: Floats

    def only(self, kept: np.ndarray) -> Bins:
        return Bins(*(column[kept] for column in self))


def bin_position(age: Age) -> float:
    """Cycles and days on one axis. Bins are equally wide along it, and results fall due by it."""
    return age.cycles + DAY_WIDTH * age.days


class FadeHistory(State):
    """Weighted means over bins of equal width. The width doubles when the bins run out."""

    width: float = FIRST_WIDTH
    first: Age = Age()
    last: Age = Age()
    opened: float = 0.0
    closed: bytes = b""
    """Rows of `Bins` in float32. Lists of floats would take eight times the memory."""
    filling: list[float] = Field(default_factory=list)
    scale: float = 1.0
    """The factor by which the level was corrected since the capacities were stored."""

    def __len__(self) -> int:
        return len(self.closed) // (4 * len(Bins._fields)) + 1 if self.filling else 0

    @property
    def span(self) -> Age:
        return self.last.since(self.first)

    def add(
        self,
        age: Age,
        capacity_ah: float,
        weight: float,
        sd_soh: float,
        temperature_c: float | None = None,
    ) -> None:
        if not self.filling:
            self.first = age
        self.last = age
        span = age.since(self.first)
        capacity_ah /= self.scale
        values = [*span, capacity_ah, sd_soh, math.nan if temperature_c is None else temperature_c]
        if self.filling and bin_position(span) - self.opened < self.width:
            *means, total = self.filling
            share = weight / (total + weight)
            pairs = zip(means, values, strict=True)
            self.filling = [*(mean + share * (new - mean) for mean, new in pairs), total + weight]
            return
        self.closed += np.array(self.filling, "<f4").tobytes()
        self.filling, self.opened = [*values, weight], bin_position(span)
        if len(self) > MOST_BINS:
            self._halve()

    def shift(self, cycles: float) -> None:
        self.first, self.last = (
            age._replace(cycles=age.cycles + cycles) for age in (self.first, self.last)
        )

    def bins(self) -> Bins:
        """The history must hold at least one capacity."""
        bins = Bins(*np.concatenate([self._closed_rows(), [self.filling]]).T.copy())
        return bins._replace(capacities_ah=bins.capacities_ah * self.scale)

    def _closed_rows(self) -> Floats:
        return np.frombuffer(self.closed, "<f4").reshape(-1, len(Bins._fields)).astype(float)

    def _halve(self) -> None:
        pairs = self._closed_rows().reshape(MOST_BINS // 2, 2, -1)
        means, weights = pairs[..., :-1], pairs[..., -1:]
        totals = weights.sum(axis=1)
        merged = np.hstack([(means * weights).sum(axis=1) / totals, totals])
        self.closed = merged.astype("<f4").tobytes()
        self.width = max(2 * self.width, bin_position(self.span) / MOST_BINS)

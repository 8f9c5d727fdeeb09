"""Reads the fade from a history, with the seasons and passing dips taken out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cellgauge.health.trajectory.history.bins import LEAST_BINS, MOST_BINS, Bins, FadeHistory
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.wear import TYPICAL_DAY_CYCLES, fit_clocks
from cellgauge.samples import Floats
from cellgauge.units import MAD_TO_SD

# Local lines through the history, as (centre, reach) in shares of its span. The first four end at
# the present, from narrow to wide.
_PRESENT_LINES = [(1.0, 0.025), (1.0, 0.06), (1.0, 0.15), (1.0, 0.4)]
_PAST_LINES = [(0.9, 0.04), (0.8, 0.05), (0.65, 0.07), (0.5, 0.07), (0.35, 0.07), (0.2, 0.06),
         (0.1, 0.04), (0.0, 0.04)]  # fmt: skip
_CENTRES, _REACHES = np.array(_PRESENT_LINES + _PAST_LINES).T[:, :, np.newaxis]
LEVEL_ERROR_SOH = 0.002  # the present level comes from the narrowest line this precise
FADE_UNIT_SOH = 0.01
NOISE_FLOOR_SOH = 2e-4
DIP_SOH, DIP_SD = 0.03, 4.0  # a dip is left out if it is deeper than both of these
LASTING_BINS = 5


@dataclass(frozen=True, slots=True)
class Trend:
    bins: Bins
    soh: Floats
    """The state of health in each bin, with the seasonal part taken out."""
    noise_soh: float
    """The scatter of a bin that has the mean weight."""
    first: Age
    last: Age
    day_cycles: float
    level_soh: float
    level_sd_soh: float
    inputs: Floats
    """What every history network reads: the shape of the fade, with wear in spans."""

    @property
    def span(self) -> Age:
        return self.last.since(self.first)

    @property
    def span_wear(self) -> float:
        return self.span.wear(self.day_cycles)

    @property
    def wear(self) -> Floats:
        """The wear from the first capacity to each bin."""
        return self.bins.cycles + self.day_cycles * self.bins.stress_days

    def crossing(self, soh: float) -> Age | None:
        """The age from which the history stays at or below `soh`. None if it never was above."""
        above = np.flatnonzero(self.soh > soh)
        if not above.size:
            return None
        pair = [above[-1] + 1, above[-1]]
        levels = np.append(self.soh, self.level_soh)[pair]
        ages = np.vstack([np.column_stack(self.bins[:3]) + self.first, self.last])[pair]
        return Age(*(float(np.interp(soh, levels, clock)) for clock in ages.T))


def read_trend(
    history: FadeHistory, nominal_ah: float, expected_day_cycles: float = TYPICAL_DAY_CYCLES
) -> Trend:
    """The history must hold `LEAST_BINS` bins."""
    bins, span = history.bins(), history.span
    soh = bins.capacities_ah / nominal_ah
    weights = _over_mean(bins.weights)
    noise = _noise(bins.cycles + expected_day_cycles * bins.stress_days, soh, weights)
    scatter = noise / np.sqrt(weights)
    kept = _dip_depths(soh) < np.maximum(DIP_SOH, DIP_SD * scatter)
    if LEAST_BINS <= np.count_nonzero(kept) < len(kept):
        bins, soh, scatter = bins.only(kept), soh[kept], scatter[kept]

    day_cycles, season_soh = fit_clocks(bins, soh, scatter, expected_day_cycles)
    soh = soh - season_soh
    position = (bins.cycles + day_cycles * bins.stress_days) / span.wear(day_cycles)
    values, slopes, errors = _local_lines(position, soh, _over_mean(bins.weights))
    chosen = next((line for line in (0, 1) if noise * errors[line] <= LEVEL_ERROR_SOH), 2)
    level = float(values[chosen])
    scales = [
        math.log(noise / FADE_UNIT_SOH) / 2,
        math.log(len(soh) / MOST_BINS),
        math.log(max(span.cycles, 1.0) / 300) / 2,
        math.log((history.last.cycles + 1) / (span.cycles + 1)),
        (max(level, 0.6) - 0.9) * 10,
    ]
    shape = np.arcsinh(np.concatenate([values - level, slopes]) / FADE_UNIT_SOH) / 2
    return Trend(
        bins, soh, noise, history.first, history.last, day_cycles,
        level, noise * float(errors[chosen]), np.concatenate([shape, scales]),
    )  # fmt: skip


def _over_mean(weights: Floats) -> Floats:
    return weights * (len(weights) / weights.sum())


def _dip_depths(soh: Floats) -> Floats:
    """How far each bin lies below both what came before it and what lasted after it."""
    padded = np.concatenate([soh[:1], soh[:1], soh, soh[-2:]])
    windows = padded[np.arange(len(soh))[:, np.newaxis] + np.arange(LASTING_BINS)]
    steady = np.sort(windows)[:, LASTING_BINS // 2]
    later = np.maximum.accumulate(steady[::-1])[::-1]
    later[-1] = soh[-1]  # nothing has come after it yet
    return np.minimum(np.maximum.accumulate(steady), later) - soh


def _noise(wear: Floats, soh: Floats, weights: Floats) -> float:
    """The scatter of each bin about the line through its neighbours, so that fade is left out."""
    share = (wear[1:-1] - wear[:-2]) / np.maximum(wear[2:] - wear[:-2], 1e-9)
    distance = soh[1:-1] - (1 - share) * soh[:-2] - share * soh[2:]
    variance = 1 / weights[1:-1] + (1 - share) ** 2 / weights[:-2] + share**2 / weights[2:]
    scaled = np.sort(np.abs(distance) / np.sqrt(variance))
    return math.hypot(MAD_TO_SD * scaled[len(scaled) // 2], NOISE_FLOOR_SOH)


def _local_lines(position: Floats, soh: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each line's value at its centre, its slope, and the value's error for a noise of 1."""
    offset = position - _CENTRES
    apart = np.abs(offset)
    # A sparse history widens the lines, so that each still rests on a few bins.
    reach = np.maximum(_REACHES, np.sort(apart)[:, 2:3] / 2)
    kernel = weights * np.exp(apart / -reach)
    kernel /= kernel.sum(axis=1, keepdims=True)
    middle = np.vecdot(kernel, offset)[:, np.newaxis]
    offset -= middle
    lever = kernel * offset
    lever /= np.vecdot(lever, offset)[:, np.newaxis] + 1e-12
    smoother = kernel - middle * lever
    return smoother @ soh, lever @ soh, np.sqrt(smoother**2 @ (1 / weights))

"""Health indicators of a cell at cycle n, from its capacities and ΔQ(V) = Q_2(V) - Q_n(V)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellgauge.health.grade.history import EARLY_CURVES, EarlySweeps, outline
from cellgauge.samples import Floats

RESOLUTION = 1e-7  # of nominal: differences under it are rounding
SPIKE = 0.005  # of nominal: a capacity this far from its neighbours is a glitch or a check-up
NEIGHBOURS = 5


class Indicators(NamedTuple):
    # The 15 candidates of DELTA's Supplementary Table 4, in its order.
    first_capacity: float
    middle_capacity: float
    last_capacity: float
    delta_max: float
    delta_min: float
    delta_mean: float
    delta_log_variance: float
    delta_sd: float
    delta_kurtosis: float
    delta_skewness: float
    delta_slope_per_v: float
    fade_slope: float
    fade_intercept: float
    fade_r_squared: float
    mean_fade_per_cycle: float
    # The two intercepts of its Note 5.
    early_intercept: float
    late_intercept: float
    # Our own: how the new cell is polarised, and how steadily its first curves follow each other.
    opening_v: float
    middle_v: float
    closing_v: float
    log_irregularity: float
    # The log variance of ΔQ(V) since the last three landmarks, which leaves out the break-in:
    # since cycles 2, 3 and 4 at cycle 5, and since 10, 20 and 50 at cycle 100.
    long_log_variance: float
    medium_log_variance: float
    recent_log_variance: float


def indicators(history: EarlySweeps, curve: Floats) -> Indicators:
    """The indicators at the history's last cycle, whose Q(V) is `curve`."""
    window, reference = history.window, np.array(history.reference)
    cycles, capacities = np.array(history.cycles, float), _despiked(np.array(history.capacities))
    middle = (len(cycles) - 1) // 2
    fade = _line(cycles, capacities)
    delta = reference - curve
    sd = max(float(delta.std()), RESOLUTION)
    standardised = (delta - delta.mean()) / sd
    early = [bands for _, bands in history.outlines[:EARLY_CURVES]]
    irregularity = np.diff(early, n=2, axis=0).std(axis=1).mean()
    before = [bands for cycle, bands in history.outlines if cycle < cycles[-1]][-3:]
    long, medium, recent = 2 * np.log10(np.maximum((before - outline(curve)).std(1), RESOLUTION))
    return Indicators(
        first_capacity=capacities[0],
        middle_capacity=capacities[middle],
        last_capacity=capacities[-1],
        delta_max=delta.max(),
        delta_min=delta.min(),
        delta_mean=delta.mean(),
        delta_log_variance=2 * np.log10(sd),
        delta_sd=sd,
        delta_kurtosis=np.mean(standardised**4),
        delta_skewness=np.mean(standardised**3),
        delta_slope_per_v=_line(window.voltages_v, delta).slope,
        fade_slope=fade.slope,
        fade_intercept=fade.intercept,
        fade_r_squared=fade.r_squared,
        mean_fade_per_cycle=(capacities[0] - capacities[-1]) / (cycles[-1] - cycles[0]),
        early_intercept=_line(cycles[: middle + 1], capacities[: middle + 1]).intercept,
        late_intercept=_line(cycles[middle:], capacities[middle:]).intercept,
        opening_v=window.voltage_at(reference, 0.05),
        middle_v=window.voltage_at(reference, 0.5),
        closing_v=window.voltage_at(reference, 0.95),
        log_irregularity=np.log10(max(irregularity, RESOLUTION)),
        long_log_variance=long,
        medium_log_variance=medium,
        recent_log_variance=recent,
    )


class _Line(NamedTuple):
    slope: float
    intercept: float
    r_squared: float


def _line(x: Floats, y: Floats) -> _Line:
    slope = float(np.mean((x - x.mean()) * (y - y.mean())) / x.var())
    r_squared = slope**2 * x.var() / max(y.var(), RESOLUTION**2)
    return _Line(slope, float(y.mean() - slope * x.mean()), float(r_squared))


def _despiked(capacities: Floats) -> Floats:
    if len(capacities) < 2 * NEIGHBOURS:
        return capacities
    padded = np.pad(capacities, NEIGHBOURS // 2, mode="edge")
    medians = np.median(sliding_window_view(padded, NEIGHBOURS), axis=1)
    return np.where(np.abs(capacities - medians) > SPIKE, medians, capacities)

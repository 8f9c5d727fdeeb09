"""A charge's energy and time at even steps of charge: the curve that models read.

It holds running totals and no single readings. So noise averages out, and the sampling rate does
not show. When the points run out, every other one is dropped and the spacing doubles.
"""

from typing import Annotated

import numpy as np

from cellgauge.features.jit import Array, Matrix, Record, kernel, part, record
from cellgauge.features.phases import Curve

CURVE_POINTS = 256
CURVE_SPACING_SHARE = 0.005  # of the capacity

CURVE = record(
    count="i8",
    spacing_ah="f8",
    total_wh="f8",
    total_s="f8",
    energy_wh=("f8", CURVE_POINTS),
    time_s=("f8", CURVE_POINTS),
)


@part
def begin(curve: Record, scale_ah: float) -> None:
    curve.count, curve.spacing_ah = 1, CURVE_SPACING_SHARE * scale_ah
    curve.total_wh = curve.total_s = curve.energy_wh[0] = curve.time_s[0] = 0.0


@part
def add(
    curve: Record, from_v: float, to_v: float, from_ah: float, to_ah: float, interval_s: float
) -> None:
    """Voltage and time are taken as linear in charge between two samples."""
    width_ah = to_ah - from_ah
    if curve.count * curve.spacing_ah < to_ah:
        while CURVE_POINTS * curve.spacing_ah < to_ah:
            _thin(curve)
        half_slope, s_per_ah = (to_v - from_v) / (2 * width_ah), interval_s / width_ah
        count, spacing_ah = curve.count, curve.spacing_ah
        while count * spacing_ah < to_ah:
            into_ah = count * spacing_ah - from_ah
            curve.energy_wh[count] = curve.total_wh + into_ah * (from_v + half_slope * into_ah)
            curve.time_s[count] = curve.total_s + into_ah * s_per_ah
            count += 1
        curve.count = count
    curve.total_wh += width_ah * (from_v + to_v) / 2
    curve.total_s += interval_s


@part
def _thin(curve: Record) -> None:
    curve.count = (curve.count + 1) // 2
    curve.spacing_ah *= 2
    for index in range(curve.count):
        curve.energy_wh[index] = curve.energy_wh[2 * index]
        curve.time_s[index] = curve.time_s[2 * index]


def read(curve: Record, charge_ah: float) -> Curve:
    points = np.empty((3, CURVE_POINTS + 2))
    count = tabulate(curve, charge_ah, points)
    return Curve(points[0, :count], points[1, :count], points[2, :count])


@kernel
def tabulate(
    curve: Annotated[Record, Array(CURVE, dimensions=0)], charge_ah: float, points: Matrix
) -> int:
    """Fills a column for each point and one for the end, and counts them."""
    count = curve.count
    for at in range(count):
        points[0, at] = at * curve.spacing_ah
        points[1, at], points[2, at] = curve.energy_wh[at], curve.time_s[at]
    points[0, count], points[1, count], points[2, count] = charge_ah, curve.total_wh, curve.total_s
    return count + 1

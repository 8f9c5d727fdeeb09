"""What ages a battery that only stands: heat, and time spent full."""

import numpy as np

from cellgauge.features.jit import Record, part, record
from cellgauge.units import ROOM_CELSIUS, ZERO_CELSIUS_K

ACTIVATION_K = 40_000 / 8.314
ROOM_K = ROOM_CELSIUS + ZERO_CELSIUS_K
RECOMPUTE_AFTER_K = 0.5

EXPOSURE = record(
    full_s="f8",
    temperature_s="f8",
    degree_s="f8",
    arrhenius_s="f8",
    factor="f8",
    factor_at_c="f8",
)


@part
def add(exposure: Record, point: Record, full: bool) -> None:
    interval_s, temperature_c = point.interval_s, point.temperature_c
    if full:
        exposure.full_s += interval_s
    if np.isnan(temperature_c):
        return
    if not exposure.factor or abs(temperature_c - exposure.factor_at_c) > RECOMPUTE_AFTER_K:
        exposure.factor = np.exp(ACTIVATION_K * (1 / ROOM_K - 1 / (temperature_c + ZERO_CELSIUS_K)))
        exposure.factor_at_c = temperature_c
    exposure.temperature_s += interval_s
    exposure.degree_s += temperature_c * interval_s
    exposure.arrhenius_s += exposure.factor * interval_s

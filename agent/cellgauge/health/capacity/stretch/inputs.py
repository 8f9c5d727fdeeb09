"""What the `stretch` network reads. The trainer calls the same functions.

Voltages count from the top of the learnt charge, and charge is in shares of its capacity. So the
network sees neither the voltage of a cell type nor the size of a battery.
"""

from typing import Any, NamedTuple

import numpy as np

from cellgauge.features.phases import Curve
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS

LEARNT_BINS, STRETCH_BINS = 64, 24
INPUT_V_PER_C_RATE = 0.1
SMALL_V = 0.004  # differences of voltage are read in proportion up to here, then by their logarithm


class Binned(NamedTuple):
    """A charge in even bins of charge. Stacked, each field has a row for each charge."""

    voltage_v: Floats
    rate_c: Floats
    share: Any
    """The charge as a share of nominal."""
    temperature_c: Any
    """NaN where unknown, like the next."""
    before_v: Any = np.nan


def binned(
    curve: Curve,
    bins: int,
    nominal_ah: float,
    temperature_c: float | None,
    before_v: float | None = None,
) -> Binned:
    from_ah, length_ah = curve.charge_ah[0], float(curve.charge_ah[-1] - curve.charge_ah[0])
    voltage_v, current_a = curve.resample(from_ah + np.arange(bins + 1) * (length_ah / bins))
    return Binned(
        voltage_v,
        current_a / nominal_ah,
        length_ah / nominal_ah,
        np.nan if temperature_c is None else temperature_c,
        np.nan if before_v is None else before_v,
    )


def stacked(*charges: Binned) -> Binned:
    return Binned(*(np.array(field) for field in zip(*charges, strict=True)))


def network_inputs(now: Binned, learnt: Binned, learnt_soh: Floats) -> Floats:
    """A row for each of the stacked stretches, with its learnt curve."""
    top_v = learnt.voltage_v[:, -1:]
    now_v, learnt_v = now.voltage_v - top_v, learnt.voltage_v - top_v
    usual_c = _pooled(learnt.rate_c, LEARNT_BINS // 2)[:, :1]
    length = (now.share / learnt.share)[:, None]
    coarse_v = _pooled(learnt_v, 2)
    # Less the usual loss, the voltage keeps rising through a taper or a step down of current.
    depth = _depth(
        now_v - INPUT_V_PER_C_RATE * now.rate_c, learnt_v - INPUT_V_PER_C_RATE * learnt.rate_c
    )
    optional = np.array(
        [
            _compressed(now.temperature_c - learnt.temperature_c, 5.0),
            now.temperature_c - ROOM_CELSIUS,
            _compressed(now.voltage_v[:, 0] - now.before_v, 0.1),
        ]
    ).T
    unknown = np.isnan(optional)
    columns = [
        _compressed(coarse_v, 0.3),
        _compressed(_steps(coarse_v), SMALL_V),
        np.log(_pooled(learnt.rate_c, 2) / usual_c),
        _compressed(now_v, 0.3),
        _compressed(_steps(now_v) / length, 2 * SMALL_V),
        np.log(now.rate_c / usual_c),
        _pooled(depth, 2) - length * np.linspace(0, 1, STRETCH_BINS // 2),
        _compressed(_steps(depth) * STRETCH_BINS / length - 1, 0.3),
        np.log(usual_c),
        length,
        np.array([learnt.share / learnt_soh, learnt_soh]).T,
        np.where(unknown, 0.0, optional),
        unknown,
    ]
    return np.concatenate(columns, axis=1)


def _depth(now_v: Floats, learnt_v: Floats) -> Floats:
    """For each voltage of the stretch, the share of the learnt charge at that voltage."""
    rising_v, depths = np.sort(learnt_v), (np.arange(LEARNT_BINS) + 0.5) / LEARNT_BINS
    return np.array([np.interp(v, r, depths) for v, r in zip(now_v, rising_v, strict=True)])


def _steps(bins: Floats) -> Floats:
    return bins[:, 1:] - bins[:, :-1]


def _pooled(bins: Floats, by: int) -> Floats:
    return bins.reshape(len(bins), -1, by) @ np.full(by, 1 / by)


def _compressed(values: Floats, linear_to: float) -> Floats:
    return np.arcsinh(values / linear_to)

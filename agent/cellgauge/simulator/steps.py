"""What a duty asks of a battery, one step after another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cellgauge.samples import Floats
from cellgauge.units import DAY_S


class Limits(NamedTuple):
    """Voltages are the mean cell's, as a charger or an inverter sees only the terminals."""

    way: float = 0.0
    """1 for a step that a cut-off of the charge ends, -1 of the discharge, 0 for neither."""
    hold_v: float = math.inf
    stop_v: float = 0.0
    taper_c: float = -math.inf
    hold_s: float = math.inf
    until_soc: float = math.nan


@dataclass(frozen=True)
class Step:
    """Currents are C-rates: one for the whole step, or one for each time of the day."""

    supply_c: float | Floats = 0.0
    load_c: float | Floats = 0.0
    limits: Limits = Limits()  # noqa: RUF009  (it is immutable)
    duration_s: float = DAY_S
    until_hour: float = 24.0


def rest(duration_s: float = DAY_S, until_hour: float = 24.0) -> Step:
    return Step(duration_s=duration_s, until_hour=until_hour)


def charge(
    rate_c: float,
    hold_v: float,
    taper_c: float = 0.05,
    until_soc: float = math.nan,
    until_hour: float = 24.0,
) -> Step:
    limits = Limits(1.0, hold_v=hold_v, taper_c=taper_c, until_soc=until_soc)
    return Step(supply_c=rate_c, limits=limits, until_hour=until_hour)


def discharge(rate_c: float, stop_v: float, until_soc: float = math.nan) -> Step:
    return Step(load_c=rate_c, limits=Limits(-1.0, stop_v=stop_v, until_soc=until_soc))

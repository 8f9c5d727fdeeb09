"""How far from full or empty a battery is: where its leading cell stands on the model's curve.

Full is a tapered charge to `v_max`. Empty is `v_min` under a steady load of about 1C or less. Both
are meant at room temperature. A sweep that ends there has no shortfall, whatever the model gets
wrong.

For any other sweep, the model estimates what the cold and the load held back, and what lay beyond
the stop. A BMS or an inverter may have set that stop, and then the rest is not usable capacity. So
the estimate is low, and its band reaches zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cellgauge.features.interval import REST_C_RATE
from cellgauge.features.marks import REFERENCE_C_RATE
from cellgauge.features.phases import Mark
from cellgauge.health.capacity.model.cell_curve import CellCurve, OperatingPoint
from cellgauge.samples import Floats
from cellgauge.units import ROOM_CELSIUS

WARM_CELSIUS = 20.0  # from here up, a count stands as it is
LONGEST_EXTRAPOLATION = 0.13  # of the capacity: a longer guess is not made
BLUNTING_C_RATE = 0.6  # this load flattens the knee, and halves the longest extrapolation
# The curve bends at each end, so at most this share of a straight extrapolation is left.
MOST_OF_STRAIGHT_LINE = {1: 1.0, -1: 0.6}
EXTRAPOLATED_SHARE, EXTRAPOLATION_SD = 0.7, 0.43  # of what the curve suggests
# Even under a light load, the cold strands charge deep in the particles, and no voltage shows that.
# This share is stranded at each end for each kelvin, at the rate below. A lower rate strands less.
STRANDED_PER_K = {1: 0.0014, -1: 0.0038}
STRANDING_C_RATE, STRANDING_POWER = 0.5, 0.25
STRAIN_SD = 0.4  # of what the cold or the load held back
GUESSED_COLD_SD = 0.6  # a further random error, where no temperature is sent
UNSURE_VOLTAGE_SHARE, MOST_UNSURE_V = 0.3, 0.025  # of the voltage's distance from the limit
AT_END_WITHIN_V = 0.002
UNSEEN_START_SHARE = 0.04
LEAST_SOH = 0.02
MOST_STRAIN = 0.5


class Shortfall(NamedTuple):
    """What a sweep did not reach at one end, in shares of the capacity."""

    guess: float = 0.0
    sd: float = 0.0
    """The standard deviation of `guess`. This error repeats from sweep to sweep."""
    noise: float = 0.0
    cold: float = 0.0
    """What the cold held back besides."""

    @property
    def cold_sd(self) -> float:
        return STRAIN_SD * self.cold


@dataclass(frozen=True, slots=True)
class Ends:
    curve: CellCurve
    cell: Floats
    soh: float
    nominal_ah: float
    tapered_c: tuple[float, float]
    guessed: bool
    """Whether the curve near empty has never been seen."""
    guessed_celsius: float
    """The temperature to assume for a battery that sends none."""

    def top(self, mark: Mark) -> Shortfall | None:
        """The shortfall from full.

        A resting cell has relaxed from `v_max` by about a taper's drop.
        """
        stop = self._operating_point(mark, mark.high_v)
        least_c, most_c = self.tapered_c
        tapered_c = min(max(stop.c_rate, least_c), most_c) if stop.c_rate > REST_C_RATE else most_c
        full = OperatingPoint.steady(self.curve.limits.v_max, tapered_c)
        return self._between(full, stop, stop, 1, mark.temperature_c)

    def bottom(self, mark: Mark, sweep_celsius: float) -> Shortfall | None:
        """The shortfall from empty after a discharge.

        Its own load is the reference, unless too hard.
        """
        v_min = self.curve.limits.v_min
        stop = self._operating_point(mark, max(mark.low_v, v_min))
        eased = stop._replace(
            c_rate=max(stop.c_rate, -REFERENCE_C_RATE),
            lagged_c_rate=max(stop.lagged_c_rate, -REFERENCE_C_RATE),
        )
        return self._between(eased._replace(voltage_v=v_min), stop, eased, -1, sweep_celsius)

    def bottom_before(self, mark: Mark) -> Shortfall | None:
        """The shortfall from empty at the start of a charge, where the discharge was not seen."""
        stop = self._operating_point(mark, mark.low_v)
        stop = stop._replace(lagged_c_rate=min(stop.lagged_c_rate, 0.0), branch=-1.0)
        empty = OperatingPoint.steady(self.curve.limits.v_min, -REFERENCE_C_RATE)
        short = self._between(empty, stop, stop, -1, mark.temperature_c)
        return short if short and short.guess + short.noise < UNSEEN_START_SHARE else None

    def _operating_point(self, mark: Mark, voltage_v: float) -> OperatingPoint:
        celsius = ROOM_CELSIUS - self._colder_k(mark.temperature_c)
        c_rates = mark.current_a / self.nominal_ah, mark.slow_a / self.nominal_ah
        return OperatingPoint(voltage_v, *c_rates, mark.way, celsius)

    def _colder_k(self, celsius: float) -> float:
        return max(WARM_CELSIUS - (self.guessed_celsius if math.isnan(celsius) else celsius), 0.0)

    def _between(
        self,
        end: OperatingPoint,
        stop: OperatingPoint,
        eased: OperatingPoint,
        way: int,
        sweep_celsius: float,
    ) -> Shortfall | None:
        """The shortfall of `stop` from `end`.

        `eased` is the stop under at most the reference load.
        """
        colder_k = self._colder_k(sweep_celsius)
        at_end = (
            stop.c_rate == end.c_rate and way * (end.voltage_v - stop.voltage_v) < AT_END_WITHIN_V
        )
        if at_end and stop.celsius == ROOM_CELSIUS and not colder_k:
            return Shortfall()
        unsure_v = min(UNSURE_VOLTAGE_SHARE * abs(end.voltage_v - stop.voltage_v), MOST_UNSURE_V)
        end, in_warm, eased = (each._replace(celsius=ROOM_CELSIUS) for each in (end, stop, eased))
        further = eased._replace(voltage_v=eased.voltage_v - way * unsure_v)
        *positions, of_end = self.curve.positions(self.cell, [eased, further, in_warm, stop, end])
        beyond, at_most, loaded, in_cold = (
            max(float(way * (position - of_end)) / max(self.soh, LEAST_SOH), 0.0)
            for position in positions
        )
        if self.guessed and unsure_v:  # only the slope at the stop was seen
            straight_on = (at_most - beyond) * way * (end.voltage_v - stop.voltage_v) / unsure_v
            at_most = max(at_most, MOST_OF_STRAIGHT_LINE[way] * straight_on)
        blunted = 1 + (min(eased.lagged_c_rate, 0.0) / BLUNTING_C_RATE) ** 2 if way == -1 else 1.0
        if not (at_most <= LONGEST_EXTRAPOLATION / blunted and in_cold <= MOST_STRAIN):
            return None
        load = min(max(abs(stop.lagged_c_rate) / STRANDING_C_RATE, 0.1), 1.0) if way == -1 else 1.0
        stranded = STRANDED_PER_K[way] * colder_k * load**STRANDING_POWER
        cold = math.hypot(in_cold - loaded, stranded)  # they overlap in part
        misjudged = GUESSED_COLD_SD * cold if math.isnan(sweep_celsius) else 0.0
        strain = max(loaded - beyond, 0.0)
        return Shortfall(
            guess=EXTRAPOLATED_SHARE * beyond + strain,
            sd=math.hypot(EXTRAPOLATION_SD * beyond, STRAIN_SD * strain),
            noise=math.hypot((at_most - beyond) / 2, misjudged),
            cold=cold,
        )

"""How batteries are used. A duty plans one day; what is left of the day is rest."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cellgauge.samples import Floats
from cellgauge.simulator.chemistry import Chemistry
from cellgauge.simulator.steps import Limits, Step, charge, discharge, rest
from cellgauge.units import HOUR_S


@dataclass(frozen=True)
class Today:
    number: int
    hours: Floats
    chemistry: Chemistry
    random: np.random.Generator

    def wander(self, every_s: float) -> Floats:
        """A value between 0 and 1 that moves smoothly to a new level this often."""
        knots_h = np.arange(0.0, 24 + every_s / HOUR_S, every_s / HOUR_S)
        return np.interp(self.hours, knots_h, self.random.random(len(knots_h)))

    def bursts(self, lasting_s: float, share: float) -> Floats:
        """A level of up to 1 for this share of the time, and otherwise 0."""
        block = (self.hours * HOUR_S / lasting_s).astype(int)
        chance, level = self.random.random((2, block[-1] + 1))
        return np.where(chance < share, 0.3 + 0.7 * level, 0.0)[block]


class Duty(Protocol):
    def plan(self, today: Today) -> list[Step]: ...


@dataclass(frozen=True)
class Lab:
    """Whole cycles at steady currents."""

    charge_c: float = 0.5
    discharge_c: float = 0.5
    cycles_per_day: int = 1
    pulse_days: tuple[int, ...] = ()
    """On these days a hard pulse ends each discharge, with `pulse_at_soc` left."""
    pulse_c: float = 6.0
    pulse_at_soc: float = 0.25

    def plan(self, today: Today) -> list[Step]:
        v_min, v_max = today.chemistry.v_min, today.chemistry.v_max
        down = [discharge(self.discharge_c, v_min)]
        if today.number in self.pulse_days:
            steady = discharge(self.discharge_c, v_min, self.pulse_at_soc)
            down = [steady, discharge(self.pulse_c, v_min)]
        cycle = [rest(HOUR_S / 2), charge(self.charge_c, v_max), rest(HOUR_S / 2), *down]
        return cycle * self.cycles_per_day


@dataclass(frozen=True)
class Partial:
    """Steady cycles that never reach empty. They reach full only if `top_soc` is 1."""

    bottom_soc: float = 0.3
    top_soc: float = 1.0
    rate_c: float = 0.3

    def plan(self, today: Today) -> list[Step]:
        bottom_soc = self.bottom_soc + today.random.uniform(0.0, 0.15)
        return [
            rest(HOUR_S),
            charge(self.rate_c, today.chemistry.v_max, until_soc=self.top_soc),
            rest(today.random.uniform(0.5, 3.0) * HOUR_S),
            discharge(self.rate_c, today.chemistry.v_min, bottom_soc),
        ]


@dataclass(frozen=True)
class Solar:
    """A house: bulk, absorption and float by day, and an inverter that stops at a low voltage."""

    sun_c: float = 0.25
    """The panels' current at noon under a clear sky."""
    load_c: float = 0.03
    """The mean load over the day."""
    dull_share: float = 0.3
    """The share of the days that are dull."""
    absorption_s: float = HOUR_S

    def plan(self, today: Today) -> list[Step]:
        volts, hours = today.chemistry, today.hours
        clouds = np.clip(2.2 * today.wander(900.0) - today.random.uniform(-0.8, 0.5), 0.15, 1.0)
        sky = 0.15 if today.random.random() < self.dull_share else 1.0
        sun_c = self.sun_c * sky * clouds * np.maximum(np.sin((hours - 6) / 12 * np.pi), 0.0)
        evening = np.exp(-(((hours - 19.5) / 2) ** 2))
        load_c = self.load_c * (0.55 + 1.3 * evening + 5 * today.bursts(600.0, 0.08))
        stop_v = volts.inverter_stop_v
        absorb = Limits(hold_v=volts.absorption_v, stop_v=stop_v, hold_s=self.absorption_s)
        floating = Limits(hold_v=volts.float_v, stop_v=stop_v)
        return [Step(sun_c, load_c, absorb), Step(sun_c, load_c, floating)]


@dataclass(frozen=True)
class Drive:
    """Two trips with regenerative braking, and a charge in the evening."""

    depth: tuple[float, float] = (0.3, 0.8)
    """A day's driving takes between these shares of nominal, or ends at the cut-off."""
    mean_c: float = 0.45
    charge_c: float = 0.3

    def plan(self, today: Today) -> list[Step]:
        volts = today.chemistry
        pedal = today.random.normal(0.0, 0.8, len(today.hours)) + 2 * today.wander(600.0)
        demand_c = self.mean_c * np.where(today.bursts(60.0, 0.12) > 0, 0.03, pedal / 0.88)
        braking_c, motor_c = np.maximum(-demand_c, 0.0), np.maximum(demand_c, 0.0)
        trip_s = today.random.uniform(*self.depth) / self.mean_c / 2 * HOUR_S
        trip = Step(braking_c, motor_c, Limits(-1.0, volts.v_max, volts.v_min), trip_s)
        home = [rest(HOUR_S / 2), charge(self.charge_c, volts.v_max)]
        return [rest(until_hour=7), trip, rest(until_hour=14), trip, *home]


@dataclass(frozen=True)
class Forklift:
    """A shift of hard lifts, a fast charge over lunch, and a whole one after work."""

    lift_c: float = 0.8
    charge_c: float = 0.4

    def plan(self, today: Today) -> list[Step]:
        volts = today.chemistry
        load_c = 0.02 + self.lift_c * today.bursts(60.0, today.random.uniform(0.12, 0.3))
        limits = Limits(-1.0, stop_v=volts.v_min)
        return [
            rest(until_hour=6),
            Step(load_c=load_c, limits=limits, until_hour=11),
            charge(self.charge_c, volts.v_max, until_hour=11.5),
            Step(load_c=load_c, limits=limits, until_hour=15),
            rest(HOUR_S / 4),
            charge(self.charge_c, volts.v_max),
        ]


@dataclass(frozen=True)
class Standby:
    """Kept full on float, and now and then tested to empty."""

    test_every_days: int = 7
    rate_c: float = 0.2

    def plan(self, today: Today) -> list[Step]:
        volts = today.chemistry
        floating = Step(self.rate_c, 0.002, Limits(hold_v=volts.float_v))
        if today.number % self.test_every_days:
            return [floating]
        fill, test = charge(self.rate_c, volts.v_max), discharge(self.rate_c, volts.v_min)
        return [fill, rest(HOUR_S / 2), test, rest(HOUR_S / 2), fill, floating]

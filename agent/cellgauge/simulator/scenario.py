"""A pack, a duty, the weather and the sensors, run day by day."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import count, islice
from typing import TypeVar

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.samples import Floats, Samples
from cellgauge.simulator.duties import Duty, Solar, Today
from cellgauge.simulator.events import (
    ColdSpell,
    Event,
    Frozen,
    ParallelOff,
    Replacement,
    Spell,
    Swap,
)
from cellgauge.simulator.pack import Pack, RunningPack, Trace
from cellgauge.simulator.sensors import Meter, Sensors
from cellgauge.simulator.steps import rest
from cellgauge.simulator.truth import Truth, examine
from cellgauge.units import DAY_S, HOUR_S

Kind = TypeVar("Kind", bound=Spell)
WARMEST_HOUR = 15.0


@dataclass(frozen=True)
class Day:
    number: int
    samples: Samples = field(repr=False)
    truth: Truth
    """The truth of the named battery. Cold, a swap or a pack that is off do not change it."""
    stand_in: Truth | None
    """During a swap, the truth of the battery that the samples are from."""
    cells_current_a: Floats = field(repr=False)
    """What really passed the cells, for each sample."""


@dataclass(frozen=True)
class Recording:
    samples: Samples = field(repr=False)
    ratings: Ratings
    days: list[Day] = field(repr=False)

    @property
    def truth(self) -> Truth:
        """The truth on the last day."""
        return self.days[-1].truth

    def day_at(self, time_s: float) -> Day:
        return next((day for day in self.days if time_s <= day.samples.time_s[-1]), self.days[-1])


@dataclass(frozen=True)
class Scenario:
    """The same scenario always gives the same samples."""

    pack: Pack = field(default_factory=Pack)
    duty: Duty = field(default_factory=Solar)
    sensors: Sensors = field(default_factory=Sensors)
    events: tuple[Event, ...] = ()
    ambient_c: float = 22.0
    daily_swing_c: float = 2.0
    seed: int = 0
    start_s: float = 0.0
    """The first midnight."""

    @property
    def ratings(self) -> Ratings:
        return self.pack.ratings

    def run(self, days: int) -> Recording:
        past = list(islice(self.days(), days))
        return Recording(Samples.join([day.samples for day in past]), self.ratings, past)

    def days(self) -> Iterator[Day]:
        """Runs day after day, without end."""
        site = _Site(self)
        return map(site.run_day, count())


class _Site:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # Separate streams, so that a fault changes neither the cells nor the weather.
        self._factory, self._weather, noise = np.random.default_rng(scenario.seed).spawn(3)
        self._meter = Meter(scenario.sensors, noise, scenario.pack.soc)
        per_day = round(DAY_S / scenario.sensors.interval_s)
        self._times_s = np.linspace(0.0, DAY_S, per_day + 1)[1:]
        self._install(scenario.pack, 0)
        self._stand_ins: dict[Swap, RunningPack] = {}
        self._idle_soc: dict[ParallelOff, Floats] = {}
        self._frozen_at: dict[Frozen, Samples] = {}

    def run_day(self, day: int) -> Day:
        for event in self._scenario.events:
            if isinstance(event, Replacement) and event.day == day:
                self._install(event.new, day)
        if self._battery.pack.fade_per_day or self._battery.pack.fade_by_day:
            self._battery.age(day - self._installed_day)
            self._truth = examine(self._battery)
        battery, stand_in = self._battery, None
        if swap := self._spell(Swap, day):
            if swap not in self._stand_ins:
                self._stand_ins[swap] = self._build(swap.other)
            battery = self._stand_ins[swap]
            stand_in = examine(battery)
        trace = self._work(battery, day)
        midnight_s = self._scenario.start_s + day * DAY_S
        samples = self._meter.read(trace, battery.pack, (stand_in or self._truth).soh, midnight_s)
        self._freeze(samples)
        logged = self._scenario.sensors.logs_cut_offs | ~trace.rows["cut_off"]
        current_a = trace.rows["cells_c"][logged] * battery.pack.nominal_ah
        return Day(day, samples, self._truth, stand_in, current_a)

    def _build(self, pack: Pack) -> RunningPack:
        return RunningPack(pack, self._factory, self._scenario.ambient_c)

    def _install(self, pack: Pack, day: int) -> None:
        self._battery, self._installed_day = self._build(pack), day
        self._truth = examine(self._battery)

    def _spell(self, kind: type[Kind], day: int) -> Kind | None:
        events = self._scenario.events
        return next((each for each in events if isinstance(each, kind) and each.covers(day)), None)

    def _work(self, battery: RunningPack, day: int) -> Trace:
        scenario, hours = self._scenario, self._times_s / HOUR_S
        weather = self._spell(ColdSpell, day) or scenario
        swing_c = scenario.daily_swing_c * np.cos((hours - WARMEST_HOUR) / 12 * np.pi)
        today = Today(day, hours, battery.pack.chemistry, self._weather)
        steps = [*scenario.duty.plan(today), rest()]
        off = self._spell(ParallelOff, day)
        with self._in_part(battery, off, day) if off else nullcontext():
            return battery.run(steps, self._times_s, weather.ambient_c + swing_c)

    @contextmanager
    def _in_part(self, battery: RunningPack, off: ParallelOff, day: int) -> Iterator[None]:
        """When the idle pack comes back, the two share their charge out again."""
        cells, share = battery.cells, off.share_left
        idle_soc = self._idle_soc.setdefault(off, cells["soc"].copy())
        whole = cells[["capacity", "resistance"]].copy()
        cells["capacity"] *= share
        cells["resistance"] /= share
        yield
        cells[["capacity", "resistance"]] = whole
        if not off.covers(day + 1):
            cells["soc"] = share * cells["soc"] + (1 - share) * idle_soc

    def _freeze(self, samples: Samples) -> None:
        for event in self._scenario.events:
            if not isinstance(event, Frozen):
                continue
            since_h = (samples.time_s - self._scenario.start_s) / HOUR_S - 24 * event.day
            stuck = np.flatnonzero((since_h >= event.hour) & (since_h < event.hour + event.hours))
            if not len(stuck):
                continue
            last = self._frozen_at.setdefault(event, samples[stuck[:1]])
            times_s = samples.time_s[stuck]
            samples.rows[stuck] = last.rows
            samples.rows["time_s"][stuck] = times_s
            if samples.cell_voltages_v is not None:
                samples.cell_voltages_v[stuck] = last.cell_voltages_v

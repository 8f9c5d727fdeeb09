"""Simulated batteries in service, drawn from a seed: chemistry, duty, weather, cells and faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from cellgauge.simulator import (
    LFP,
    NCA,
    NMC,
    SODIUM,
    ColdSpell,
    Drive,
    Duty,
    Forklift,
    Frozen,
    Lab,
    Pack,
    ParallelOff,
    Partial,
    Recording,
    Replacement,
    Scenario,
    Sensors,
    Solar,
    Standby,
    Swap,
)

Option = TypeVar("Option")
DAYS = 14
START_S = 1_790_035_200.0
FAULTS = (
    "offset",
    "gain",
    "dead_band",
    "frozen",
    "heater",
    "fixed_soc",
    "weak_cell",
    "unbalanced_cell",
    "parallel_off",
    "swap",
    "replacement",
)
CELL_FAULTS = ("weak_cell", "unbalanced_cell")


@dataclass(frozen=True)
class Case:
    """Clean if it has no `faults`. Cold, pulses and missing columns are no faults."""

    seed: int
    scenario: Scenario
    faults: tuple[str, ...]
    days: int = DAYS

    def run(self) -> Recording:
        return self.scenario.run(self.days)

    def __str__(self) -> str:
        scenario, pack, sensors = self.scenario, self.scenario.pack, self.scenario.sensors
        words = [
            f"{pack.chemistry.name} {pack.series}S {pack.nominal_ah:g} Ah",
            type(scenario.duty).__name__.lower(),
            f"{scenario.ambient_c:.0f} °C",
            f"cells {sensors.cells}",
            f"soc {sensors.soc}",
        ]
        if any(isinstance(event, ColdSpell) for event in scenario.events):
            words.append("cold spell")
        if isinstance(scenario.duty, Lab) and scenario.duty.pulse_days:
            words.append("pulse")
        if not sensors.temperature:
            words.append("no temperature")
        return f"{', '.join(words)}: {' + '.join(self.faults) or 'clean'}"


def draw_case(seed: int) -> Case:
    """Two in five are clean, and the rest have one fault or two."""
    random = np.random.default_rng([seed, 1])
    pack = _draw_pack(random, random.uniform(0.62, 1.02))
    spell = ColdSpell(_day(random), int(random.integers(2, 7)), ambient_c=random.uniform(-20, 0))
    scenario = Scenario(
        pack,
        _draw_duty(random),
        _draw_sensors(random),
        events=(spell,) if random.random() < 0.3 else (),
        ambient_c=_pick(random, (25.0, 25.0, 20.0, 15.0, 10.0, 5.0, 35.0)),
        seed=seed,
        start_s=START_S,
    )
    possible = [fault for fault in FAULTS if pack.series > 1 or fault not in CELL_FAULTS]
    drawn = random.choice(possible, _pick(random, (0, 0, 1, 1, 2)), replace=False)
    faults = tuple(fault for fault in FAULTS if fault in drawn)
    for fault in faults:
        scenario = _with_fault(scenario, fault, random)
    return Case(seed, scenario, faults)


def _pick(random: Generator, options: Sequence[Option]) -> Option:
    return options[random.integers(len(options))]


def _day(random: Generator) -> int:
    return int(random.integers(3, DAYS - 3))


def _draw_pack(random: Generator, health: float) -> Pack:
    chemistry = _pick(random, (LFP, LFP, LFP, NMC, NMC, NCA, SODIUM))
    return Pack(
        chemistry,
        nominal_ah=_pick(random, (5.0, 50.0, 100.0, 280.0)),
        series=_pick(random, (1, 4, 8, 16, 16, 24)),
        health=health,
        fade_per_day=random.uniform(0.0, 0.0003),
        soc=random.uniform(0.3, 0.9),
        resistance=random.uniform(0.6, 1.4),
        spread=random.uniform(0.001, 0.008),
        cut_low_v=chemistry.v_min + _pick(random, (0.0, 0.0, 0.1, 0.2)),
        bms_tapers=chemistry is not LFP or random.random() < 0.4,
    )


def _draw_duty(random: Generator) -> Duty:
    rates_c = random.uniform(0.2, 0.7), random.uniform(0.2, 1.0)
    duties = (
        Lab(*rates_c),
        Lab(*rates_c, pulse_days=(_pick(random, (_day(random), DAYS - 1)),)),
        Solar(random.uniform(0.18, 0.35), random.uniform(0.015, 0.04)),
        Solar(random.uniform(0.25, 0.4), random.uniform(0.04, 0.06), dull_share=0.15),
        Drive((0.3, random.uniform(0.5, 1.1)), random.uniform(0.3, 0.6)),
        Forklift(random.uniform(0.6, 1.2)),
        Standby(_pick(random, (4, 6, 12))),
        Partial(random.uniform(0.15, 0.5), _pick(random, (1.0, 1.0, 0.85))),
    )
    return _pick(random, duties)


def _draw_sensors(random: Generator) -> Sensors:
    return Sensors(
        interval_s=_pick(random, (30.0, 60.0)),
        noise_c=random.uniform(0.0002, 0.001),
        offset_c=random.normal(0.0, 0.0001),
        gain=random.normal(1.0, 0.002),
        temperature=random.random() < 0.7,
        cells=_pick(random, ("all", "extremes", "none")),
        soc=_pick(random, ("honest", "none")),
        logs_cut_offs=random.random() < 0.6,
    )


def _with_fault(scenario: Scenario, fault: str, random: Generator) -> Scenario:
    pack, sensors, events = scenario.pack, scenario.sensors, scenario.events
    sign, cell = _pick(random, (-1, 1)), int(random.integers(pack.series)) + 1
    match fault:
        case "offset":
            sensors = replace(sensors, offset_c=sign * random.uniform(0.003, 0.02))
        case "gain":
            sensors = replace(sensors, gain=1 + sign * random.uniform(0.01, 0.03))
        case "dead_band":
            sensors = replace(sensors, dead_band_c=random.uniform(0.01, 0.03))
        case "fixed_soc":
            sensors = replace(sensors, soc="fixed", bms_capacity=_pick(random, (1.0, 1.0, 0.4, 2)))
        case "frozen":
            events += (Frozen(_day(random), random.uniform(0, 20), random.uniform(1, 12)),)
        case "heater":
            pack = replace(pack, heater_c=random.uniform(0.04, 0.12))
            events += (ColdSpell(_day(random), 5, ambient_c=random.uniform(-15, -2)),)
        case "weak_cell":
            share = random.uniform(0.7, 0.9)
            health = min(pack.health / share, 1.02)
            pack = replace(pack, health=health, weak_cell=cell, weak_share=share)
        case "unbalanced_cell":
            share = random.uniform(0.06, 0.25)
            health = min(pack.health / (1 - share), 1.02)
            pack = replace(pack, health=health, unbalanced_cell=cell, unbalance=sign * share)
        case "parallel_off":
            events += (ParallelOff(_day(random), share_left=_pick(random, (0.5, 2 / 3, 0.75))),)
        case "swap":
            health = pack.health + (0.2 if pack.health < 0.82 else -0.2)
            events += (Swap(_day(random) - 1, 3, other=replace(pack, health=health)),)
        case "replacement":
            new = replace(pack, health=1.02, weak_cell=None, unbalanced_cell=None)
            pack = replace(pack, health=min(pack.health, 0.85))
            events += (Replacement(int(random.integers(4, 8)), new),)
    return replace(scenario, pack=pack, sensors=sensors, events=events)

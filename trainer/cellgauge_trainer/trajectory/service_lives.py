"""Simulated lives in service, where time and heat age a battery beside its cycles.

Some come from published life models of commercial cells, which `trainer/life_models/simulate.py`
runs. Others are drawn here from plain power laws, so that no one family of models is learnt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from cellgauge.errors import InputError
from cellgauge.health.trajectory.history.clock import stress
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS
from cellgauge_trainer.trajectory.lives import Life, Source, knee, log_uniform, pick

COLUMNS = ("cell_type", "life", "day", "cycles", "temperature_c", "full_share", "soh", "habit")
LIFE_YEARS = (1.5, 28.0)
KNEE_SHARE = 0.2  # of lives in service. Assumed: the published models have next to none
ACTIVATION_K = 40_000 / 8.314  # as in `Exposure.arrhenius_s`
_DAYS = np.append(np.arange(0, 3 * YEAR_DAYS, 14), np.arange(3 * YEAR_DAYS, 45 * YEAR_DAYS, 42))


@dataclass(frozen=True)
class Modelled:
    """A life from a published model, as it came: from 100% of nominal."""

    life: Life
    full_shares: Floats


def heat(temperatures_c: Floats, activation_k: float = ACTIVATION_K) -> Floats:
    return np.exp(activation_k * (1 / 298.15 - 1 / (temperatures_c + 273.15)))


def read_service_lives(path: Path) -> dict[str, list[Modelled]]:
    """By cell type. Lives that end too soon or too late to be anybody's are left out."""
    try:
        table = pd.read_csv(path, usecols=COLUMNS, dtype=dict.fromkeys(COLUMNS[1:], float))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is not a table of simulated lives ({error}): make one with "
            "`make build/service-lives.csv`"
        ) from error
    types: dict[str, list[Modelled]] = {}
    for (cell_type, _), rows in table.dropna().groupby(["cell_type", "life"]):
        modelled = _modelled(rows.sort_values("day"))
        if rows["soh"].min() <= EOL_SOH and modelled.life.life_days >= LIFE_YEARS[0] * YEAR_DAYS:
            types.setdefault(str(cell_type), []).append(modelled)
    if not types:
        raise InputError(f"no life in {path} falls to {EOL_SOH:.0%} of nominal")
    return types


def other_types(lives: Sequence[Modelled]) -> Source:
    """Cells that age in the manner of these: faster or slower, and some into a knee."""

    def draw(random: Generator) -> Life:
        life = pick(random, lives).life
        soh = new_soh(random) - (1 - life.soh) * random.lognormal(0.1, 0.2)
        return _perhaps_with_knee(random, replace(life, soh=soh))

    return draw


def simulated(random: Generator) -> Life:
    """Calendar and cycle losses as powers of their clocks, under seasons and changes of habit."""
    life_days = YEAR_DAYS * np.clip(random.lognormal(np.log(9), 0.65), *LIFE_YEARS)
    summer = np.sin(2 * np.pi * (_DAYS / YEAR_DAYS + random.random()))
    settled_day = life_days * random.uniform(0.05, 0.5) if random.random() < 0.3 else 0.0
    habits = np.where(settled_day > _DAYS, _habit(random, summer), _habit(random, summer))
    paces, temperatures_c, full_shares = habits
    cycles = _total(_DAYS, paces)
    felt = heat(temperatures_c, ACTIVATION_K * random.uniform(0.5, 2))
    felt_days = _total(_DAYS, felt * (1 + random.uniform(0, 3) * full_shares))

    # Each clock's loss, as a share of what it has cost by the end of life.
    calendar, cycling = (c / np.interp(life_days, _DAYS, c) for c in (felt_days, cycles))
    odds = np.interp(life_days, _DAYS, cycles) / 2000 * random.lognormal(0, 1)
    cycling_share = odds / (odds + life_days / YEAR_DAYS / 10)
    powers = np.minimum(random.uniform([0.42, 0.5], [1.15, 1.3]), 1)  # a straight line is common
    loss = (1 - cycling_share) * calendar ** powers[0] + cycling_share * cycling ** powers[1]
    new = new_soh(random)
    soh = new - (new - EOL_SOH) * loss
    life = _life(_DAYS, cycles, temperatures_c, full_shares, soh, settled_day)
    return _perhaps_with_knee(random, life)


def new_soh(random: Generator) -> float:
    """Makers mostly give a little more than they rate."""
    return float(np.clip(random.normal(1.01, 0.025), 0.93, 1.1))


def _habit(random: Generator, summer: Floats) -> Floats:
    """Rows of cycles a day, temperature and the share of time spent full."""
    standby = random.random() < 0.35
    pace = log_uniform(random, 0.003, 0.1) if standby else log_uniform(random, 0.1, 2.5)
    paces = pace * (1 + random.choice([0, random.uniform(0, 0.95)]) * summer)
    temperatures_c = random.uniform(10, 35) + random.choice([0, random.uniform(0, 12)]) * summer
    full_share = random.uniform(0, 1 if standby else 0.6)
    return np.array([paces, temperatures_c, np.full(len(summer), full_share)])


def _modelled(rows: pd.DataFrame) -> Modelled:
    days, cycles = (np.append(0.0, rows[name]) for name in ("day", "cycles"))
    temperatures_c, full_shares = (
        np.append(rows[name].iloc[0], rows[name]) for name in ("temperature_c", "full_share")
    )
    changes = rows["day"][rows["habit"] == rows["habit"].iloc[-1]]
    settled_day = float(changes.iloc[0]) if len(changes) < len(rows) else 0.0
    life = _life(
        days, cycles, temperatures_c, full_shares, np.append(1.0, rows["soh"]), settled_day
    )
    return Modelled(life, np.append(full_shares, full_shares[-1]))


def _life(
    days: Floats,
    cycles: Floats,
    temperatures_c: Floats,
    full_shares: Floats,
    soh: Floats,
    settled_day: float,
) -> Life:
    """With a last point far ahead, at the rates of its last years, so that any level is reached."""
    stress_days = _total(days, stress(heat(temperatures_c), full_shares))
    back_days, ahead = min(2 * YEAR_DAYS, days[-1] / 2), 200

    def carried_on(series: Floats) -> Floats:
        change = series[-1] - np.interp(days[-1] - back_days, days, series)
        return np.append(series, series[-1] + ahead * change)

    days_on, cycles, stress_days, soh = map(carried_on, (days, cycles, stress_days, soh))
    temperatures_c = np.append(temperatures_c, temperatures_c[-1])
    return Life(days_on, cycles, stress_days, soh, temperatures_c, settled_day)


def _total(days: Floats, rates: Floats) -> Floats:
    return np.append(0.0, np.cumsum(rates[1:] * np.diff(days)))


def _perhaps_with_knee(random: Generator, life: Life) -> Life:
    """One that would have cost some more per cent by the end, and so brings the end nearer."""
    if random.random() >= KNEE_SHARE:
        return life
    extra_soh = random.uniform(0.03, 0.25) * knee(random, life.days / life.life_days)
    return replace(life, soh=life.soh - extra_soh)

"""Scores the forecast on simulated lives in service. It shows behaviour, never accuracy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from numpy.random import Generator

from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.features.phases import Exposure
from cellgauge.health.observation import CapacityReading, Observation
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.health.trajectory.history.bins import LEAST_BINS
from cellgauge.health.trajectory.history.trend import read_trend
from cellgauge.models.bundle import Bundle, load_bundle
from cellgauge.results import TrajectoryResult
from cellgauge.samples import Floats
from cellgauge.units import DAY_S
from cellgauge_trainer.trajectory import history_examples
from cellgauge_trainer.trajectory.baselines import straight_line
from cellgauge_trainer.trajectory.curves import FadeCurve
from cellgauge_trainer.trajectory.lives import log_uniform
from cellgauge_trainer.trajectory.runs import NO_SWEEP, published
from cellgauge_trainer.trajectory.service_lives import Modelled, heat, new_soh, read_service_lives
from cellgauge_trainer.trajectory.tables import Table, Value

SEEN_SHARE = 0.4
CLOSE = 0.2


@dataclass(frozen=True)
class Watch:
    """How often a capacity comes, and what it is said to be good to."""

    every_days: float
    sd_soh: tuple[float, float]


WATCHES = {
    "A whole cycle counted each month": Watch(30, history_examples.COUNTED_SD_SOH),
    "Two counts a year": Watch(182, history_examples.COUNTED_SD_SOH),
    "A partial estimate each week": Watch(7, history_examples.PARTIAL_SD_SOH),
}


def score_file(path: Path, profile: str | None, patterns: Sequence[str], seed: int) -> Table:
    types, lives = read_service_lives(path), []
    for name, own in types.items():
        if any(fnmatchcase(name, pattern) for pattern in patterns):
            lives += own
    if not lives:
        raise InputError(f"no cell type matches --type: {path} has {', '.join(types)}")
    return score_service(lives, load_bundle(profile) if profile else None, seed)


def score_service(lives: Sequence[Modelled], bundle: Bundle | None = None, seed: int = 0) -> Table:
    """Lives whose habit changes after the forecast are left out: it promises nothing for them."""
    lives = [one for one in lives if one.life.settled_day < SEEN_SHARE * one.life.life_days]
    rows: list[list[Value]] = []
    for name, watch in WATCHES.items():
        random = np.random.default_rng(seed)
        found = np.array([_forecast(one, watch, bundle, random) for one in lives]).reshape(-1, 4)
        answered = found[np.isfinite(found[:, 1])]
        if not answered.size:
            rows.append([name, 0, *[None] * 7])
            continue
        low, end, high, line = answered.T
        shares = [np.abs(end - 1) <= CLOSE, (low <= 1) & (high >= 1), high < 2]
        errors = [np.mean(np.abs(end - 1)), np.mean(np.abs(line - 1))]
        figures = [
            *errors,
            *(share.mean() for share in shares),
            np.median(high),
            np.mean(high - low),
        ]
        rows.append([name, len(answered), *(100 * float(figure) for figure in figures)])
    columns = [
        "Capacities", "Forecasts", "Life error, %", "A straight line", "Within 20%, %",
        "In the band, %", "Far end under 2 lives, %", "Median far end, %", "Band, % of life",
    ]  # fmt: skip
    return Table(f"{len(lives)} simulated lives, seen to {SEEN_SHARE:.0%} of life.", columns, rows)


def _forecast(modelled: Modelled, watch: Watch, bundle: Bundle | None, random: Generator) -> Floats:
    """The band's ends and middle, and a straight line's end, as shares of the true life."""
    life = replace(modelled.life, soh=modelled.life.soh + new_soh(random) - 1)
    seen_days = SEEN_SHARE * life.life_days
    days = np.linspace(0, seen_days, round(seen_days / watch.every_days) + 1)
    sd_soh = log_uniform(random, *watch.sd_soh)
    soh = np.interp(days, life.days, life.soh) + history_examples.errors(
        random, life, days, sd_soh, 1.0
    )

    # The results before the last would change nothing in it, and take most of the time.
    state, ratings = TrajectoryState(), Ratings(nominal_ah=1.0)
    tracker = TrajectoryTracker(ratings, bundle, state)
    for observation in _observations(modelled, days, soh, sd_soh):
        tracker.learn(observation)
    level = None
    if len(state.history) >= LEAST_BINS:
        trend = read_trend(state.history, 1.0)
        level = CapacityReading(trend.level_soh, trend.level_sd_soh)
    result = tracker.forecast(published(observation, level, 1.0))[0]
    assert isinstance(result, TrajectoryResult)
    left = [result.remaining_days_low, result.remaining_days, result.remaining_days_high]
    line_days = straight_line(FadeCurve("", days, soh, 1.0), seen_days, [])
    return np.append(seen_days + np.array(left, float), line_days) / life.life_days


def _observations(
    modelled: Modelled, days: Floats, soh: Floats, sd_soh: float
) -> Iterator[Observation]:
    life = modelled.life
    assert life.temperatures_c is not None

    def total_s(rates: Floats) -> list[float]:
        totals = np.append(0.0, np.cumsum(rates[1:] * np.diff(life.days)))
        return (DAY_S * np.interp(days, life.days, totals)).tolist()

    rates = (modelled.full_shares, life.temperatures_c, heat(life.temperatures_c))
    temperatures_c = np.interp(days, life.days, life.temperatures_c).tolist()
    for age, share, temperature_c, full_s, degree_s, arrhenius_s in zip(
        life.ages(days), soh.tolist(), temperatures_c, *map(total_s, rates), strict=True
    ):
        time_s, reading = age.days * DAY_S, CapacityReading(share, sd_soh)
        sweep = replace(NO_SWEEP, end_s=time_s, temperature_c=temperature_c)
        exposure = Exposure(time_s, full_s, time_s, degree_s, arrhenius_s)
        yield Observation(sweep, age.cycles, False, reading, None, exposure=exposure)

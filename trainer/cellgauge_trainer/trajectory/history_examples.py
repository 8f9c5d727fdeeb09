"""Examples for the history networks: lives, seen as a gateway would see them.

A life is read densely or now and then, from new or from mid-life on, and with the errors of our
own capacity estimates: scatter, a bias that lasts, the seasons, and what a rest gives back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from cellgauge.health.trajectory.bands.fade_curve import LEAST_LOSS_SOH
from cellgauge.health.trajectory.extrapolation import fade_network
from cellgauge.health.trajectory.history.bins import LEAST_BINS, FadeHistory
from cellgauge.health.trajectory.history.clock import Age
from cellgauge.health.trajectory.history.trend import Trend, read_trend
from cellgauge.health.trajectory.history.wear import Pace
from cellgauge.health.trajectory.tracker import LEAST_SD_SOH
from cellgauge.samples import Floats
from cellgauge.units import EOL_SOH, YEAR_DAYS
from cellgauge_trainer.trajectory.lives import Life, Source, log_uniform

MOST_READINGS = 110  # each stands for all that came since the one before
LOOKS = 3  # forecasts asked of each history, in its later half
SOONEST_SPANS = 0.004

# What a count of a whole cycle, and an estimate from part of one, are said to be good to.
COUNTED_SD_SOH, PARTIAL_SD_SOH = (0.001, 0.01), (0.01, 0.03)
PARTIAL_SHARE = 0.35


@dataclass(frozen=True)
class HistoryExamples:
    questions: Floats
    log_spans: Floats

    @classmethod
    def join(cls, parts: Sequence["HistoryExamples"]) -> "HistoryExamples":
        questions = np.concatenate([part.questions for part in parts])
        return cls(questions, np.concatenate([part.log_spans for part in parts]))


def draw(source: Source, histories: int, random: Generator, *, service: bool) -> HistoryExamples:
    """The network's inputs, built by the agent's own code, and their true answers."""
    parts = []
    for _ in range(histories):
        parts += _examples_of(source(random), random, service)
    return HistoryExamples.join(parts)


def errors(random: Generator, life: Life, days: Floats, sd_soh: float, merged: float) -> Floats:
    """Errors for readings that claim `sd_soh`. Each reading is the mean of `merged` others."""
    partial, shares = sd_soh >= PARTIAL_SD_SOH[0], days / life.life_days
    scatter = sd_soh * (random.uniform(0.3, 1) if partial else log_uniform(random, 0.05, 1.3))
    total = random.normal(0, scatter / np.sqrt(merged), len(days))
    if partial:  # a method's bias starts near zero at the count it learnt from, and grows with age
        total += sd_soh * (random.normal(0, 0.3) + random.normal(0, 0.6) * shares)
    if partial or random.random() < 0.7:
        knots = np.linspace(0, 1.5, int(log_uniform(random, 4, 60)))
        widest = 0.01 if not life.in_service else 0.005  # seasons come on top, below
        size = sd_soh * random.uniform(0.1, 0.4) if partial else log_uniform(random, 2e-4, widest)
        total += np.interp(shares, knots, random.normal(0, size, len(knots)))
    if life.temperatures_c is not None:
        temperatures_c = np.interp(days, life.days, life.temperatures_c)
        total += random.exponential(0.0008) * (temperatures_c - np.median(life.temperatures_c))
    return total


def _examples_of(life: Life, random: Generator, service: bool) -> list[HistoryExamples]:
    if not life.in_service and random.random() < 0.4:
        life = _with_rests(random, life)
    days, merged = _reading_days(random, life)
    partial = random.random() < PARTIAL_SHARE
    sd_soh = log_uniform(random, *(PARTIAL_SD_SOH if partial else COUNTED_SD_SOH))
    readings = np.interp(days, life.days, life.soh) + errors(random, life, days, sd_soh, merged)
    sd_soh = float(np.hypot(sd_soh, LEAST_SD_SOH))

    ages = life.ages(days)
    before = ages[0] if random.random() < 0.4 else None
    # The cycles before the first capacity are counted only if the owner gave them.
    start = ages[0]._replace(cycles=0.0) if before and random.random() < 0.5 else ages[0]
    temperatures_c = _temperatures_c(random, life, days)

    looks = set(random.integers(len(days) // 2, len(days), size=LOOKS).tolist())
    history, parts = FadeHistory(), []
    for index, reading in enumerate(readings[: max(looks) + 1].tolist()):
        history.add(ages[index].since(start), reading, 1.0, sd_soh, temperatures_c[index])
        if index in looks and len(history) >= LEAST_BINS and days[index] >= life.settled_day:
            year_ago = life.ages(np.array([max(days[index] - YEAR_DAYS, days[0])]))[0]
            known = fade_network.ServiceConditions(
                ages[index].since(year_ago), _with_owners_error(random, before)
            )
            trend = read_trend(history, 1.0)
            losses = _losses(random, trend.level_soh)
            asked = fade_network.network_inputs(trend, losses, known if service else None)
            parts.append(
                HistoryExamples(asked, _log_spans(life, days[index], trend, known.use, losses))
            )
    return parts


def _log_spans(life: Life, day: float, trend: Trend, use: Age, losses_soh: Floats) -> Floats:
    """The target: the log of the wear left until each loss, in lengths of the history.

    At the pace that the agent expects, that wear gives the true day. In a life test it gives the
    true cycle.
    """
    pace, days = Pace(trend.day_cycles, use), life.reaches(trend.level_soh - losses_soh, day)
    if not life.in_service:
        cycles = np.interp(np.append(days, day), life.days, life.cycles)
        left = (cycles[:-1] - cycles[-1]) / pace.cycles_per_wear
    else:
        left = (days - day) / pace.days_per_wear
    return np.log(left / trend.span_wear + SOONEST_SPANS)


def _reading_days(random: Generator, life: Life) -> tuple[Floats, float]:
    """The days of the readings, and how many readings each stands for."""
    start = random.uniform(0, 0.85) if random.random() < 0.25 else 0.0
    room = (1.25 if random.random() < 0.92 else 1.7) - start
    span = room * (
        random.random() ** 0.7 if random.random() < 0.8 else log_uniform(random, 0.004, 1)
    )
    first_day, span_days = start * life.life_days, span * life.life_days
    first, last = life.ages(np.array([first_day, first_day + span_days]))
    offered = last.cycles - first.cycles + 1
    if life.in_service:  # a standby battery is tested a few times a year
        offered = max(offered, span_days / log_uniform(random, 30, 365))
    if random.random() < 0.35:
        offered = min(offered, log_uniform(random, LEAST_BINS, MOST_READINGS))
    count = max(int(min(offered, MOST_READINGS)), LEAST_BINS + 1)
    gaps = random.exponential(size=count) ** (1.0 if random.random() < 0.3 else 0.0)
    days = first_day + span_days * (np.cumsum(gaps) - gaps[0]) / gaps[1:].sum()
    if not life.in_service:  # no capacity is read during a pause
        days = np.interp(
            np.interp(days, days[[0, -1]], (first.cycles, last.cycles)), life.cycles, life.days
        )
    return days, max(offered / count, 1.0)


def _temperatures_c(random: Generator, life: Life, days: Floats) -> Sequence[float | None]:
    """During the readings, which warm a battery by more or less."""
    if random.random() < 0.25:
        return [None] * len(days)
    if life.temperatures_c is None:
        return random.normal(25, log_uniform(random, 0.1, 3), len(days)).tolist()
    seasons_c = np.interp(days, life.days, life.temperatures_c)
    return (seasons_c + random.normal(0, log_uniform(random, 0.1, 1), len(days))).tolist()


def _with_rests(random: Generator, life: Life) -> Life:
    """Pauses in a test, after which some capacity comes back, and goes again."""
    since = life.days / life.life_days - random.uniform(0, 1.5, (random.integers(3, 30), 1))
    fading = np.exp(-np.abs(since) / log_uniform(random, 0.005, 0.1))
    lengths = random.exponential(size=len(since))
    soh = life.soh + log_uniform(random, 0.002, 0.02) * lengths @ np.where(since >= 0, fading, 0.0)
    days = life.days + life.life_days * log_uniform(random, 1e-4, 0.05) * lengths @ (since >= 0)
    return Life(days, life.cycles, days * life.stress_days[-1] / life.days[-1], soh)


def _with_owners_error(random: Generator, age: Age | None) -> Age | None:
    """The age with a random error: the owner gives one clock, and the agent infers the other."""
    error = random.lognormal(0, 0.15)
    return age and Age(*(error * clock for clock in age))


def _losses(random: Generator, level_soh: float) -> Floats:
    """The loss to the usual threshold, a part of it, and any other."""
    to_end = level_soh - EOL_SOH if level_soh > EOL_SOH else random.uniform(0, 0.1)
    other = random.uniform(0.05, 0.4) if random.random() < 0.6 else log_uniform(random, 5e-4, 0.1)
    return np.maximum([to_end, to_end * random.random(), other], LEAST_LOSS_SOH)

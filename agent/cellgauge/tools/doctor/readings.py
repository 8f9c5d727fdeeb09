"""Judges a few seconds of one battery's samples: units, sign, rate and clock.

The service needs minutes of evidence before it raises an alert. This says "likely" from less.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.cleaning import limits
from cellgauge.features.interval import EDGE_SHARE
from cellgauge.features.phases import Faults
from cellgauge.features.polarity import JUMP_SHARE, STEADY_SHARE
from cellgauge.gaps import NEVER_A_GAP_S
from cellgauge.health import faults
from cellgauge.samples import Floats, Samples
from cellgauge.units import DAY_S, is_unix
from cellgauge.views.words import duration, figure

LIKELY_MILLIAMPERES = 2000.0  # with no rating to judge by
DRIFT_SHARE = 0.002  # of the voltage, at a steady current
DRIFT_SOC_PCT = 0.5
FEWEST_VOTES, MAJORITY = 2, 3
CLOCK_SLACK_S = 300.0


class Doubt(NamedTuple):
    code: str
    outcome: Literal["warn", "fail"]
    message: str


def describe(samples: Samples) -> str:
    text = f"{figure(samples.voltage_v[-1], 4)} V, {figure(samples.current_a[-1])} A"
    return f"{text}, every {duration(step_s)}" if (step_s := _step_s(samples)) >= 1 else text


def measured(samples: Samples) -> Samples:
    voltage_v, current_a = samples.voltage_v, samples.current_a
    return samples[np.isfinite(voltage_v + current_a) & ((voltage_v != 0) | (current_a != 0))]


def doubts(samples: Samples, ratings: Ratings, lead_s: float) -> Iterator[Doubt]:
    """`samples` are `measured`. `lead_s` is how far the last one's time lay ahead of our clock."""
    lowest_v, highest_v, highest_a = limits(
        ratings.nominal_ah, ratings.v_min, ratings.v_max, ratings.series
    )
    flowing_a = abs(samples.current_a[samples.current_a != 0])
    voltage_v = float(np.median(samples.voltage_v))
    current_a = float(np.median(flowing_a)) if len(flowing_a) else 0.0
    votes = _sign_votes(samples)
    is_reversed = votes.count(-1) >= max(FEWEST_VOTES, MAJORITY * votes.count(1))
    may_be_reversed = 1 not in votes and _drifts_against_current(samples)
    found = Faults(
        time_s=0.0,
        reversed_current=is_reversed or may_be_reversed,
        absurd_time_s=None,  # refused by the router
        absurd_voltage_v=None if lowest_v <= voltage_v <= highest_v else voltage_v,
        absurd_current_a=current_a
        if current_a > (highest_a if ratings.nominal_ah else LIKELY_MILLIAMPERES)
        else None,
    )
    for code, message in faults.describe(found, ratings).items():
        if message:
            is_weak = code == "current_reversed" and not is_reversed
            yield Doubt(code, "warn" if is_weak else "fail", message)
    if (step_s := _step_s(samples)) > NEVER_A_GAP_S:
        yield Doubt(
            "too_slow",
            "warn",
            f"sampling is too slow, at one in {duration(step_s)}: steps and resistances are lost, "
            "and capacity is coarse. Make the equipment send every 10 s",
        )
    if is_unix(samples.time_s[-1]) and abs(lead_s) > CLOCK_SLACK_S:
        side = "ahead of" if lead_s > 0 else "behind"
        yield Doubt(
            "clock",
            "warn",
            f"its times are {duration(abs(lead_s))} {side} this machine's: unless this is a "
            "replay, set the wrong clock" + ", or the source's time zone" * (abs(lead_s) < DAY_S),
        )


def _step_s(samples: Samples) -> float:
    steps_s = np.diff(samples.time_s)
    return float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 0.0


def _sign_votes(samples: Samples) -> list[int]:
    """1 for the sign and -1 against. Voltage follows a jump of current, and SOC moves its way."""
    voltage_v, current_a = samples.voltage_v, samples.current_a
    jumps_a, jumps_v = np.diff(current_a), np.diff(voltage_v)
    jumped = abs(jumps_a) > EDGE_SHARE * abs(current_a).max()
    jumped &= abs(jumps_v) > JUMP_SHARE * abs(np.median(voltage_v))
    votes = np.sign(jumps_a * jumps_v)[jumped].tolist()
    if (current_a > 0).all() or (current_a < 0).all():
        votes += FEWEST_VOTES * [np.sign(current_a[0]) * _drift(samples.soc_pct, DRIFT_SOC_PCT)]
    return votes


def _drifts_against_current(samples: Samples) -> bool:
    """Weak evidence: it also does so for a while after the current has stepped down."""
    last_a = samples.current_a[-1]
    unsteady = np.flatnonzero(abs(samples.current_a - last_a) > STEADY_SHARE * abs(last_a))
    voltage_v = samples.voltage_v[unsteady[-1] + 1 if len(unsteady) else 0 :]
    return last_a * _drift(voltage_v, DRIFT_SHARE * abs(voltage_v[-1])) < 0


def _drift(values: Floats, least: float) -> int:
    """Up, down, or 0 where the first and the last third differ too little to tell."""
    values = values[np.isfinite(values)]
    if not (third := len(values) // 3):
        return 0
    change = np.median(values[-third:]) - np.median(values[:third])
    return int(np.sign(change)) if abs(change) > least else 0

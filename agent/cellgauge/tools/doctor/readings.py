"""Judges a few seconds of one battery's samples: units, sign, rate and clock.

The service needs minutes of evidence before it raises an alert. This says "likely" from less.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from cellgauge import direction
from cellgauge.config.battery import Ratings
from cellgauge.features.cleaning import limits
from cellgauge.features.phases import Faults
from cellgauge.gaps import NEVER_A_GAP_S
from cellgauge.health import faults
from cellgauge.samples import Samples
from cellgauge.units import DAY_S, is_unix
from cellgauge.views.words import duration, figure

LIKELY_MILLIAMPERES = 2000.0  # with no rating to judge by
SAMPLE_CLOCK_SLACK_S = 300.0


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
    direction.add_samples(evidence := direction.Evidence(), samples)
    lean = direction.total_weight(evidence)
    found = Faults(
        time_s=0.0,
        reversed_current=lean < 0,
        absurd_time_s=None,  # refused by the router
        absurd_voltage_v=None if lowest_v <= voltage_v <= highest_v else voltage_v,
        absurd_current_a=current_a
        if current_a > (highest_a if ratings.nominal_ah else LIKELY_MILLIAMPERES)
        else None,
    )
    for code, message in faults.describe(found, ratings).items():
        if message:
            is_weak = code == "current_reversed" and lean > -direction.LIKELY_WEIGHT
            yield Doubt(code, "warn" if is_weak else "fail", message)
    if (step_s := _step_s(samples)) > NEVER_A_GAP_S:
        yield Doubt(
            "too_slow",
            "warn",
            f"sampling is too slow, at one in {duration(step_s)}: steps and resistances are lost, "
            "and capacity is coarse. Make the equipment send every 10 s",
        )
    if is_unix(samples.time_s[-1]) and abs(lead_s) > SAMPLE_CLOCK_SLACK_S:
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

"""A small made-up log, and ways to save it."""

import numpy as np
import pytest

from cellgauge.sources.logs import LogOptions, open_log, read_log
from cellgauge.sources.logs.summary import summarise

NATIVE = "time_s,voltage_v,current_a"
# An hour of charge, a short rest and an hour of discharge, a row a minute.
TIME_S = 60.0 * np.arange(130)
CURRENT_A = np.r_[[1.5] * 60, [0.0] * 10, [-1.25] * 60]
VOLTAGE_V = np.round(3.5 + np.cumsum(CURRENT_A) / 150 + np.arange(130) / 10_000, 4)
ROWS = list(zip(TIME_S.tolist(), VOLTAGE_V.tolist(), CURRENT_A.tolist(), strict=True))


def table(header=NATIVE, line=lambda t, v, i: f"{t:g},{v:.4f},{i:.4f}", rows=ROWS):
    return "".join(f"{text}\n" for text in (header, *(line(*row) for row in rows)))


def save(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def summary_of(folder, content, **options):
    return summarise(open_log(save(folder, content), LogOptions(**options)))


def assert_is_the_log(path, start_s=0.0, **options):
    samples = read_log(path, LogOptions(**options))
    assert samples.time_s - start_s == pytest.approx(TIME_S, abs=0.01)
    assert samples.voltage_v == pytest.approx(VOLTAGE_V)
    assert samples.current_a == pytest.approx(CURRENT_A)
    return samples


def hms(time_s):
    return f"{time_s // 3600:02.0f}:{time_s // 60 % 60:02.0f}:{time_s % 60:02.0f}"


def state(current_a, charge="C", rest="R", discharge="D"):
    return charge if current_a > 0 else discharge if current_a < 0 else rest


def cell(*steps, interval_s=10.0, cells=1, noise_v=0.0, seed=0):
    """A simulated 2 Ah cell, half full, through steps of (amperes, seconds): time, volts, amperes.

    It has a sloping resting voltage, a resistance and one relaxation.
    """
    current_a = np.concatenate([np.full(round(s / interval_s), float(a)) for a, s in steps])
    slow_v, relaxing_v = 0.0, []
    for amperes in current_a:
        slow_v += (0.02 * amperes - slow_v) * (1 - np.exp(-interval_s / 60))
        relaxing_v.append(slow_v)
    full = 0.5 + np.cumsum(current_a) * interval_s / 7200
    noise = np.random.default_rng(seed).normal(0, noise_v, len(full))
    voltage_v = cells * (3.3 + 0.8 * full + 0.03 * current_a + relaxing_v + noise)
    return interval_s * np.arange(len(full)), voltage_v.round(3), current_a


def rows_of(*columns):
    return list(zip(*(np.asarray(column).tolist() for column in columns), strict=True))

"""The pacer against a model of a broker, in simulated time."""

import math
from collections import deque

import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.service.pacing import Pacer

INTERVAL_S = StorageConfig().commit_interval_s


def simulate(published_at, window, round_trip_s=0.001, mark=0):
    """The times of the commits, and how long each message waited in the broker."""
    pacer, queue = Pacer(round_trip_s, INTERVAL_S), deque(published_at)
    pacer.mark = mark
    commits, waits, held, now, oldest_at = [], [], 0, 0.0, math.inf
    while queue:
        arrives_at = max(queue[0], now) if held < window else math.inf
        due_at = max(min(pacer.due_at(), oldest_at + INTERVAL_S), now)
        if arrives_at <= due_at:
            now, held, oldest_at = arrives_at, held + 1, min(oldest_at, arrives_at)
            waits.append(now - queue.popleft())
            pacer.received(1, now)
        else:
            pacer.acknowledged(due_at)
            commits.append(due_at)
            now, held, oldest_at = due_at + round_trip_s, 0, math.inf
    return commits, waits


@pytest.mark.parametrize("round_trip_s", [0.001, 0.2])
@pytest.mark.parametrize("window", [1, 5, 20, 100])
def test_a_backlog_drains_at_the_pace_of_the_link_whatever_the_window(window, round_trip_s):
    _, waits = simulate([0.0] * 5000, window, round_trip_s)
    assert max(waits) < 1.1 * 5000 / window * round_trip_s + 0.2


@pytest.mark.parametrize("window", [1, 20])
def test_a_small_window_delays_a_steady_stream_only_briefly(window):
    _, waits = simulate([n / 16 for n in range(5000)], window)
    assert max(waits) < 0.3


@pytest.mark.parametrize(
    "published_at",
    [
        [n / 16 for n in range(16 * 600)],
        [n // 16 for n in range(16 * 600)],
        [n / 100 for n in range(100 * 600)],
    ],
    ids=["spread", "in bursts", "fast"],
)
def test_a_wide_window_is_used_to_commit_rarely(published_at):
    commits, _ = simulate(published_at, window=10_000)
    assert len(commits) < 1.3 * 600 / INTERVAL_S


@pytest.mark.parametrize("spacing_s", [1, 2, 5])
def test_one_battery_commits_about_once_an_interval_within_a_window_of_20(spacing_s):
    commits, waits = simulate(range(0, 3600, spacing_s), window=20)
    assert len(commits) < 1.1 * 3600 / INTERVAL_S
    assert max(waits) < 0.01


@pytest.mark.parametrize("per_s", [2, 16])
def test_a_mark_above_the_window_stalls_the_stream_only_for_a_pause(per_s):
    _, waits = simulate([n / per_s for n in range(2000)], window=20, mark=100)
    assert max(waits) < 1.3


def test_a_flood_after_a_slow_stream_stalls_only_for_a_pause():
    _, waits = simulate([*range(0, 600, 5), *[600] * 1000], window=20)
    assert max(waits) < 1.5

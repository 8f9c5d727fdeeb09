"""Samples that were dated far ahead for a while leave no trace in the forecast."""

from dataclasses import replace

import pytest

from cellgauge.health.trajectory.state import TrajectoryState
from cellgauge.units import DAY_S
from tests.support.fading import NEW_YEAR_2026_S, follow, forecasts, observations, steady

OBSERVED = list(observations(*steady(200), start_s=NEW_YEAR_2026_S))


def later(observed, days):
    return [
        replace(o, sweep=replace(o.sweep, end_s=o.sweep.end_s + days * DAY_S)) for o in observed
    ]


@pytest.mark.parametrize("days", [30, 365, 3650])
@pytest.mark.parametrize("sweeps", [1, 3])
def test_a_leap_that_time_comes_back_from_is_undone(days, sweeps):
    ahead = later(OBSERVED[100 : 100 + sweeps], days)
    before, after = OBSERVED[:100], OBSERVED[100 + sweeps :]
    follow([*before, *ahead, *after], state=(found := TrajectoryState()))
    follow([*before, *after], state=(true := TrajectoryState()))
    assert (found.clock, found.duty) == (true.clock, true.duty)
    assert found.history.closed == true.history.closed and not found.before_leap


def test_a_true_pause_counts():
    found = forecasts(follow([*OBSERVED[:100], *later(OBSERVED[100:], 365)]))[-1]
    assert found.remaining_days > 1.5 * found.remaining_cycles

"""Simulated capacities, put straight to the forecast."""

from dataclasses import replace
from functools import cache

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.observation import Observation, Reading
from cellgauge.health.trajectory import TrajectoryState, TrajectoryTracker
from cellgauge.results import AlertResult, TrajectoryResult
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedLife

RATINGS = Ratings(nominal_ah=NOMINAL_AH, v_min=V_MIN, v_max=V_MAX)
DAY_S = 86_400.0


@cache
def sweeps():
    """A real kernel's charge and discharge, to carry made-up capacities."""
    extractor = Extractor(RATINGS)
    phases = extractor.feed(next(SimulatedLife(0).run()).samples) + extractor.finish()
    return tuple(next(p for p in phases if isinstance(p, kind)) for kind in (Charge, Discharge))


def observations(cycles, soh, *, noise=0.001, start_s=0.0, cycle_s=DAY_S, seed=0):
    """NaN stands for a charge that gave no capacity."""
    readings = soh + np.random.default_rng(seed).normal(0, noise, len(cycles))
    for cycle, share in zip(np.asarray(cycles, float).tolist(), readings.tolist(), strict=True):
        reading = None if np.isnan(share) else Reading(share * NOMINAL_AH, noise * NOMINAL_AH)
        sweep = replace(sweeps()[0], end_s=start_s + cycle * cycle_s)
        yield Observation(sweep, cycle, False, reading, reading)


def follow(observed, *, bundle=None, state=None, **ratings):
    rated = RATINGS.model_copy(update=ratings)
    tracker = TrajectoryTracker(rated, bundle, state or TrajectoryState())
    return [result for observation in observed for result in tracker.update(observation)]


def forecasts(results):
    return [result for result in results if isinstance(result, TrajectoryResult)]


def alerts(results):
    return [result for result in results if isinstance(result, AlertResult)]


def steady(until, life=500.0, start=1):
    """Cycles and their capacities, which fall in a straight line to 80% at `life`."""
    cycles = np.arange(start, until + 1.0)
    return cycles, 1 - 0.2 * cycles / life

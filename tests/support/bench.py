"""Logs of simulated cells, and shorthands for running them."""

from itertools import islice

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.features.extractor import Extractor
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedCell, SimulatedLife

RATINGS = Ratings(nominal_ah=NOMINAL_AH, v_min=V_MIN, v_max=V_MAX)
NINE_STEPS = tuple(
    zip(
        (0.33, 3.0, 2.9, 2.8, 2.4, 2.0, 1.8, 1.4, 0.33),
        (0.08, 0.2, 0.3, 0.4, 0.5, 0.611, 0.711, 0.811, 0.97),
        strict=True,
    )
)


def full_cycle(**cell_options):
    """From empty: rest, a full 1C charge, rest, a full 1C discharge, rest."""
    cell = SimulatedCell(**cell_options)
    cell.rest(60)
    cell.full_charge()
    cell.rest(600)
    cell.constant_current(-NOMINAL_AH)
    cell.rest(600)
    return cell.take()


def life(cycles, seed=0, life_cycles=None, **run_options):
    return list(islice(SimulatedLife(seed, life_cycles).run(**run_options), cycles))


def joined(cycles):
    return Samples.join([cycle.samples for cycle in cycles])


def changed(samples, **columns):
    rows = samples.rows.copy()
    for name, values in columns.items():
        rows[name] = values
    return Samples(rows, samples.cell_voltages_v)


def steady(current_a, duration_s, *, start_s=0.0, interval_s=10.0, from_v=3.5, to_v=3.9):
    time_s = start_s + np.arange(0, duration_s + interval_s / 2, interval_s)
    return Samples.of(
        time_s, np.linspace(from_v, to_v, len(time_s)), np.full(len(time_s), current_a)
    )


def phases(samples, kind, ratings=RATINGS):
    extractor = Extractor(ratings)
    return [p for p in extractor.feed(samples) + extractor.finish() if isinstance(p, kind)]


def results(samples, kind=None, ratings=RATINGS, bundle=None):
    monitor = Monitor("cell", ratings, bundle)
    return [r for r in monitor.feed(samples) + monitor.finish() if kind in (None, r.kind)]

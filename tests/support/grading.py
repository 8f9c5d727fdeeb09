"""Simulated cells, logs and tables for the grade's tests."""

from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor
from cellgauge.results import GradeResult
from cellgauge.samples import Samples
from cellgauge.simulator import SimulatedLife
from cellgauge_trainer.grade.classes import classify
from cellgauge_trainer.grade.options import Bounds
from cellgauge_trainer.grade.selection import ALL

SHORT, USUAL, LONG = 130, 250, 480


@cache
def cycles_of(life, count, *, full_cycles=np.inf, seed=9001):
    run = SimulatedLife(seed, life).run(full_cycles=full_cycles)
    return tuple(cycle.samples for cycle in islice(run, count))


def grades_of(cycles, profile="demo", **ratings):
    monitor = Monitor("cell", Ratings(**ratings), profile and load_bundle(str(profile)))
    return only_grades(monitor.feed(Samples.join(cycles)) + monitor.finish())


def only_grades(results):
    return [result for result in results if isinstance(result, GradeResult)]


def write_log(path, cycles):
    rows = pd.DataFrame(Samples.join(cycles).rows)
    rows[["time_s", "voltage_v", "current_a"]].to_csv(path, index=False)


def cell_table(count=90, *, signal=1.0, materials=("A",), seed=0):
    """Cells whose `delta_mean` follows their life, among indicators that are noise."""
    rng = np.random.default_rng(seed)
    quality = rng.normal(size=count)
    cells = pd.DataFrame(rng.normal(size=(count, len(ALL))), columns=ALL)
    cells["delta_mean"] = signal * quality + 0.15 * rng.normal(size=count)
    cells["material"] = cells["population"] = np.resize(materials, count)
    cells["temperature_c"], cells["charge_rate_c"] = 25.0, 1.0
    cells["cycle_life"] = 500 * np.exp(0.3 * quality)
    cells["label"] = classify(cells["cycle_life"], cells["population"], Bounds.QUANTILES)
    return cells


def write_life_folder(folder, count=30, *, signal=1.0):
    """Q(V) tables to cycle 5 of 2 Ah cells, whose early fade follows their life."""
    rng = np.random.default_rng(1)
    quality, voltages_v = rng.normal(size=count), np.linspace(4.2, 3.0, 40)
    names, curves = [f"cell{index}" for index in range(count)], []
    for name, speed in zip(names, signal * quality + 0.1 * rng.normal(size=count), strict=True):
        for cycle in range(1, 6):
            capacity_ah = 2 - 0.004 * cycle * np.exp(-0.5 * speed)
            q_ah = capacity_ah * (4.2 - voltages_v) / 1.2
            columns = {"cell": name, "cycle": cycle, "voltage_v": voltages_v}
            curves.append(pd.DataFrame(columns | {"discharge_q_ah": q_ah}))
    folder.mkdir()
    curves = pd.concat(curves)
    curves.to_parquet(folder / "qv.parquet")
    capacity = curves.groupby(["cell", "cycle"])["discharge_q_ah"].max().rename("capacity_ah")
    capacity.reset_index().to_parquet(folder / "capacity.parquet")
    ratings = {"chemistry": "simulated", "nominal_ah": 2, "v_min": 3.0, "v_max": 4.2}
    lives = {"cell": names, "cycle_life": (500 * np.exp(0.3 * quality)).round()}
    pd.DataFrame(lives | ratings).to_csv(folder / "cells.csv", index=False)
    return folder

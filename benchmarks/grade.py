"""The mixture's fitting time; and, with $CELLGAUGE_DATA, grades of held-out cells from logs.

The logs are rebuilt from `life/severson`, whose curves between the stored cycles are interpolated.
"""

import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import recall_score
from sklearn.mixture import GaussianMixture

from benchmarks.figure import Figure
from cellgauge.config.battery import Ratings
from cellgauge.health.grade.settings import model_name
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.results.grade import GRADES, GradeResult
from cellgauge.samples import Samples
from cellgauge_trainer.bundle.writer import start_bundle
from cellgauge_trainer.data.life_data import read_life_data
from cellgauge_trainer.grade.cohort import Cohort, read_cohort, table
from cellgauge_trainer.grade.mixture import fit_mixture
from cellgauge_trainer.grade.options import Bounds, Method, Relative
from cellgauge_trainer.grade.scoring import Protocol
from cellgauge_trainer.grade.shipping import train_graders, write_graders

FOLDS, DISCHARGE_A, CHARGE_A = 4, 4.4, 1.1
BY_MATERIAL = (Relative.MATERIAL, Bounds.QUANTILES)


@dataclass(frozen=True)
class Logger:
    name: str
    interval_s: float = 2.0
    noise_v: float = 0.0
    first_cycle: int = 1
    charges: bool = False


LOGGERS = (
    Logger("discharges only, 2 s"),
    Logger("with 1C charges, 10 s", interval_s=10.0, charges=True),
    Logger("1 mV of noise, 2 s", noise_v=0.001),
    Logger("every cycle counted one too low", first_cycle=2),
)


def measure() -> list[Figure]:
    folder = os.environ.get("CELLGAUGE_DATA")
    return [_mixture_time(), *(_through_logs(Path(folder, "life", "severson")) if folder else [])]


def _mixture_time() -> Figure:
    rng = np.random.default_rng(0)
    classes = rng.choice(3, 500, p=[0.16, 0.68, 0.16])
    x = rng.normal(size=(500, 9)) + 0.7 * classes[:, None]
    labels = np.where(rng.random(500) < 0.3, classes, -1)
    ours = _cpu_s(lambda: fit_mixture(x, labels, missingness=True))
    plain = _cpu_s(lambda: GaussianMixture(3, random_state=0).fit(x))
    reference = f"{1000 * plain:.0f} ms (scikit-learn, unsupervised)"
    return Figure("mixture fit, 500 cells", f"{1000 * ours:.0f} ms", reference, "1 s", ours < 1)


def _cpu_s(work: Callable[[], object]) -> float:
    work()
    start = time.process_time()
    work()
    return time.process_time() - start


def _through_logs(folder: Path) -> list[Figure]:
    cohort, curves = read_cohort(folder), read_life_data(folder).curves
    assert curves is not None
    curves_of = dict(iter(curves.groupby("cell")))
    tables = {n: table([cohort], n, *BY_MATERIAL).loc[cohort.name] for n in (5, 100)}
    by_life = cohort.cells["cycle_life"].sort_values().index
    rows = []
    for fold in range(FOLDS):
        bundle = _trained_without(cohort, held_out := by_life[fold::FOLDS])
        for cell in held_out:
            graded = {g.name: _grades(_rebuilt(curves_of[cell], g), bundle) for g in LOGGERS}
            for n, cells in tables.items():
                direct = _direct_grade(bundle, n, cells.loc[cell])
                row = {"cycle": n, "truth": GRADES[cells.at[cell, "label"]], "direct": direct}
                rows.append(row | {name: own.get(n, "none") for name, own in graded.items()})
    return [
        Figure(
            f"balanced accuracy at cycle {n}, {logger.name}",
            f"{_balanced(own, logger.name):.2f} ({(own[logger.name] == 'none').sum()} ungraded)",
            f"{_balanced(own, 'direct'):.2f} (from the curves)",
        )
        for n, own in pd.DataFrame(rows).groupby("cycle")
        for logger in LOGGERS
    ]


def _trained_without(cohort: Cohort, held_out: pd.Index) -> Bundle:
    indicators = {n: cohort.indicators[n].drop(held_out) for n in (5, 100)}
    rest = replace(cohort, cells=cohort.cells.drop(held_out), indicators=indicators)
    with tempfile.TemporaryDirectory() as name:
        start_bundle(Path(name), cohort.cell)
        trained = train_graders(rest, *BY_MATERIAL, [Method.LIFE_FOREST], Protocol(5, 1))
        write_graders(Path(name), trained)
        return Bundle(Path(name))


def _direct_grade(bundle: Bundle, checkpoint: int, cell: pd.Series) -> str:
    name = model_name("discharge", checkpoint)
    settings = bundle.manifest.models[name].settings
    probabilities = bundle.network(name)([cell[settings["indicators"]].to_numpy(float)])[0]
    return GRADES[np.argmax(probabilities / settings["population"]["shares"])]


def _rebuilt(curves: pd.DataFrame, logger: Logger) -> Samples:
    stored = curves.pivot(index="cycle", columns="voltage_v", values="discharge_q_ah").iloc[:, ::-1]
    cycles = stored.reindex(range(1, 103)).interpolate(limit_direction="both")
    voltages_v, rng = stored.columns.to_numpy(float), np.random.default_rng(0)
    parts, now_s = [], 0.0
    for q_ah in cycles.loc[logger.first_cycle :].to_numpy(float):
        q_ah = np.maximum.accumulate(q_ah.clip(0))
        sweeps = [(-DISCHARGE_A, q_ah, voltages_v)]
        if logger.charges:
            shares = np.array([0, 0.05, 0.95, 1])
            sweeps.insert(0, (CHARGE_A, shares * q_ah[-1], np.array([2.6, 3.25, 3.45, 3.6])))
        for current_a, charge_ah, curve_v in sweeps:
            at_s = 3600 * charge_ah / abs(current_a)
            time_s = np.append(np.arange(0, at_s[-1], logger.interval_s), at_s[-1])
            voltage_v = np.interp(time_s, at_s, curve_v) + rng.normal(
                0, logger.noise_v, len(time_s)
            )
            parts.append(Samples.of(now_s + time_s, voltage_v, current_a + 0 * time_s))
            now_s += time_s[-1] + (logger.interval_s if logger.charges else 4 * 3600)
    return Samples.join(parts)


def _grades(log: Samples, bundle: Bundle) -> dict[int | None, str | None]:
    monitor = Monitor("cell", Ratings(), bundle)
    results = monitor.feed(log) + monitor.finish()
    return {result.cycle: result.grade for result in results if isinstance(result, GradeResult)}


def _balanced(rows: pd.DataFrame, column: str) -> float:
    return recall_score(rows["truth"], rows[column], labels=GRADES, average="macro")

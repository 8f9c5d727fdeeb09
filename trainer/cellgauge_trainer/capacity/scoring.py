"""Scores a bundle as a user meets it: cut charges through the monitor, with the shipped files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.results import CapacityResult, MethodEstimate, Result
from cellgauge.samples import Floats, Samples
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.capacity.distortions import CLEAN, Distortion
from cellgauge_trainer.capacity.rules import RULES, cut
from cellgauge_trainer.datasets import CellLog


@dataclass(frozen=True)
class Answers:
    """One cell's labelled sweeps, in shares of nominal. An estimate is NaN where it is unknown."""

    cell: str
    true: Floats
    own: Floats
    """From each sweep alone: rows of value, low and high."""
    fused: Floats
    reasons: list[str]


@dataclass(frozen=True)
class Score:
    rmse_pct: float | None
    median_pct: float | None
    coverage: float | None
    answered: float


def run_agent(cell: CellLog, bundle: Path | None, samples: Samples | None = None) -> list[Result]:
    monitor = Monitor(cell.name, cell.ratings, Bundle(bundle) if bundle else None)
    return monitor.feed(cell.samples() if samples is None else samples) + monitor.finish()


def answer_cut(
    cell: CellLog, *, bundle: Path, rule: str, distortion: Distortion = CLEAN, seed: int = 0
) -> Answers:
    """The answers of the model named like `rule`. A charge that is missed is unanswered."""
    random = cell.random(seed)
    samples = cell.samples()
    found = find_charges(cell, samples)
    pieces = distortion(cut(samples, found, RULES[rule], random), random, cell.ratings.series)
    labelled = np.isfinite(found.capacity_ah)
    spans_s = np.array([(c.start_s, c.end_s) for c in found.charges]).reshape(-1, 2)[labelled]
    results = [r for r in run_agent(cell, bundle, pieces) if isinstance(r, CapacityResult)]
    return _answers(cell, results, rule, spans_s, found.capacity_ah[labelled])


def answer_counted(cell: CellLog) -> Answers:
    """With no model: the results after each labelled discharge of the whole log."""
    results = [r for r in run_agent(cell, None) if isinstance(r, CapacityResult)]
    discharges = [result for result in results if result.after == "discharge"]
    spans_s = np.column_stack([cell.labels.start_s, cell.labels.end_s])
    return _answers(cell, discharges, "counted_discharge", spans_s, cell.labels.capacity_ah)


def score(answers: Sequence[Answers], *, fused: bool) -> Score:
    true = np.concatenate([each.true for each in answers])
    value, low, high = np.concatenate([each.fused if fused else each.own for each in answers]).T
    known = np.isfinite(value)
    if not known.any():
        return Score(None, None, None, 0.0)
    error_pct = 100 * (value - true)[known]
    return Score(
        rmse_pct=float(np.sqrt(np.mean(error_pct**2))),
        median_pct=float(np.median(np.abs(error_pct))),
        coverage=float(np.mean(((low <= true) & (true <= high))[known])),
        answered=float(known.mean()),
    )


def _answers(
    cell: CellLog, results: list[CapacityResult], method: str, spans_s: Floats, true_ah: Floats
) -> Answers:
    nominal_ah, times_s = cell.ratings.nominal_ah, [result.time_s for result in results]
    assert nominal_ah is not None
    own, fused = np.full((2, len(true_ah), 3), np.nan)
    reasons = []
    for row, (start_s, end_s) in enumerate(spans_s):
        last = int(np.searchsorted(times_s, end_s, side="right")) - 1
        if last < 0 or times_s[last] <= start_s:
            continue
        fused[row] = _band(results[last])
        for estimate in results[last].estimates:
            if estimate.method == method:
                own[row] = _band(estimate)
                reasons += [estimate.reason] if estimate.reason else []
    return Answers(cell.name, true_ah / nominal_ah, own / nominal_ah, fused / nominal_ah, reasons)


def _band(estimate: CapacityResult | MethodEstimate) -> Floats:
    return np.array([estimate.capacity_ah, estimate.low_ah, estimate.high_ah], float)

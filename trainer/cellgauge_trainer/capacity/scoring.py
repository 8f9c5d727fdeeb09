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
from cellgauge_trainer.data.datasets import CellLog

AFRESH_CHARGES = 100  # of each cell, spread over its life


@dataclass(frozen=True)
class Answers:
    """One cell's labelled sweeps, in shares of nominal. An estimate is NaN where it is unknown."""

    cell: str
    true: Floats
    method: str
    """The one that is being scored."""
    estimates: dict[str, Floats]
    """By method: rows of value, low and high."""
    fused: Floats
    reasons: list[str]

    @property
    def own(self) -> Floats:
        return self.of(self.method)

    def of(self, method: str) -> Floats:
        return self.estimates.get(method, np.full_like(self.fused, np.nan))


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
    pieces, spans_s, true_ah = _cut_up(cell, rule, distortion, seed)
    results = [r for r in run_agent(cell, bundle, pieces) if isinstance(r, CapacityResult)]
    return _answers(cell, results, rule, spans_s, true_ah)


def answer_afresh(cell: CellLog, *, bundle: Path, rule: str, seed: int = 0) -> Answers:
    """As `answer_cut`, but each charge is the first that the agent sees of its battery."""
    pieces, spans_s, true_ah = _cut_up(cell, rule, CLEAN, seed)
    rows, models = slice(None, None, len(true_ah) // AFRESH_CHARGES + 1), Bundle(bundle)
    results = []
    for start_s, end_s in spans_s[rows]:
        monitor = Monitor(cell.name, cell.ratings, models)
        piece = pieces[slice(*np.searchsorted(pieces.time_s, [start_s, end_s + 1]))]
        found = monitor.feed(piece) + monitor.finish()
        results += [result for result in found if isinstance(result, CapacityResult)]
    return _answers(cell, results, rule, spans_s[rows], true_ah[rows])


def answer_counted(cell: CellLog) -> Answers:
    """With no model: the results after each labelled discharge of the whole log."""
    results = [r for r in run_agent(cell, None) if isinstance(r, CapacityResult)]
    discharges = [result for result in results if result.after == "discharge"]
    spans_s = np.column_stack([cell.labels.start_s, cell.labels.end_s])
    return _answers(cell, discharges, "counted_discharge", spans_s, cell.labels.capacity_ah)


def score(answers: Sequence[Answers], *, fused: bool, method: str | None = None) -> Score:
    true = np.concatenate([each.true for each in answers])
    bands = [each.fused if fused else each.of(method or each.method) for each in answers]
    value, low, high = np.concatenate(bands).T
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


def _cut_up(
    cell: CellLog, rule: str, distortion: Distortion, seed: int
) -> tuple[Samples, Floats, Floats]:
    """What the rule keeps of the log, and the span and label of each labelled charge."""
    random, samples = cell.random(seed), cell.samples()
    found = find_charges(cell, samples)
    pieces = distortion(cut(samples, found, RULES[rule], random), random, cell.ratings.series)
    labelled = np.isfinite(found.capacity_ah)
    spans_s = np.array([(c.start_s, c.end_s) for c in found.charges]).reshape(-1, 2)
    return pieces, spans_s[labelled], found.capacity_ah[labelled]


def _answers(
    cell: CellLog, results: list[CapacityResult], method: str, spans_s: Floats, true_ah: Floats
) -> Answers:
    nominal_ah, times_s = cell.ratings.nominal_ah, np.array([result.time_s for result in results])
    assert nominal_ah is not None
    fused = np.full((len(true_ah), 3), np.nan)
    estimates: dict[str, Floats] = {}
    reasons = []
    for row, (start_s, end_s) in enumerate(spans_s):
        last = int(np.searchsorted(times_s, end_s, side="right")) - 1
        if last < 0 or times_s[last] <= start_s:
            continue
        fused[row] = _band(results[last]) / nominal_ah
        for estimate in results[last].estimates:
            if estimate.method not in estimates:
                estimates[estimate.method] = np.full_like(fused, np.nan)
            estimates[estimate.method][row] = _band(estimate) / nominal_ah
            if estimate.method == method and estimate.reason:
                reasons.append(estimate.reason)
    return Answers(cell.name, true_ah / nominal_ah, method, estimates, fused, reasons)


def _band(estimate: CapacityResult | MethodEstimate) -> Floats:
    return np.array([estimate.capacity_ah, estimate.low_ah, estimate.high_ah], float)

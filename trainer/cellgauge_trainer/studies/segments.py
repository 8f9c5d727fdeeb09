"""Runs the method on a data set. Every choice is made on the training cells alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import Floats
from cellgauge_trainer.capacity.segments.learners import Learner
from cellgauge_trainer.capacity.segments.selection import (
    SHORTLIST,
    Candidate,
    Combination,
    ranked,
    screened,
)
from cellgauge_trainer.capacity.segments.table import Segments, read_segments
from cellgauge_trainer.capacity.segments.windows import choose_windows
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.parallel import Workers

SPACINGS = (5, 10, 20)
TUNING_EVERY = 10


@dataclass(frozen=True)
class Split:
    train: Segments
    test: Segments


@dataclass(frozen=True)
class StudyData:
    windows_v: list[float]
    whole: Split
    fragments: Split


@dataclass(frozen=True)
class Finding:
    """Errors are RMSE in percent of nominal, over the charges that were answered."""

    charges: str
    inputs: str
    learner: str
    segments: str
    validation_pct: float | None
    test_pct: float | None
    answered: float


def read_study_data(dataset: Dataset, seed: int, workers: Workers) -> StudyData:
    labelled = [cell for cell in dataset.cells if len(cell.labels)]
    held_out = [cell.name for cell in labelled if cell.is_test]
    if len(labelled) - len(held_out) < 2 or not held_out:
        raise InputError(
            f"{dataset.folder} has {len(labelled) - len(held_out)} labelled cells to train on and "
            f"{len(held_out)} to test on, and the segment method needs 2 and 1"
        )
    windows_v = choose_windows(dataset)
    whole, fragments = read_segments(labelled, windows_v, seed, workers)
    test = np.isin(whole.cell, held_out)
    if not screened(whole[~test]) or not np.isfinite(whole.soh[test]).any():
        raise InputError(
            f"too few labels of {dataset.folder} fall on charges that cross a window: "
            "check their start_s and end_s against the logs"
        )
    return StudyData(windows_v, *(Split(each[~test], each[test]) for each in (whole, fragments)))


def on_whole_charges(split: Split, learner: Learner, seed: int) -> Iterator[Finding]:
    """The best single segment, the best pair, and that pair taken from different charges."""
    for size, inputs in ((1, "one segment"), (2, "two segments")):
        if not (best := _best(size, learner, split.train, seed)):
            return
        yield _of_candidate(inputs, best, split)
    assert best is not None
    pair = best.combination.windows
    for spacing in SPACINGS:
        orders = Combination(pair, spacing), Combination(pair[::-1], spacing)
        for apart in ranked(orders, learner, split.train, seed)[:1]:
            yield _of_candidate(f"two, {spacing} cycles apart", apart, split)


def on_fragments(split: Split, learner: Learner, seed: int) -> Iterator[Finding]:
    """Each fragment gets the best combination that it offers, with one segment its own at least."""
    for memory, inputs in ((0, "best crossed"), (SPACINGS[-1], "with the last 20 charges")):
        train, test = split.train.remembering(memory), split.test.remembering(memory)
        soh, used = np.full(len(test.soh), np.nan), set()
        for candidate in ranked(screened(train), learner, train, seed):
            windows = candidate.combination.windows
            open_rows = np.isnan(soh) & np.isfinite(split.test.shares[:, windows]).any(axis=1)
            soh[open_rows] = candidate.answers(candidate.fit(train), test)[open_rows]
            used |= set(windows)
        segments = ",".join(str(window + 1) for window in sorted(used))
        yield Finding("fragments", inputs, learner, segments, None, *_score(soh, test))


def fine_tuned(source: Split, target: Split, learner: Learner, seed: int) -> Iterator[Finding]:
    """From another cell type, with every tenth label of this one.

    Each type has its own windows, so a segment's number stands for the same part of a charge.
    """
    few = replace(target, train=target.train.thinned(TUNING_EVERY))
    best = _best(2, learner, few.train, seed)
    if best is None or len(best.combination.examples(source.train).soh) < 2:
        raise InputError("the two data sets share no pair of segments with enough labels")
    base = best.fit(source.train)
    yield _of_candidate("10% of labels, from scratch", best, few)
    for inputs, model in (
        ("other type, untuned", base),
        ("10% of labels, fine-tuned", best.fit(few.train, base)),
    ):
        score = _score(best.answers(model, target.test), target.test)
        yield Finding("whole", inputs, learner, str(best.combination), None, *score)


def _best(size: int, learner: Learner, train: Segments, seed: int) -> Candidate | None:
    choices = [choice for choice in screened(train) if len(choice.windows) == size]
    shortlist = [each.combination for each in ranked(choices, Learner.LASSO, train, seed)]
    return next(iter(ranked(shortlist[:SHORTLIST], learner, train, seed)), None)


def _of_candidate(inputs: str, candidate: Candidate, split: Split) -> Finding:
    soh = candidate.answers(candidate.fit(split.train), split.test)
    learner, segments = candidate.regression.learner, str(candidate.combination)
    score = _score(soh, split.test)
    return Finding("whole", inputs, learner, segments, candidate.validation_pct, *score)


def _score(soh: Floats, test: Segments) -> tuple[float | None, float]:
    error = (soh - test.soh)[np.isfinite(test.soh)]
    known = np.isfinite(error)
    rmse_pct = float(100 * np.sqrt(np.mean(error[known] ** 2))) if known.any() else None
    return rmse_pct, float(known.mean())

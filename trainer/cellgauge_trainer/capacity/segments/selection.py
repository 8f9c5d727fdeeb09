"""Which segments to use: Pearson screening, then cross-validation by cell."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from sklearn.model_selection import GroupKFold

from cellgauge.samples import Floats
from cellgauge_trainer.capacity.segments.learners import LASSO_PENALTIES, Learner, Model, Regression
from cellgauge_trainer.capacity.segments.table import Segments

STRONG_CORRELATION = 0.8
FEWEST_KEPT = 4  # the best so many stay even if they correlate less
FOLDS = 4
SHORTLIST = 4  # as in the paper, LASSO ranks the combinations for the slower trees
FEWEST_ROWS, MOST_ROWS = 10, 3000  # more rows cost time and change nothing


@dataclass(frozen=True)
class Combination:
    """One or two windows, counted from 0. The second is read `spacing` charges earlier."""

    windows: tuple[int, ...]
    spacing: int = 0

    def __str__(self) -> str:
        return "+".join(str(window + 1) for window in self.windows)

    def inputs(self, segments: Segments) -> Floats:
        first, *others = self.windows
        earlier = segments.earlier(self.spacing) if self.spacing else segments.shares
        return np.column_stack([segments.shares[:, first], earlier[:, others]])

    def examples(self, segments: Segments) -> Segments:
        """The labelled charges that have these inputs."""
        inputs = self.inputs(segments)
        usable = np.isfinite(inputs).all(axis=1) & np.isfinite(segments.soh)
        examples = Segments(inputs, segments.soh, segments.cell)[usable]
        return examples[:: int(usable.sum()) // MOST_ROWS + 1]


@dataclass(frozen=True)
class Candidate:
    combination: Combination
    regression: Regression
    validation_pct: float

    def fit(self, segments: Segments, base: Model | None = None) -> Model:
        examples = self.combination.examples(segments)
        return self.regression.fit(examples.shares, examples.soh, base)

    def answers(self, model: Model, segments: Segments) -> Floats:
        """NaN where a charge lacks an input."""
        inputs = self.combination.inputs(segments)
        soh, known = np.full(len(inputs), np.nan), np.isfinite(inputs).all(axis=1)
        if known.any():
            soh[known] = model(inputs[known])
        return soh


def correlations(segments: Segments) -> Floats:
    """Pearson's r of each segment with the capacity. NaN where there is too little to tell."""
    found = np.full(segments.shares.shape[1], np.nan)
    for window, shares in enumerate(segments.shares.T):
        both = np.isfinite(shares + segments.soh)
        if both.sum() >= FEWEST_ROWS and np.ptp(shares[both]) and np.ptp(segments.soh[both]):
            found[window] = np.corrcoef(shares[both], segments.soh[both])[0, 1]
    return found


def screened(segments: Segments) -> list[Combination]:
    """Each window that follows the capacity closely, and each pair of them."""
    strength = np.nan_to_num(np.abs(correlations(segments)))
    count = max(int((strength >= STRONG_CORRELATION).sum()), FEWEST_KEPT)
    kept = sorted(int(window) for window in np.argsort(-strength)[:count] if strength[window])
    return [Combination(windows) for size in (1, 2) for windows in combinations(kept, size)]


def ranked(
    choices: Iterable[Combination], learner: Learner, segments: Segments, seed: int
) -> list[Candidate]:
    """Best first. A combination that fewer than two cells offer cannot be judged, and goes."""
    regressions = [Regression(learner, seed)]
    if learner == Learner.LASSO:
        regressions = [Regression(learner, seed, penalty) for penalty in LASSO_PENALTIES]
    candidates = []
    for combination in choices:
        examples = combination.examples(segments)
        if len(examples.soh) >= FEWEST_ROWS and len(set(examples.cell)) > 1:
            errors_pct = [_cross_validate(regression, examples) for regression in regressions]
            best = int(np.argmin(errors_pct))
            if np.isfinite(errors_pct[best]):
                candidates.append(Candidate(combination, regressions[best], errors_pct[best]))
    return sorted(candidates, key=lambda candidate: candidate.validation_pct)


def _cross_validate(regression: Regression, examples: Segments) -> float:
    inputs, soh, cell = examples.shares, examples.soh, examples.cell
    error = np.empty(len(soh))
    for seen, unseen in GroupKFold(min(FOLDS, len(set(cell)))).split(inputs, groups=cell):
        if len(seen) < FEWEST_ROWS / 2:
            return np.inf
        error[unseen] = regression.fit(inputs[seen], soh[seen])(inputs[unseen]) - soh[unseen]
    return float(100 * np.sqrt(np.mean(error**2)))

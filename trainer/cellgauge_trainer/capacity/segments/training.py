"""Fits the method to stretches of charges, and distils its learners into one int8 network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
import torch
from torch import Tensor, nn

from cellgauge.errors import InputError
from cellgauge.health.capacity.fragments.segments import (
    REMEMBERED_CHARGES,
    SegmentSettings,
    WindowChoice,
    best_choice,
    segment_input,
    within,
)
from cellgauge.samples import Floats
from cellgauge_trainer.bundle import export
from cellgauge_trainer.capacity.calibration import trained_range
from cellgauge_trainer.capacity.model import UNCALIBRATED, Model, run_singly, some_rows
from cellgauge_trainer.capacity.segments import learners
from cellgauge_trainer.capacity.segments.learners import Learner
from cellgauge_trainer.capacity.segments.selection import SHORTLIST, Candidate, ranked, screened
from cellgauge_trainer.capacity.segments.table import Segments

RANGE_MARGIN = 0.05
MOST_PAIRS = 24  # of LASSO's ranking, for the slower trees
WIDTH = 64
KEPT_IN_FLOAT = ("/layers.0/", "/layers.6/")
STEPS, FEWEST_STEPS, BATCH = 1500, 50, 256
LEARNING_RATE = 1e-2
LEAST_ERROR = 1e-4


@dataclass(frozen=True)
class Teacher:
    """A fitted combination."""

    choice: WindowChoice
    model: learners.Model

    def __call__(self, shares: Floats) -> Floats:
        return self.model(shares[:, self.choice.windows])


class Student(nn.Module):
    """Reads every window's segment, with 0 for those that are not chosen."""

    def __init__(self, inputs: Tensor, soh: Tensor) -> None:
        super().__init__()
        chosen = inputs.where(inputs > 0, torch.nan)
        centre = chosen.nanmean(0).nan_to_num()
        self.register_buffer("centre", centre)
        spread = (chosen - centre).square().nanmean(0).sqrt()
        self.register_buffer("spread", spread.nan_to_num(1.0) + 1e-6)
        self.soh_centre, self.soh_spread = float(soh.mean()), float(soh.std()) + 1e-3
        self.layers = nn.Sequential(
            *(nn.Linear(2 * len(centre), WIDTH), nn.SiLU()),
            *(nn.Linear(WIDTH, WIDTH), nn.SiLU()),
            *(nn.Linear(WIDTH, WIDTH), nn.SiLU()),
            nn.Linear(WIDTH, 1),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        chosen = (inputs > 0).float()
        standard = chosen * (inputs - self.centre) / self.spread
        return self.soh_centre + self.soh_spread * self.layers(torch.cat([standard, chosen], 1))


def fit_segments(
    seen: Sequence[Segments],
    unseen: Sequence[Segments],
    windows_v: list[float],
    *,
    seed: int,
    effort: float,
) -> Model:
    """Each table is one pass over a cell's life. `unseen` only measures what distilling costs."""
    known = Segments.join([table.remembering(REMEMBERED_CHARGES) for table in seen])
    ranking = _reachable(_best_ranking(known, seed))
    teachers = [Teacher(_as_choice(candidate), candidate.fit(known)) for candidate in ranking]
    graph, probe = _distil(teachers, known, seed, max(round(effort * STEPS), FEWEST_STEPS))
    settings = SegmentSettings(
        **UNCALIBRATED,
        windows_v=windows_v,
        shares=[_range(shares) for shares in known.shares[np.isfinite(known.soh)].T],
        choices=[teacher.choice for teacher in teachers],
    )
    used = sorted({window + 1 for choice in settings.choices for window in choice.windows})
    learner = ranking[0].regression.learner
    card = (
        "The method of Zhang et al. (doi 10.1038/s44172-025-00372-y). It reads windows "
        f"{', '.join(map(str, used))} of {len(windows_v) - 1}. A charge gets the best of "
        f"{len(teachers)} combinations of one or two segments, of which one may be up to "
        f"{REMEMBERED_CHARGES} charges old. {learner} was the best learner, and one network is "
        "distilled from its models. It answers only where `fragment` does."
    )
    errors = [_errors(teachers, graph, settings, table) for table in unseen]
    return Model(graph, settings, probe, card, "its teachers", np.hstack([[[], []], *errors]))


def _best_ranking(known: Segments, seed: int) -> list[Candidate]:
    """LASSO shortlists the combinations on which the learners compete."""
    by_lasso = ranked(screened(known), Learner.LASSO, known, seed)
    if not by_lasso:
        raise InputError("it needs two labelled cells whose charges cross the same voltage window")
    order = [candidate.combination for candidate in by_lasso]

    def shortlist_error(learner: Learner) -> float:
        return fmean(c.validation_pct for c in ranked(order[:SHORTLIST], learner, known, seed))

    singles = [combination for combination in order if len(combination.windows) == 1]
    pairs = [combination for combination in order if combination not in singles]
    return ranked(singles + pairs[:MOST_PAIRS], min(Learner, key=shortlist_error), known, seed)


def _reachable(candidates: list[Candidate]) -> list[Candidate]:
    """A pair that ranks below each of its segments alone would never be chosen."""
    kept: list[Candidate] = []
    singles: set[int] = set()
    for candidate in candidates:
        windows = candidate.combination.windows
        if not singles.issuperset(windows):
            kept.append(candidate)
        if len(windows) == 1:
            singles.update(windows)
    return kept


def _as_choice(candidate: Candidate) -> WindowChoice:
    error = max(round(candidate.validation_pct / 100, 5), LEAST_ERROR)
    return WindowChoice(windows=list(candidate.combination.windows), error=error)


def _range(shares: Floats) -> tuple[float, float]:
    if not np.isfinite(shares).any():
        return 0.0, 0.0
    return trained_range(shares, RANGE_MARGIN, relative=True)


def _distil(
    teachers: list[Teacher], known: Segments, seed: int, steps: int
) -> tuple[bytes, Floats]:
    """The int8 graph, and a typical input."""
    questions, answers = [], []
    for teacher in teachers:
        windows = teacher.choice.windows
        shares = known.shares[np.isfinite(known.shares[:, windows]).all(axis=1)]
        shares = shares[some_rows(len(shares))]
        questions.append(segment_input(shares, windows))
        answers.append(teacher(shares))
    inputs = torch.from_numpy(np.concatenate(questions)).float()
    soh = torch.from_numpy(np.concatenate(answers)).float()[:, None]
    torch.manual_seed(seed)
    student = Student(inputs, soh)
    optimizer = torch.optim.Adam(student.parameters(), fused=True)
    for step in range(steps):
        rows = torch.randint(len(soh), (BATCH,))
        optimizer.zero_grad()
        ((student(inputs[rows]) - soh[rows]) / student.soh_spread).square().mean().backward()
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - step / steps)
        optimizer.step()
    graph = export.quantize(export.to_onnx(student, inputs), keep_float=KEPT_IN_FLOAT)
    return graph, questions[0].mean(axis=0)


def _errors(
    teachers: list[Teacher], graph: bytes, settings: SegmentSettings, table: Segments
) -> Floats:
    """Of the teachers and of the student, on the combinations that the agent would choose."""
    own = replace(table, shares=within(table.shares, settings.shares))
    known = own.remembering(REMEMBERED_CHARGES)
    chosen = [
        best_choice(settings.choices, *row) for row in zip(own.shares, known.shares, strict=True)
    ]
    errors = [np.empty((2, 0))]
    for teacher in teachers:
        rows = np.array([choice is teacher.choice for choice in chosen], bool) & np.isfinite(
            own.soh
        )
        if rows.any():
            inputs = segment_input(known.shares[rows], teacher.choice.windows)
            errors.append(np.stack([teacher(inputs), run_singly(graph, inputs)]) - own.soh[rows])
    return np.hstack(errors)

"""What one battery has learnt of its cells, for others of its type, and how lessons are pooled.

Similar windows have the same errors, so forty lessons are no more precise than one. But one lesson
may have seen a part of the curve that the others have not. The pool takes the most precise lesson
in each direction, much as the largest-ellipsoid method of fusion does.
"""

import base64
import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from cellgauge.health.capacity.model import constants, priors
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.electrodes import Limits, tables
from cellgauge.health.capacity.model.fitter import SohEstimate
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.resting_curve import TEACHES_SD, Positive, RestingCurve
from cellgauge.health.capacity.model.unknowns import CELL_SIZE
from cellgauge.health.state import State
from cellgauge.samples import Floats

LARGEST_BYTES = 32_000
MOST_POOLED, LEVEL_STEPS = 12, 4
OTHER_TYPE_DISTANCE = 50.0  # the squared distance, in standard deviations, of another cell type
_CELL = np.ix_(range(CELL_SIZE), range(CELL_SIZE))


class Lesson(State):
    """What was learnt of one cell, in shares of nominal."""

    layout: Literal[1] = 1
    """The version of the layout of the cell's unknowns."""
    limits: tuple[Positive, Positive]
    discharge_c: FiniteFloat = Field(gt=0, le=10)
    hypothesis: Hypothesis

    @model_validator(mode="before")
    @classmethod
    def _from_a_profile(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("packed"), str):
            return dict(cls.unpacked(base64.b64decode(given["packed"])))
        return given

    @model_validator(mode="after")
    def _is_a_cell(self) -> Self:
        self.hypothesis.check()
        if not (self.limits[0] < self.limits[1] and 0.1 < self.level.soh < 3):
            raise ValueError("the lesson is of no possible cell")
        return self

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        """Raises ValueError for anything but a lesson: the bytes may come from a broker."""
        try:
            if len(zlib.decompressobj().decompress(packed, LARGEST_BYTES)) == LARGEST_BYTES:
                raise ValueError("it is too large to be a lesson")
            return super().unpacked(packed)
        except (zlib.error, TypeError) as error:
            raise ValueError(f"it is no lesson: {error}") from error

    def for_a_profile(self) -> dict[str, str]:
        return {"packed": base64.b64encode(self.packed()).decode()}

    @property
    def curve(self) -> CellCurve:
        limits = Limits(*self.limits)
        return CellCurve(tables(self.hypothesis.kind, limits), limits, self.discharge_c)

    @cached_property
    def level(self) -> SohEstimate:
        mean, covariance = self.hypothesis.lesson
        soh, gradient = self.curve.capacity(mean)
        return SohEstimate(soh, float(np.sqrt(gradient @ covariance @ gradient)))

    def at(self, known: SohEstimate) -> "Lesson":
        """The lesson at that level, if the level is more precise than its own.

        An iterated Kalman update.
        """
        if known.sd >= self.level.sd:
            return self
        taught, curve = self.hypothesis, self.curve
        mean, covariance = taught.lesson
        cell = mean
        for _ in range(LEVEL_STEPS):
            soh, gradient = curve.capacity(cell)
            gain = covariance @ gradient / (gradient @ covariance @ gradient + known.sd**2)
            cell = mean + gain * (known.soh - soh - gradient @ (mean - cell))
        covariance -= np.outer(gain, gradient @ covariance)
        levelled = Hypothesis.of(taught.kind, 0.0, cell, covariance, taught.cold)
        return Lesson(limits=self.limits, discharge_c=self.discharge_c, hypothesis=levelled)

    def resting_curve(self) -> RestingCurve | None:
        """None while the level is a guess."""
        if self.level.sd > TEACHES_SD / 2:
            return None
        curve = RestingCurve.of(self.curve, self.hypothesis.lesson[0], self.level.soh, None, 1.0)
        curve.unreached_sd = self.level.sd
        return curve


def pool(lessons: Iterable[Lesson]) -> Lesson | None:
    """The most precise lesson that most others agree with, improved by those.

    Order does not matter.
    """
    surest = sorted(lessons, key=lambda each: (each.level.sd, each.hypothesis.mean))[:MOST_POOLED]
    if not surest:
        return None
    groups = [[other for other in surest if _are_alike(one, other)] for one in surest]
    most = max(map(len, groups))
    first, group = next(
        pair for pair in zip(surest, groups, strict=True) if 2 * len(pair[1]) > most
    )
    mean, covariance = first.hypothesis.lesson
    for other in group:
        if other is not first and other.hypothesis.kind is first.hypothesis.kind:
            _merge_more_precise(
                mean[:CELL_SIZE], covariance[:CELL_SIZE, :CELL_SIZE], *_as_sister(other)
            )
    pooled = Hypothesis.of(first.hypothesis.kind, 0.0, mean, covariance, first.hypothesis.cold)
    return Lesson(limits=first.limits, discharge_c=first.discharge_c, hypothesis=pooled)


def _as_sister(lesson: Lesson) -> tuple[Floats, Floats]:
    """The prior that a lesson gives for another battery of its type, of any age."""
    (mean, covariance), kind = lesson.hypothesis.lesson, lesson.hypothesis.kind
    limits = Limits(*lesson.limits)
    covariance += priors.sister_covariance(constants.FITTED, kind, limits)
    covariance += priors.change(constants.FITTED, kind, limits).covariance
    return mean[:CELL_SIZE], covariance[_CELL]


def _are_alike(one: Lesson, other: Lesson) -> bool:
    """Two tables may describe one cell, if their cathodes are of one family."""
    kinds = one.hypothesis.kind, other.hypothesis.kind
    if kinds[0] is not kinds[1]:
        return bool(set(kinds[0].chemistries) & set(kinds[1].chemistries))
    (mean, covariance), (other_mean, other_covariance) = _as_sister(one), _as_sister(other)
    apart = mean - other_mean
    spread = covariance + other_covariance + 1e-10 * np.eye(CELL_SIZE)
    return bool(apart @ np.linalg.solve(spread, apart) < OTHER_TYPE_DISTANCE)


def _merge_more_precise(mean: Floats, covariance: Floats, other: Floats, of_other: Floats) -> None:
    """Updates the first estimate in place, along each axis on which the other is more precise.

    The axes are those that whiten the first covariance and diagonalise the other.
    """
    root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(mean)))
    inverse = np.linalg.inv(root)
    variances, axes = np.linalg.eigh(inverse @ of_other @ inverse.T)
    gains, back = np.clip(1 - variances, 0.0, 1.0), root @ axes
    mean += back @ (gains * (axes.T @ inverse @ (other - mean)))
    covariance -= back * gains @ back.T

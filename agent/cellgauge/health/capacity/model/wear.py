"""Why the capacity has changed: the lithium, anode and cathode that were lost."""

from typing import NamedTuple

import numpy as np

from cellgauge.features.cell_equation import RESISTANCE_KNOTS
from cellgauge.health.capacity.model.fitter import Candidate, weights
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.reading import CELL_UNKNOWNS
from cellgauge.health.capacity.model.unknowns import AMOUNTS, vector
from cellgauge.samples import Floats

TELLING = 0.8  # of the prior's variance: with more left, the windows have told next to nothing
_EVENLY = 1 / RESISTANCE_KNOTS
_RESISTANCE = vector(resistance=1.0, cathode_resistance=_EVENLY, anode_resistance=_EVENLY)


class Cause(NamedTuple):
    """Of one amount, in natural logarithms. The capacity's own loss is known from elsewhere."""

    excess: float = 0.0
    """What it has lost beyond its `typical` share of the capacity's loss."""
    typical: float = 1.0
    variance: float = 0.0
    prior_variance: float = 0.0

    def then(self, later: "Cause") -> "Cause":
        return Cause(
            self.excess + later.excess,
            later.typical,
            self.variance + later.variance,
            self.prior_variance + later.prior_variance,
        )

    @property
    def was_seen(self) -> bool:
        return self.variance < TELLING * self.prior_variance


def causes(candidates: list[Candidate], hypotheses: list[Hypothesis]) -> list[Cause]:
    """Since the lesson: of lithium, anode and cathode."""
    shares = weights(candidates)
    each = np.array([_causes(*pair) for pair in zip(candidates, hypotheses, strict=True)])
    excess, typical, variance, prior_variance = np.tensordot(shares, each, 1)
    variance += shares @ (each[:, 0] - excess) ** 2
    columns = np.array([excess, typical, variance, prior_variance]).T.tolist()
    return [Cause(*column) for column in columns]


def rise(candidate: Candidate, hypothesis: Hypothesis) -> float:
    """Of the resistance's logarithm since the lesson, without what the lesson had got wrong."""
    fit, (lesson, lesson_covariance), learnt = (
        candidate.fit,
        hypothesis.lesson,
        (CELL_UNKNOWNS, CELL_UNKNOWNS),
    )
    moved = np.linalg.solve(fit.prior_covariance[learnt], (fit.cell - lesson)[CELL_UNKNOWNS])
    return float(
        _RESISTANCE[CELL_UNKNOWNS] @ (fit.prior_covariance - lesson_covariance)[learnt] @ moved
    )


def _causes(candidate: Candidate, hypothesis: Hypothesis) -> Floats:
    fit, (lesson, lesson_covariance) = candidate.fit, hypothesis.lesson
    soh, gradient = candidate.capacity
    views = np.vstack([np.eye(len(gradient))[AMOUNTS], gradient / soh])[:, CELL_UNKNOWNS]
    learnt = CELL_UNKNOWNS, CELL_UNKNOWNS
    prior, change = fit.prior_covariance[learnt], (fit.prior_covariance - lesson_covariance)[learnt]
    expected = views @ change @ views.T
    typical = expected[:-1, -1] / expected[-1, -1]
    excesses = views[:-1] - np.outer(typical, views[-1])
    gain = np.linalg.solve(prior, change @ excesses.T).T
    prior_variance = (excesses @ change * excesses).sum(1)
    told = (gain @ (prior - fit.covariance[learnt]) * gain).sum(1)
    excess = -gain @ (fit.cell - lesson)[CELL_UNKNOWNS]
    return np.array([excess, typical, np.maximum(prior_variance - told, 0.0), prior_variance])

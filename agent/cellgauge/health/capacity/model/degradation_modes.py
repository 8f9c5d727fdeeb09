"""Why the capacity has changed: loss of lithium, of anode material and of cathode material."""

from typing import NamedTuple

import numpy as np

from cellgauge.features.cell_equation import RESISTANCE_KNOTS
from cellgauge.health.capacity.model.fitter import Candidate, weights
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.reading import OF_CELL
from cellgauge.health.capacity.model.unknowns import AMOUNTS, vector
from cellgauge.samples import Floats

# A mode counts as seen once its variance is below this share of its prior's.
OBSERVED_VARIANCE_SHARE = 0.8
_EVENLY = 1 / RESISTANCE_KNOTS
_RESISTANCE = vector(resistance=1.0, cathode_resistance=_EVENLY, anode_resistance=_EVENLY)


class ModeLoss(NamedTuple):
    """The loss of one amount, in natural logarithms.

    The capacity's own loss comes from the fusion.
    """

    excess: float = 0.0
    """The loss beyond the amount's `typical` share of the capacity's loss."""
    typical: float = 1.0
    variance: float = 0.0
    prior_variance: float = 0.0

    def followed_by(self, later: "ModeLoss") -> "ModeLoss":
        return ModeLoss(
            self.excess + later.excess,
            later.typical,
            self.variance + later.variance,
            self.prior_variance + later.prior_variance,
        )

    @property
    def was_seen(self) -> bool:
        return self.variance < OBSERVED_VARIANCE_SHARE * self.prior_variance


def mode_losses(candidates: list[Candidate], hypotheses: list[Hypothesis]) -> list[ModeLoss]:
    """The losses of lithium, anode and cathode since the lesson."""
    shares = weights(candidates)
    each = np.array([_mode_losses(*pair) for pair in zip(candidates, hypotheses, strict=True)])
    excess, typical, variance, prior_variance = np.tensordot(shares, each, 1)
    variance += shares @ (each[:, 0] - excess) ** 2
    columns = np.array([excess, typical, variance, prior_variance]).T.tolist()
    return [ModeLoss(*column) for column in columns]


def resistance_rise(candidate: Candidate, hypothesis: Hypothesis) -> float:
    """The rise of log resistance since the lesson, without the lesson's own error."""
    fit = candidate.fit
    (lesson, lesson_covariance) = hypothesis.lesson
    learnt = (OF_CELL, OF_CELL)
    moved = np.linalg.solve(fit.prior_covariance[learnt], (fit.cell - lesson)[OF_CELL])
    return float(_RESISTANCE[OF_CELL] @ (fit.prior_covariance - lesson_covariance)[learnt] @ moved)


def _mode_losses(candidate: Candidate, hypothesis: Hypothesis) -> Floats:
    fit, (lesson, lesson_covariance) = candidate.fit, hypothesis.lesson
    soh, gradient = candidate.capacity
    rows = np.vstack([np.eye(len(gradient))[AMOUNTS], gradient / soh])[:, OF_CELL]
    learnt = OF_CELL, OF_CELL
    prior, change = fit.prior_covariance[learnt], (fit.prior_covariance - lesson_covariance)[learnt]
    expected = rows @ change @ rows.T
    typical = expected[:-1, -1] / expected[-1, -1]
    excesses = rows[:-1] - np.outer(typical, rows[-1])
    gain = np.linalg.solve(prior, change @ excesses.T).T
    prior_variance = (excesses @ change * excesses).sum(1)
    explained = (gain @ (prior - fit.covariance[learnt]) * gain).sum(1)
    excess = -gain @ (fit.cell - lesson)[OF_CELL]
    return np.array([excess, typical, np.maximum(prior_variance - explained, 0.0), prior_variance])

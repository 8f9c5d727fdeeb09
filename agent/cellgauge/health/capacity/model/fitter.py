"""Fits one window under each hypothesis: those of a lesson, or all that the library offers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.model import priors
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.electrodes import (
    ELECTRODE_PAIRS,
    LFP,
    PLAIN,
    Kind,
    Limits,
    tables,
)
from cellgauge.health.capacity.model.fit import MOST_ITERATIONS, Fit, Level, fit
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.places import Curve
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.priors import Prior
from cellgauge.health.capacity.model.unknowns import FAULT_UNKNOWNS
from cellgauge.samples import Floats

STARTS = (-0.08, 0.15)  # losses of lithium: a curve has features, so a fit has several minima
FAR_STARTS = (0.0, -0.3, 0.2)  # since a lesson
LOSSES_APART = 0.07
LOSSES = LOSSES_APART * np.arange(5)
GLANCE_STEPS, SHORTLIST, HYPOTHESES_KEPT = 5, 5, 2
SAME_SOH = 0.02
LEAST_PER_LOSS = 0.3  # of nominal capacity, for all the lithium
TEMPER = 3.0  # no table is exact, so a better fit counts less than it seems to
NEGLIGIBLE = 4.0  # of unlikelihood, against the best
IMPOSSIBLE_LIMITS = 20.0
PLAIN_UNLIKELIHOOD = 10.0  # it can take any shape, so it is the last resort
LFP_ONLY_V = (3.4, 3.7)  # as v_max: any other cell would still be nearly empty
GASSING_SHARE = 0.65  # of the voltage range


class Known(NamedTuple):
    """A capacity in shares of nominal, and its standard deviation."""

    soh: float
    sd: float


class Battery(NamedTuple):
    """What its user has said of it."""

    limits: Limits
    series: int = 1
    chemistry: str | None = None

    @property
    def gasses(self) -> bool:
        return bool(np.isfinite(self.gassing_v))

    @property
    def gassing_v(self) -> float:
        """Above this, a lead-acid cell splits water with some of its charge."""
        v_min, v_max = self.limits
        looks_so = any(1.6 <= v_min / n <= 2.0 and 2.2 <= v_max / n <= 2.5 for n in (1, 3, 6))
        lead_acid = self.chemistry == "lead-acid" if self.chemistry else looks_so
        return v_min + GASSING_SHARE * (v_max - v_min) if lead_acid else np.inf


@dataclass(frozen=True)
class Candidate:
    kind: Kind
    curve: Curve
    prior: Prior
    fit: Fit
    doubt: float
    """Its unlikelihood before this window."""

    @property
    def unlikelihood(self) -> float:
        return self.doubt + self.fit.misfit / TEMPER

    @cached_property
    def capacity(self) -> tuple[float, Floats]:
        return self.curve.capacity(self.fit.cell)

    @cached_property
    def resistance(self) -> tuple[float, float]:
        """In volts per C, with its standard deviation."""
        v_per_c, gradient = self.curve.resistance(self.fit.cell)
        return v_per_c, abs(float(gradient @ self.fit.covariance @ gradient)) ** 0.5

    @property
    def v_per_c(self) -> float:
        return self.resistance[0]

    @property
    def soh(self) -> float:
        return self.capacity[0]


@dataclass(frozen=True, slots=True)
class Fitter:
    constants: Constants
    battery: Battery
    points: Points
    discharge_c: float
    faults: tuple[Floats, Floats]
    """The sensor's: their mean and covariance."""

    def search(self, lost: float = 0.0) -> list[Candidate]:
        """With nothing learnt before, and so with all the tables' own errors still in the way.

        The cell is expected to be older by what it has `lost` since it was first seen.
        """
        battery, tolerant = self.battery, self._tolerant
        glances = []
        for kind, doubt in self._kinds():
            prior = priors.first_sight(self.constants, kind, battery.limits, battery.series)
            weather = self.points.cold**2 * priors.weather(kind, battery.limits)
            fade = priors.fading(self.constants, kind)
            prior = replace(
                prior, mean=prior.mean + lost * fade, covariance=prior.covariance + weather
            )
            for loss in STARTS:
                start = prior.mean + loss * fade
                glances.append(tolerant._fit(kind, prior, start, doubt, steps=GLANCE_STEPS))
        return _distinct(tolerant.refit(_sorted(glances)[:SHORTLIST], None))

    def follow(
        self,
        hypotheses: Sequence[Hypothesis],
        widened: Floats | float = 0.0,
        loss: float | None = None,
    ) -> list[Candidate]:
        """Each fit starts where it last ended, or at that `loss` since the lesson."""
        candidates = []
        for each in hypotheses:
            mean, covariance = each.lesson
            change = priors.change(self.constants, each.kind, self.battery.limits)
            weather = (
                (self.points.cold - each.cold) ** 2 + self.points.cold * each.cold / 4
            ) * priors.weather(each.kind, self.battery.limits)
            covariance += change.covariance + weather + widened
            prior = Prior(mean, covariance, change.per_loss, weather)
            fade = priors.fading(self.constants, each.kind)
            start = each.cell if loss is None else mean + loss * fade
            candidates.append(self._fit(each.kind, prior, start, each.unlikelihood))
        return candidates

    def follow_from_afar(
        self, hypotheses: Sequence[Hypothesis], widened: Floats | float = 0.0
    ) -> list[Candidate]:
        tries = [self.follow(hypotheses, widened, loss) for loss in FAR_STARTS]
        return [best_of(each) for each in zip(*tries, strict=True)]

    def at_each_age(self, followed: Candidate) -> list[Candidate]:
        """Refits one of `follow`. Charges alone may fit many ages about as well."""
        fade, aged = priors.fading(self.constants, followed.kind), []
        for loss in LOSSES:
            prior = followed.prior.after(loss, LOSSES_APART / 2, fade)
            doubt = followed.doubt + (loss / priors.LOSS_SD) ** 2 / 2
            aged.append(self._fit(followed.kind, prior, prior.mean, doubt))
        return aged

    def follow_a_sister(self, hypothesis: Hypothesis) -> Candidate:
        """It may be of any age, and need not have aged in the way that its teacher has."""
        kind, limits = hypothesis.kind, self.battery.limits
        taught_soh, _ = self._curve(kind).capacity(hypothesis.lesson[0])
        worn = max(1 - taught_soh, 0.0) ** 2 * priors.change(self.constants, kind, limits).per_loss
        apart = priors.sister(self.constants, kind, limits) + worn
        any_age = Known(taught_soh - 1 + priors.FIRST_LOSS, priors.FIRST_LOSS_SD)
        return self.having_lost(self.follow_from_afar([hypothesis], apart), any_age)[0]

    def having_lost(self, candidates: list[Candidate], lost: Known) -> list[Candidate]:
        """Refits those of `follow`, with what is known of the capacity's loss since the lesson."""
        refitted = []
        for each in candidates:
            fade = priors.fading(self.constants, each.kind)
            per_loss = max(-float(each.capacity[1] @ fade), LEAST_PER_LOSS)
            prior = each.prior.after(lost.soh / per_loss, lost.sd / per_loss, fade)
            refitted.append(self._fit(each.kind, prior, each.fit.cell, each.doubt))
        return refitted

    def refit(self, candidates: list[Candidate], known: Known | None) -> list[Candidate]:
        return [self._fit(c.kind, c.prior, c.fit.cell, c.doubt, known) for c in candidates]

    def _fit(
        self,
        kind: Kind,
        prior: Prior,
        start: Floats,
        doubt: float,
        known: Known | None = None,
        steps: int = MOST_ITERATIONS,
    ) -> Candidate:
        curve, start = self._curve(kind), start.copy()
        start[FAULT_UNKNOWNS] = self.faults[0]
        found = fit(
            curve.electrodes,
            self.points,
            prior.with_faults(*self.faults),
            start,
            self.constants.least_noise_factor,
            Level(*known, curve.capacity) if known else None,
            steps,
        )
        return Candidate(kind, curve, prior, found, doubt)

    def _curve(self, kind: Kind) -> Curve:
        return Curve(tables(kind, self.battery.limits), self.battery.limits, self.discharge_c)

    @property
    def _tolerant(self) -> "Fitter":
        noise_factor = self.constants.first_sight_noise_factor
        return replace(self, constants=self.constants._replace(least_noise_factor=noise_factor))

    def _kinds(self) -> list[tuple[Kind, float]]:
        if chemistry := self.battery.chemistry:
            return [
                (kind, 0.0) for kind in ELECTRODE_PAIRS.values() if chemistry in kind.chemistries
            ]
        if LFP_ONLY_V[0] <= self.battery.limits.v_max <= LFP_ONLY_V[1]:
            return [(LFP, 0.0)]
        doubts = {kind: kind.unlikelihood(self.battery.limits) for kind in ELECTRODE_PAIRS.values()}
        doubts[PLAIN] = PLAIN_UNLIKELIHOOD
        return [(kind, doubt) for kind, doubt in doubts.items() if doubt < IMPOSSIBLE_LIMITS]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The likeliest first, and without those that only repeat a likelier one."""
    kept: list[Candidate] = []
    for each in _sorted(candidates):
        if not any(o.kind is each.kind and abs(o.soh - each.soh) < SAME_SOH for o in kept):
            kept.append(each)
    return kept


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.unlikelihood)


def weights(candidates: list[Candidate]) -> Floats:
    unlikelihoods = np.array([each.unlikelihood for each in candidates])
    odds = np.exp(unlikelihoods.min() - unlikelihoods)
    return odds / odds.sum()


def as_lesson(candidates: list[Candidate], points: Points) -> list[Hypothesis]:
    kept = _distinct(candidates)[:HYPOTHESES_KEPT]
    return [
        Hypothesis.of(
            c.kind, c.unlikelihood - kept[0].unlikelihood, c.fit.cell, c.fit.covariance, points.cold
        )
        for c in kept
        if c.unlikelihood < kept[0].unlikelihood + NEGLIGIBLE
    ]


def _sorted(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: each.unlikelihood)

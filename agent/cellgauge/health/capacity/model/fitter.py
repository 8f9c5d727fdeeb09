"""Fits one window under each hypothesis: those of a lesson, or all that the library offers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellgauge.health.capacity.model import priors
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.constants import Constants
from cellgauge.health.capacity.model.electrodes import (
    ELECTRODE_PAIRS,
    GENERIC,
    LFP,
    ElectrodePair,
    Limits,
    tables,
)
from cellgauge.health.capacity.model.fit import MOST_ITERATIONS, Fit, KnownLevel, fit
from cellgauge.health.capacity.model.hypotheses import Hypothesis
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.priors import Prior
from cellgauge.health.capacity.model.unknowns import FAULT_UNKNOWNS
from cellgauge.samples import Floats

START_LOSSES = (-0.08, 0.15)  # losses of lithium: a curve has features, so a fit has several minima
FAR_START_LOSSES = (0.0, -0.3, 0.2)  # since a lesson
LOSSES_APART = 0.07
LOSSES = LOSSES_APART * np.arange(5)
TRIAL_ITERATIONS, SHORTLIST, HYPOTHESES_KEPT = 5, 5, 2
SAME_SOH = 0.02
LEAST_PER_LOSS = 0.3  # of nominal capacity, for all the lithium
MISFIT_TEMPERING = 3.0  # no table is exact, so a better fit counts less than it seems to
NEGLIGIBLE_COST = 4.0  # a hypothesis that costs so much more than the best is dropped
IMPOSSIBLE_LIMITS_COST = 20.0
GENERIC_COST = 10.0  # the generic curve can take any shape, so it is the last resort
LFP_ONLY_V = (3.4, 3.7)  # as v_max: any other cell would still be nearly empty
GASSING_SHARE = 0.65  # of the voltage range


class SohEstimate(NamedTuple):
    """A capacity in shares of nominal, and its standard deviation."""

    soh: float
    sd: float


class Battery(NamedTuple):
    """What the user has configured of the battery."""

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
    """One hypothesis, fitted to one window. A cost is a negative log likelihood."""

    kind: ElectrodePair
    curve: CellCurve
    prior: Prior
    fit: Fit
    prior_cost: float
    """The cost before this window."""

    @property
    def cost(self) -> float:
        return self.prior_cost + self.fit.misfit / MISFIT_TEMPERING

    @cached_property
    def capacity(self) -> tuple[float, Floats]:
        return self.curve.capacity(self.fit.cell)

    @cached_property
    def resistance(self) -> tuple[float, float]:
        """The resistance in volts per C, and its standard deviation."""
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
    """The mean and covariance of the sensor's faults."""

    def search(self, lost: float = 0.0) -> list[Candidate]:
        """Fits every pair of electrodes, with no lesson and so with the tables' own errors.

        The prior is a cell that has `lost` so much since it was first seen.
        """
        battery, tolerant = self.battery, self._tolerant
        trials = []
        for kind, prior_cost in self._kinds():
            prior = priors.initial(self.constants, kind, battery.limits, battery.series)
            weather = self.points.cold**2 * priors.cold_covariance(kind, battery.limits)
            fade = priors.fade_direction(self.constants, kind)
            prior = replace(
                prior, mean=prior.mean + lost * fade, covariance=prior.covariance + weather
            )
            for loss in START_LOSSES:
                start = prior.mean + loss * fade
                trials.append(tolerant._fit(kind, prior, start, prior_cost, steps=TRIAL_ITERATIONS))
        return _distinct(tolerant.refit(_sorted(trials)[:SHORTLIST], None))

    def follow(
        self,
        hypotheses: Sequence[Hypothesis],
        widened: Floats | float = 0.0,
        loss: float | None = None,
    ) -> list[Candidate]:
        """Fits a lesson's hypotheses. Each starts where it last ended, or at that `loss`."""
        candidates = []
        for each in hypotheses:
            mean, covariance = each.lesson
            change = priors.change(self.constants, each.kind, self.battery.limits)
            weather = (
                (self.points.cold - each.cold) ** 2 + self.points.cold * each.cold / 4
            ) * priors.cold_covariance(each.kind, self.battery.limits)
            covariance += change.covariance + weather + widened
            prior = Prior(mean, covariance, change.per_loss, weather)
            fade = priors.fade_direction(self.constants, each.kind)
            start = each.cell if loss is None else mean + loss * fade
            candidates.append(self._fit(each.kind, prior, start, each.unlikelihood))
        return candidates

    def follow_from_many_starts(
        self, hypotheses: Sequence[Hypothesis], widened: Floats | float = 0.0
    ) -> list[Candidate]:
        tries = [self.follow(hypotheses, widened, loss) for loss in FAR_START_LOSSES]
        return [best_of(each) for each in zip(*tries, strict=True)]

    def refit_at_each_age(self, followed: Candidate) -> list[Candidate]:
        """Refits a result of `follow` at several losses. Charges alone fit many about as well."""
        fade, aged = priors.fade_direction(self.constants, followed.kind), []
        for loss in LOSSES:
            prior = followed.prior.after(loss, LOSSES_APART / 2, fade)
            prior_cost = followed.prior_cost + (loss / priors.LOSS_SD) ** 2 / 2
            aged.append(self._fit(followed.kind, prior, prior.mean, prior_cost))
        return aged

    def fit_from_sister(self, hypothesis: Hypothesis) -> Candidate:
        """Fits a teacher's hypothesis.

        This battery may have another age, and another way of ageing.
        """
        kind, limits = hypothesis.kind, self.battery.limits
        taught_soh, _ = self._curve(kind).capacity(hypothesis.lesson[0])
        worn = max(1 - taught_soh, 0.0) ** 2 * priors.change(self.constants, kind, limits).per_loss
        apart = priors.sister_covariance(self.constants, kind, limits) + worn
        any_age = SohEstimate(taught_soh - 1 + priors.FIRST_LOSS, priors.FIRST_LOSS_SD)
        return self.refit_with_loss(self.follow_from_many_starts([hypothesis], apart), any_age)[0]

    def refit_with_loss(self, candidates: list[Candidate], lost: SohEstimate) -> list[Candidate]:
        """Refits the results of `follow`, given the capacity's loss since the lesson."""
        refitted = []
        for each in candidates:
            fade = priors.fade_direction(self.constants, each.kind)
            per_loss = max(-float(each.capacity[1] @ fade), LEAST_PER_LOSS)
            prior = each.prior.after(lost.soh / per_loss, lost.sd / per_loss, fade)
            refitted.append(self._fit(each.kind, prior, each.fit.cell, each.prior_cost))
        return refitted

    def refit(self, candidates: list[Candidate], known: SohEstimate | None) -> list[Candidate]:
        return [self._fit(c.kind, c.prior, c.fit.cell, c.prior_cost, known) for c in candidates]

    def _fit(
        self,
        kind: ElectrodePair,
        prior: Prior,
        start: Floats,
        prior_cost: float,
        known: SohEstimate | None = None,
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
            KnownLevel(*known, curve.capacity) if known else None,
            steps,
        )
        return Candidate(kind, curve, prior, found, prior_cost)

    def _curve(self, kind: ElectrodePair) -> CellCurve:
        return CellCurve(tables(kind, self.battery.limits), self.battery.limits, self.discharge_c)

    @property
    def _tolerant(self) -> "Fitter":
        noise_factor = self.constants.first_sight_noise_factor
        return replace(self, constants=self.constants._replace(least_noise_factor=noise_factor))

    def _kinds(self) -> list[tuple[ElectrodePair, float]]:
        if chemistry := self.battery.chemistry:
            return [
                (kind, 0.0) for kind in ELECTRODE_PAIRS.values() if chemistry in kind.chemistries
            ]
        if LFP_ONLY_V[0] <= self.battery.limits.v_max <= LFP_ONLY_V[1]:
            return [(LFP, 0.0)]
        prior_costs = {kind: kind.cost_of(self.battery.limits) for kind in ELECTRODE_PAIRS.values()}
        prior_costs[GENERIC] = GENERIC_COST
        return [
            (kind, prior_cost)
            for kind, prior_cost in prior_costs.items()
            if prior_cost < IMPOSSIBLE_LIMITS_COST
        ]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The likeliest first, and without those that only repeat a likelier one."""
    kept: list[Candidate] = []
    for each in _sorted(candidates):
        if not any(o.kind is each.kind and abs(o.soh - each.soh) < SAME_SOH for o in kept):
            kept.append(each)
    return kept


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.cost)


def weights(candidates: list[Candidate]) -> Floats:
    costs = np.array([each.cost for each in candidates])
    odds = np.exp(costs.min() - costs)
    return odds / odds.sum()


def as_lesson(candidates: list[Candidate], points: Points) -> list[Hypothesis]:
    kept = _distinct(candidates)[:HYPOTHESES_KEPT]
    return [
        Hypothesis.of(c.kind, c.cost - kept[0].cost, c.fit.cell, c.fit.covariance, points.cold)
        for c in kept
        if c.cost < kept[0].cost + NEGLIGIBLE_COST
    ]


def _sorted(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: each.cost)

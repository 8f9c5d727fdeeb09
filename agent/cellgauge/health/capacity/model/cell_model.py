"""Learns a battery from one window, and reads each later one against that lesson.

The model errs alike on like days, so a window that brings nothing new teaches nothing: it is only
read. A window becomes the lesson if it reaches further along the curve, or if the capacity is then
known from elsewhere. One that the lesson explains far worse than the library does is a stranger's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.capacity.model import constants, priors, reading, wear
from cellgauge.health.capacity.model.cell_state import RESISTANCE_FITS, CellState
from cellgauge.health.capacity.model.electrodes import tables
from cellgauge.health.capacity.model.fitter import (
    LOSSES,
    Battery,
    Candidate,
    Fitter,
    Known,
    as_lesson,
    best_of,
)
from cellgauge.health.capacity.model.hypotheses import Hypothesis, packed
from cellgauge.health.capacity.model.places import Curve, stated_rate
from cellgauge.health.capacity.model.points import Points, recent
from cellgauge.health.capacity.model.reading import Change
from cellgauge.health.capacity.model.resting_curve import RestingCurve
from cellgauge.health.capacity.model.teacher import Teacher
from cellgauge.health.capacity.model.unknowns import LITHIUM
from cellgauge.health.capacity.model.wear import Cause
from cellgauge.results.capacity import Basis
from cellgauge.samples import Floats

FEWEST_FIT_POINTS = 3
MUCH_BROADER = 1.4
WHOLE_WINDOW_SHARE = 0.9
FURTHER = 0.06  # of nominal
ODD_NOISE, ODD_DEPARTURE = 2.0, 60.0  # times the usual noise, and as in `Fit`
STRANGER_MISFIT = 15.0  # by which the library must explain a window better
COLD_MISFIT = 8.0
OVERNIGHT_SD = 0.01  # of nominal
NOTABLY_COLDER, COLD_SD = 0.3, 0.5  # as logarithms of a resistance
MOST_REGAINED = 0.08  # of nominal, as after a long rest
ASTRAY = 0.3  # of nominal: a search that ends so far from a known level has failed
TEACHER_SURER = 0.7
NOISE_MEMORY = 0.7


@dataclass(frozen=True, slots=True)
class Survey:
    """What was made of one window."""

    fitter: Fitter
    candidates: list[Candidate]
    change: Change | None = None
    followed: Sequence[Candidate] = ()
    """The lesson's hypotheses, which gave that change."""
    level: Known | None = None
    """Where the candidates start afresh, from the library or from a teacher."""
    basis: Basis = "electrodes"
    stranger: bool = False
    """Whether it belies the lesson, or at first sight the teacher."""
    odd: bool = False
    """Whether the lesson explains it poorly."""

    @property
    def best(self) -> Candidate:
        return best_of(self.candidates)

    @property
    def misfit(self) -> float:
        return self.best.fit.misfit


class CellModel:
    def __init__(self, state: CellState, battery: Battery, teacher: Teacher | None) -> None:
        self._state, self._battery, self._teacher = state, battery, teacher

    @property
    def latest(self) -> tuple[Hypothesis, Curve] | None:
        """The likeliest hypothesis."""
        if not self._state.hypotheses:
            return None
        best, limits = self._state.hypotheses[0], self._battery.limits
        return best, Curve(tables(best.kind, limits), limits, self._state.discharge_c)

    def resume_from(self, curve: RestingCurve) -> None:
        """For a stored state that has only this."""
        state = self._state
        taught = Teacher.of_curve(curve, self._battery).hypotheses
        state.hypotheses = [hypothesis.model_copy() for hypothesis in taught]
        state.soh, state.discharge_c = curve.soh, stated_rate(curve.discharge_c)
        state.breadth, state.reach = curve.soh * (1 + curve.paired), (-np.inf, np.inf)

    def points(self, window: NDArray[np.void], nominal_ah: float, seconds: float) -> Points | None:
        """Of no more than the last so many seconds."""
        window = recent(window, nominal_ah, oldest_s=seconds if seconds > 0 else np.inf)
        points = Points.of(window, nominal_ah, self._battery.gassing_v, constants.FITTED)
        return points if len(points) >= FEWEST_FIT_POINTS else None

    def read(self, points: Points, faults: tuple[Floats, Floats]) -> Survey:
        """Against the lesson, if there is one."""
        state = self._state
        fitter = Fitter(constants.FITTED, self._battery, points, state.discharge_c, faults)
        if not state.hypotheses:
            return self._first_sight(fitter)
        candidates = fitter.follow(state.hypotheses)
        if self._is_odd(candidates):
            again = fitter.follow_from_afar(state.hypotheses)
            candidates = [best_of(pair) for pair in zip(candidates, again, strict=True)]
        change = self._change(fitter, candidates)
        return Survey(fitter, candidates, change, candidates, odd=self._is_odd(candidates))

    def reconsider(self, read: Survey, guessed: bool) -> Survey:
        """Start afresh from a stranger's window, or from one that shows much more than the lesson.

        While the level is only `guessed`, a surer teacher or a surer guess is enough.
        """
        state, fitter, change, followed = self._state, read.fitter, read.change, read.candidates
        if change is None:
            return read
        lithium = followed[0].fit.cell[LITHIUM] - state.hypotheses[0].lesson[0][LITHIUM]
        warm = not self.is_colder(fitter.points)
        grown = warm and max(change.gained, lithium / 2) > MOST_REGAINED + 3 * change.sd
        taught = bool(self._teacher and self._teacher.level_sd < TEACHER_SURER * state.teacher_sd)
        shows_more = fitter.points.breadth > MUCH_BROADER * state.breadth or (guessed and taught)
        further = guessed and self.reaches_further(read)
        if not (shows_more or further or grown or (warm and read.odd)):
            return read
        afresh = self._first_sight(fitter, 0.0 if grown else state.lost_at_lesson - change.gained)
        if grown or (warm and read.odd and _is_far_better(fitter, afresh.candidates, followed)):
            return replace(afresh, stranger=True, odd=read.odd)
        assert afresh.level
        astray = not guessed and abs(afresh.level.soh - state.soh) > ASTRAY
        if astray or not (shows_more or (further and afresh.level.sd < state.guess.sd)):
            return read
        before = Known(state.guess.soh + change.gained, state.guess.sd)
        breadth = 0.0 if taught and afresh.basis != "electrodes" else state.breadth
        level = reading.between((before, breadth), (afresh.level, fitter.points.breadth))
        return replace(
            afresh, change=change, followed=followed, level=level, stranger=False, odd=read.odd
        )

    def resistance_if_cold(self, fitter: Fitter, was_cold: bool) -> float | None:
        """Of the fitter's points, if it was cold, or if that explains them better than before."""
        best = self._state.hypotheses[:1]
        (chilled,) = fitter.follow(best, priors.ANY_COLD)
        if was_cold:
            return chilled.v_per_c
        lost = chilled.curve.capacity(best[0].lesson[0])[0] - self._state.soh
        (as_before,) = fitter.having_lost(fitter.follow(best), Known(lost, OVERNIGHT_SD))
        return chilled.v_per_c if chilled.fit.misfit + COLD_MISFIT < as_before.fit.misfit else None

    def remember(self, survey: Survey) -> None:
        """Where the fits ended, and what they say was lost."""
        state, followed = self._state, list(survey.followed)
        if not followed:
            return
        since = wear.causes(followed, state.hypotheses)
        state.causes = list(map(Cause.then, state.causes_at_lesson, since))
        if not self.is_colder(survey.fitter.points):
            state.soh = followed[0].soh
            state.rise += (state.rise_by(followed[0]) - state.rise) / RESISTANCE_FITS
        noise_factor = best_of(followed).fit.noise_factor
        state.usual_noise += (1 - NOISE_MEMORY) * (noise_factor - state.usual_noise)
        for hypothesis, candidate in zip(state.hypotheses, followed, strict=True):
            hypothesis.latest = packed(candidate.fit.cell)

    def is_colder(self, points: Points) -> bool:
        """Than the warmest lesson. The equation is then too crude to learn from."""
        return points.cold > self._state.least_cold + NOTABLY_COLDER

    def reaches_further(self, survey: Survey, by: float = FURTHER) -> bool:
        """Positions compare only under the hypothesis that the reach was measured with."""
        (fullest, emptiest), positions = self._state.reach, survey.followed[0].fit.positions
        beyond = max(fullest - positions.min(), positions.max() - emptiest)
        return bool(min(beyond, survey.fitter.points.span) > by)

    def learn(self, survey: Survey, known: Known | None, lost: Known | None = None) -> Candidate:
        """Make that window the lesson, at a `known` capacity or with so much `lost` since the last.

        Returns its likeliest candidate.
        """
        state, fitter, candidates = self._state, survey.fitter, survey.candidates
        if known:
            fitter = replace(fitter, discharge_c=stated_rate(fitter.points.discharge_c))
        if known or survey.level:
            candidates = fitter.refit(candidates, known or survey.level)
        elif lost:
            candidates = fitter.having_lost(candidates, lost)
        best = best_of(candidates)
        reach = list(best.fit.positions)
        if survey.followed:  # each hypothesis has its own zero
            moved = np.median(best.fit.positions - survey.followed[0].fit.positions)
            reach += [end + moved for end in state.reach]
            state.rise_at_lesson = state.rise_by(survey.followed[0])
        state.hypotheses, state.discharge_c = (
            as_lesson(candidates, fitter.points),
            fitter.discharge_c,
        )
        state.reach, state.causes_at_lesson = (float(min(reach)), float(max(reach))), state.causes
        gained = survey.change.gained if survey.change else 0.0
        state.soh, state.lost_at_lesson = best.soh, state.lost_at_lesson - gained
        state.guess = survey.level or Known(state.guess.soh + gained, state.guess.sd)
        state.least_cold = min(fitter.points.cold, state.least_cold if survey.followed else np.inf)
        if survey.level:
            state.teacher_sd = self._teacher.level_sd if self._teacher else 1.0
            state.breadth, state.usual_noise = (
                max(fitter.points.breadth, state.breadth * bool(survey.followed)),
                best.fit.noise_factor,
            )
        return best

    def _change(self, fitter: Fitter, followed: list[Candidate]) -> Change:
        """In partial charges alone, more resistance looks like a fuller cell of any age."""
        lessons, points = self._state.hypotheses, fitter.points
        if points.discharge_c is None and points.span < WHOLE_WINDOW_SHARE * self._state.soh:
            followed = [aged for each in followed for aged in fitter.at_each_age(each)]
            lessons = [each for each in lessons for _ in LOSSES]
        return reading.change(followed, lessons, points.cold)

    def _first_sight(self, fitter: Fitter, lost: float = 0.0) -> Survey:
        fitter = replace(fitter, discharge_c=stated_rate(fitter.points.discharge_c))
        candidates, cold = fitter.search(lost), fitter.points.cold
        own, teacher = (
            Survey(fitter, candidates, level=reading.level(candidates, cold)),
            self._teacher,
        )
        if teacher is None:
            return own
        as_sister = replace(fitter, discharge_c=teacher.discharge_c)
        sisters = list(map(as_sister.follow_a_sister, teacher.hypotheses))
        if _is_far_better(fitter, candidates, sisters):
            return replace(own, stranger=True)
        if not fitter.points.has_temperature:
            cold = _unseen_cold(sisters[0], teacher.hypotheses[0])
        level = reading.level(sisters, cold)
        assert own.level
        if teacher.level_sd > TEACHER_SURER * own.level.sd:
            return own
        return Survey(as_sister, sisters, level=level, basis=teacher.basis)

    def _is_odd(self, candidates: list[Candidate]) -> bool:
        fit = best_of(candidates).fit
        noisy = fit.noise_factor > ODD_NOISE * self._state.usual_noise
        return noisy or fit.departure > ODD_DEPARTURE


def _unseen_cold(sister: Candidate, taught: Hypothesis) -> float:
    """More resistance than the teacher's may be the cold, as far as the teacher knew its own."""
    v_per_c, gradient = sister.curve.resistance(sister.prior.mean)
    doubt = float(gradient @ taught.lesson[1] @ gradient) / v_per_c**2
    return math.log(max(sister.v_per_c / v_per_c, 1.0)) * COLD_SD**2 / (COLD_SD**2 + doubt)


def _is_far_better(fitter: Fitter, searched: list[Candidate], followed: list[Candidate]) -> bool:
    """Under the errors that a lesson's fit has."""
    (best,) = fitter.refit(searched[:1], None)
    return best.fit.misfit + STRANGER_MISFIT < best_of(followed).fit.misfit

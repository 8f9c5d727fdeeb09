"""Learns a cell from one window, and reads each later window against that lesson.

The model makes the same errors on similar days. So a window that brings nothing new is only read,
and teaches nothing. A window becomes the lesson if it reaches further along the curve, or if the
capacity is known from elsewhere at that time.

If the library of electrodes explains a window far better than the lesson does, the window is
another battery's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from numpy.typing import NDArray

from cellgauge.health.capacity.model import constants, degradation_modes, priors, reading
from cellgauge.health.capacity.model.cell_curve import CellCurve, stated_rate
from cellgauge.health.capacity.model.cell_state import RESISTANCE_FITS, CellState
from cellgauge.health.capacity.model.degradation_modes import ModeLoss
from cellgauge.health.capacity.model.electrodes import tables
from cellgauge.health.capacity.model.fitter import (
    LOSSES,
    Battery,
    Candidate,
    Fitter,
    SohEstimate,
    as_lesson,
    best_of,
)
from cellgauge.health.capacity.model.hypotheses import Hypothesis, packed
from cellgauge.health.capacity.model.points import Points, recent
from cellgauge.health.capacity.model.reading import Change
from cellgauge.health.capacity.model.resting_curve import RestingCurve
from cellgauge.health.capacity.model.teacher import Teacher
from cellgauge.health.capacity.model.unknowns import LITHIUM
from cellgauge.results.capacity import Basis
from cellgauge.samples import Floats

FEWEST_FIT_POINTS = 3
MUCH_BROADER = 1.4
WHOLE_WINDOW_SHARE = 0.9
FURTHER_SHARE = 0.06  # of nominal
POOR_FIT_NOISE, POOR_FIT_DEPARTURE = 2.0, 60.0  # times the usual noise, and as in `Fit`
OTHER_BATTERY_MISFIT = 15.0  # by which the library must explain a window better
COLD_MISFIT = 8.0
OVERNIGHT_SD = 0.01  # of nominal
NOTABLY_COLDER, COLD_SD = 0.3, 0.5  # as logarithms of a resistance
MOST_REGAINED = 0.08  # of nominal, as after a long rest
FAILED_SEARCH_SOH = 0.3  # of nominal: a search that ends so far from a known level has failed
TEACHER_SD_RATIO = 0.7
NOISE_MEMORY = 0.7


@dataclass(frozen=True, slots=True)
class WindowFit:
    """The fits of one window, and what they say of the capacity."""

    fitter: Fitter
    candidates: list[Candidate]
    change: Change | None = None
    followed: Sequence[Candidate] = ()
    """The fits of the lesson's hypotheses, which gave that change."""
    level: SohEstimate | None = None
    """The capacity itself, where the fits started from the library or from a teacher."""
    basis: Basis = "electrodes"
    other_battery: bool = False
    """Whether the window contradicts the lesson. With no lesson yet, the teacher."""
    is_poor: bool = False
    """Whether the lesson explains the window poorly."""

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
    def latest(self) -> tuple[Hypothesis, CellCurve] | None:
        """The likeliest hypothesis."""
        if not self._state.hypotheses:
            return None
        best, limits = self._state.hypotheses[0], self._battery.limits
        return best, CellCurve(tables(best.kind, limits), limits, self._state.discharge_c)

    def resume_from(self, curve: RestingCurve) -> None:
        """Rebuilds the lesson for an older state that stored only a resting curve."""
        state = self._state
        taught = Teacher.of_curve(curve, self._battery).hypotheses
        state.hypotheses = [hypothesis.model_copy() for hypothesis in taught]
        state.soh, state.discharge_c = curve.soh, stated_rate(curve.discharge_c)
        state.breadth, state.reach = curve.soh * (1 + curve.paired), (-np.inf, np.inf)

    def points(self, window: NDArray[np.void], nominal_ah: float, seconds: float) -> Points | None:
        """The window's points from the last `seconds`. None if there are too few."""
        window = recent(window, nominal_ah, oldest_s=seconds if seconds > 0 else np.inf)
        points = Points.of(window, nominal_ah, self._battery.gassing_v, constants.FITTED)
        return points if len(points) >= FEWEST_FIT_POINTS else None

    def read(self, points: Points, faults: tuple[Floats, Floats]) -> WindowFit:
        """Fits the points against the lesson. With no lesson, it searches the library."""
        state = self._state
        fitter = Fitter(constants.FITTED, self._battery, points, state.discharge_c, faults)
        if not state.hypotheses:
            return self._first_fit(fitter)
        candidates = fitter.follow(state.hypotheses)
        if self._is_poor(candidates):
            again = fitter.follow_from_many_starts(state.hypotheses)
            candidates = [best_of(pair) for pair in zip(candidates, again, strict=True)]
        change = self._change(fitter, candidates)
        return WindowFit(fitter, candidates, change, candidates, is_poor=self._is_poor(candidates))

    def search_again_if_needed(self, read: WindowFit, guessed: bool) -> WindowFit:
        """Searches the library again for another battery's window, or for a much broader one.

        While the level is only `guessed`, a more precise teacher or guess is reason enough.
        """
        state, fitter, change, followed = self._state, read.fitter, read.change, read.candidates
        if change is None:
            return read
        lithium = followed[0].fit.cell[LITHIUM] - state.hypotheses[0].lesson[0][LITHIUM]
        warm = not self.is_colder(fitter.points)
        grown = warm and max(change.gained, lithium / 2) > MOST_REGAINED + 3 * change.sd
        taught = bool(
            self._teacher and self._teacher.level_sd < TEACHER_SD_RATIO * state.teacher_sd
        )
        shows_more = fitter.points.breadth > MUCH_BROADER * state.breadth or (guessed and taught)
        further = guessed and self.reaches_further(read)
        if not (shows_more or further or grown or (warm and read.is_poor)):
            return read
        searched = self._first_fit(fitter, 0.0 if grown else state.lost_at_lesson - change.gained)
        if grown or (
            warm and read.is_poor and _is_far_better(fitter, searched.candidates, followed)
        ):
            return replace(searched, other_battery=True, is_poor=read.is_poor)
        assert searched.level
        search_failed = not guessed and abs(searched.level.soh - state.soh) > FAILED_SEARCH_SOH
        if search_failed or not (shows_more or (further and searched.level.sd < state.guess.sd)):
            return read
        before = SohEstimate(state.guess.soh + change.gained, state.guess.sd)
        breadth = 0.0 if taught and searched.basis != "electrodes" else state.breadth
        level = reading.combined_guess((before, breadth), (searched.level, fitter.points.breadth))
        return replace(
            searched,
            change=change,
            followed=followed,
            level=level,
            other_battery=False,
            is_poor=read.is_poor,
        )

    def resistance_if_cold(self, fitter: Fitter, was_cold: bool) -> float | None:
        """The resistance in the fitter's points, if it was cold or if cold explains them best."""
        best = self._state.hypotheses[:1]
        (chilled,) = fitter.follow(best, priors.ANY_COLD)
        if was_cold:
            return chilled.v_per_c
        lost = chilled.curve.capacity(best[0].lesson[0])[0] - self._state.soh
        (as_before,) = fitter.refit_with_loss(fitter.follow(best), SohEstimate(lost, OVERNIGHT_SD))
        return chilled.v_per_c if chilled.fit.misfit + COLD_MISFIT < as_before.fit.misfit else None

    def remember(self, fitted: WindowFit) -> None:
        """Stores where the fits ended, and the losses that they show."""
        state, followed = self._state, list(fitted.followed)
        if not followed:
            return
        since = degradation_modes.mode_losses(followed, state.hypotheses)
        state.causes = list(map(ModeLoss.followed_by, state.causes_at_lesson, since))
        if not self.is_colder(fitted.fitter.points):
            state.soh = followed[0].soh
            state.rise += (state.rise_by(followed[0]) - state.rise) / RESISTANCE_FITS
        noise_factor = best_of(followed).fit.noise_factor
        state.usual_noise += (1 - NOISE_MEMORY) * (noise_factor - state.usual_noise)
        for hypothesis, candidate in zip(state.hypotheses, followed, strict=True):
            hypothesis.latest = packed(candidate.fit.cell)

    def is_colder(self, points: Points) -> bool:
        """Whether the points are notably colder than the warmest lesson, and so unfit to teach."""
        return points.cold > self._state.least_cold + NOTABLY_COLDER

    def reaches_further(self, fitted: WindowFit, by: float = FURTHER_SHARE) -> bool:
        """Whether the window covers positions beyond all lessons.

        Positions compare only under the hypothesis that the reach was measured with.
        """
        (fullest, emptiest), positions = self._state.reach, fitted.followed[0].fit.positions
        beyond = max(fullest - positions.min(), positions.max() - emptiest)
        return bool(min(beyond, fitted.fitter.points.span) > by)

    def learn(
        self, fitted: WindowFit, known: SohEstimate | None, lost: SohEstimate | None = None
    ) -> Candidate:
        """Makes that window the lesson, and returns its likeliest candidate.

        `known` is the capacity now. Without it, `lost` is the loss since the last lesson.
        """
        state, fitter, candidates = self._state, fitted.fitter, fitted.candidates
        if known:
            fitter = replace(fitter, discharge_c=stated_rate(fitter.points.discharge_c))
        if known or fitted.level:
            candidates = fitter.refit(candidates, known or fitted.level)
        elif lost:
            candidates = fitter.refit_with_loss(candidates, lost)
        best = best_of(candidates)
        reach = list(best.fit.positions)
        if fitted.followed:  # each hypothesis has its own zero
            moved = median(best.fit.positions - fitted.followed[0].fit.positions)
            reach += [end + moved for end in state.reach]
            state.rise_at_lesson = state.rise_by(fitted.followed[0])
        state.hypotheses, state.discharge_c = (
            as_lesson(candidates, fitter.points),
            fitter.discharge_c,
        )
        state.reach, state.causes_at_lesson = (float(min(reach)), float(max(reach))), state.causes
        gained = fitted.change.gained if fitted.change else 0.0
        state.soh, state.lost_at_lesson = best.soh, state.lost_at_lesson - gained
        state.guess = fitted.level or SohEstimate(state.guess.soh + gained, state.guess.sd)
        state.least_cold = min(fitter.points.cold, state.least_cold if fitted.followed else np.inf)
        if fitted.level:
            state.teacher_sd = self._teacher.level_sd if self._teacher else 1.0
            state.breadth, state.usual_noise = (
                max(fitter.points.breadth, state.breadth * bool(fitted.followed)),
                best.fit.noise_factor,
            )
        return best

    def _change(self, fitter: Fitter, followed: list[Candidate]) -> Change:
        """The change since the lesson.

        In partial charges alone, more resistance looks like a fuller cell. So several ages are
        tried.
        """
        lessons, points = self._state.hypotheses, fitter.points
        if points.discharge_c is None and points.span < WHOLE_WINDOW_SHARE * self._state.soh:
            followed = [aged for each in followed for aged in fitter.refit_at_each_age(each)]
            lessons = [each for each in lessons for _ in LOSSES]
        return reading.change(followed, lessons, points.cold)

    def _first_fit(self, fitter: Fitter, lost: float = 0.0) -> WindowFit:
        fitter = replace(fitter, discharge_c=stated_rate(fitter.points.discharge_c))
        candidates, cold = fitter.search(lost), fitter.points.cold
        own, teacher = (
            WindowFit(fitter, candidates, level=reading.level(candidates, cold)),
            self._teacher,
        )
        if teacher is None:
            return own
        as_sister = replace(fitter, discharge_c=teacher.discharge_c)
        sisters = list(map(as_sister.fit_from_sister, teacher.hypotheses))
        if _is_far_better(fitter, candidates, sisters):
            return replace(own, other_battery=True)
        if not fitter.points.has_temperature:
            cold = _unseen_cold(sisters[0], teacher.hypotheses[0])
        level = reading.level(sisters, cold)
        assert own.level
        if teacher.level_sd > TEACHER_SD_RATIO * own.level.sd:
            return own
        return WindowFit(as_sister, sisters, level=level, basis=teacher.basis)

    def _is_poor(self, candidates: list[Candidate]) -> bool:
        fit = best_of(candidates).fit
        noisy = fit.noise_factor > POOR_FIT_NOISE * self._state.usual_noise
        return noisy or fit.departure > POOR_FIT_DEPARTURE


def _unseen_cold(sister: Candidate, taught: Hypothesis) -> float:
    """The cold that a resistance above the teacher's suggests, if the teacher's is well known."""
    v_per_c, gradient = sister.curve.resistance(sister.prior.mean)
    doubt = float(gradient @ taught.lesson[1] @ gradient) / v_per_c**2
    return math.log(max(sister.v_per_c / v_per_c, 1.0)) * COLD_SD**2 / (COLD_SD**2 + doubt)


def _is_far_better(fitter: Fitter, searched: list[Candidate], followed: list[Candidate]) -> bool:
    """Whether the search beats the lesson, once both are fitted with the same error model."""
    (best,) = fitter.refit(searched[:1], None)
    return best.fit.misfit + OTHER_BATTERY_MISFIT < best_of(followed).fit.misfit

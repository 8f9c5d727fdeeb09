"""The cell model as a method: when it is fitted, what evidence it gives, and when it learns."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Mark, Sweep
from cellgauge.health.capacity.counting.counter import Count
from cellgauge.health.capacity.counting.ends import WARM_CELSIUS, Ends
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.fusion import Fusion
from cellgauge.health.capacity.learnt import LearntCurves
from cellgauge.health.capacity.model.cell_model import (
    FEWEST_FIT_POINTS,
    FURTHER_SHARE,
    CellModel,
    WindowFit,
)
from cellgauge.health.capacity.model.electrodes import Limits
from cellgauge.health.capacity.model.fitter import Battery, SohEstimate
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.priors import ACTIVATION
from cellgauge.health.capacity.model.resting_curve import COVERED, TEACHES_SD, RestingCurve
from cellgauge.health.capacity.model.sensor_faults import best_explanation
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.model.teacher import Teacher
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.observation import CapacityReading
from cellgauge.health.sensor import Sensor
from cellgauge.models.bundle import Bundle
from cellgauge.results.capacity import Basis
from cellgauge.units import DAY_S, ROOM_CELSIUS

OWN_CURVE = "own_curve"

LEVEL_LASTS_CYCLES = 2.5
TEACHING_SD_RATIO = 0.6  # the history teaches the model if its error is this much smaller
RANDOM_NOISE_SHARE, LASTING_NOISE_SHARE = 0.55, 0.3  # of a change's noise
AGED_DRIFT_RATIO = 0.5  # a battery has aged once a change's drift is this share of its noise
MUCH_FURTHER = 0.2  # of nominal
MOST_HIDDEN = 0.018  # of nominal. Near empty, a cell may have lost as much again as it shows
WORSE_SD = 0.01
RESISTANCE_SD = 0.35  # relative. With one steady current, a fit cannot tell the resistance
RISEN_RESISTANCE, RESISTANCE_SCATTER = 1.2, 1.05  # times the usual resistance
MOST_COLDER = 1.8  # times 25 K
MISMATCH_NOVELTY = 2.0  # the novelty score of a window that contradicts the profile


def random_error(fitted: WindowFit) -> float:
    """The random error of a reading of this window, as a share of nominal."""
    return RANDOM_NOISE_SHARE * fitted.change.noise if fitted.change else 0.0


class OwnCurve:
    def __init__(
        self, ratings: Ratings, state: CapacityState, bundle: Bundle | None, sisters: Lesson | None
    ) -> None:
        assert ratings.nominal_ah and ratings.v_min is not None and ratings.v_max
        self._nominal_ah, self._state, self._bundle = ratings.nominal_ah, state, bundle
        self._sisters, limits = sisters, Limits(ratings.v_min, ratings.v_max)
        self.battery = Battery(limits, ratings.series, ratings.chemistry)
        # This text is stored. Renaming `Battery`, `Limits` or a field of theirs drops every lesson.
        if state.cell_as_told != (told := repr(self.battery)):
            state.cell_as_told = told
            state.relearn()
        if self._curves.changed_profile():
            state.cell.breadth = 0.0

    @property
    def _curves(self) -> LearntCurves:
        return LearntCurves(self._state.learnt, self._bundle, self._nominal_ah)

    @property
    def model(self) -> CellModel:
        return CellModel(self._state.cell, self.battery, self._teacher)

    @property
    def _teacher(self) -> Teacher | None:
        curves = self._curves
        if curves.of_profile and not curves.lesson:
            return Teacher.of_curve(curves.of_profile, self.battery)
        if (lesson := curves.lesson or self._sisters) is None:
            return None
        basis: Basis = "profile" if curves.lesson else "sister"
        return Teacher(basis, [lesson.hypothesis], lesson.discharge_c, lesson.level.sd)

    def lesson(self, known: SohEstimate | None) -> Lesson | None:
        """The lesson for batteries of the same type.

        None if it is borrowed, or the sensor is faulty.
        """
        state = self._state
        borrowed = state.basis in ("sister", "profile")
        unsure = state.sensor.fault or (state.episode and state.episode.may_pass)
        if not state.cell.hypotheses or unsure or (borrowed and state.guessed):
            return None
        best = state.cell.hypotheses[0]
        best = best.model_copy(update={"latest": best.mean, "unlikelihood": 0.0})
        limits, rate = self.battery.limits, state.cell.discharge_c
        with suppress(ValidationError):  # wrong ratings make a cell that cannot be
            lesson = Lesson(limits=limits, discharge_c=rate, hypothesis=best)
            return lesson.at(known) if known else lesson
        return None

    def ends(self, fitted: WindowFit | None) -> Ends | None:
        """Full and empty, as the latest fit places them."""
        state = self._state
        guessed = state.learnt.resting is None
        if fitted:
            best = fitted.best
            curve, cell, soh, kind = best.curve, best.fit.cell, best.soh, best.kind
            return Ends(
                curve, cell, soh, self._nominal_ah, kind.tapered_c, guessed, state.guessed_celsius
            )
        if not state.cell.hypotheses and state.learnt.resting:
            self.model.resume_from(state.learnt.resting)
        if (latest := self.model.latest) is None:
            return None
        hypothesis, curve = latest
        tapered_c = hypothesis.kind.tapered_c
        return Ends(
            curve,
            hypothesis.cell,
            state.cell.soh,
            self._nominal_ah,
            tapered_c,
            guessed,
            state.guessed_celsius,
        )

    def is_due(self, sweep: Sweep, answered: bool, surprised: bool) -> bool:
        """`answered` is whether a count or a network gives the capacity."""
        state, nominal_ah = self._state, self._nominal_ah
        cold = state.guessed_celsius < WARM_CELSIUS
        if answered and not (cold and surprised):  # it may be warm again
            resting = state.learnt.resting
            untaught = state.basis == "counted" and not (resting and resting.paired >= COVERED)
            surprised |= bool(state.sensor.suspected) or untaught or cold
            return state.schedule.is_due_beside_others(sweep.gauge.last, nominal_ah, surprised)
        breadth = state.cell.breadth
        return surprised or state.schedule.is_due(sweep, nominal_ah, breadth, state.after)

    def fit_window(
        self, window: NDArray[np.void], now: Mark, sensor: Sensor, surprised: bool = False
    ) -> WindowFit | None:
        """Fits the cell model and the sensor's faults.

        `surprised` says that a count was unexpected.
        """
        state, model = self._state, self.model
        if (points := model.points(window, self._nominal_ah, now.time_s - state.turned_s)) is None:
            return None
        believed = model.read(points, sensor.belief(points.exposure))
        suspect = surprised or believed.is_poor or state.guessed_celsius < WARM_CELSIUS
        if math.isnan(now.temperature_c) and (chilled := self._points_if_cold(believed, suspect)):
            points, believed = chilled, model.read(chilled, sensor.belief(chilled.exposure))
        new_share = min(state.schedule.note(now) / max(points.hours, 1e-3), 1.0)
        fitted, sensor_fit = best_explanation(model, believed, sensor, state.guessed, new_share)
        if sensor_fit and not self.battery.gasses:
            sensor.take(sensor_fit)
        if fitted.other_battery and state.cell.hypotheses:
            return fitted
        model.remember(fitted)
        v_per_c, sd = fitted.best.resistance
        if state.guessed_celsius >= WARM_CELSIUS and sd < RESISTANCE_SD * v_per_c:
            state.cell.read_resistance(v_per_c)
        if fitted.level and self._curves.of_profile:
            self._curves.note_novelty(MISMATCH_NOVELTY if fitted.other_battery else 0.0)
        return fitted

    def _points_if_cold(self, fitted: WindowFit, suspect: bool) -> Points | None:
        """Without a thermometer, the resistance shows the cold: ageing raises it only slowly.

        Returns the newest points at the temperature that they suggest, if that is or was cold.
        """
        state, usual_v_per_c = self._state, self._state.cell.v_per_c
        if not (usual_v_per_c and state.cell.hypotheses):
            return None
        if not (suspect or fitted.best.v_per_c > RISEN_RESISTANCE * usual_v_per_c):
            return None
        if len(newest := fitted.fitter.points.newest(ROOM_CELSIUS)) < FEWEST_FIT_POINTS:
            return None
        was_cold = state.guessed_celsius < WARM_CELSIUS
        v_per_c = self.model.resistance_if_cold(replace(fitted.fitter, points=newest), was_cold)
        risen = (v_per_c or 0.0) / usual_v_per_c
        colder = min(math.log(max(risen / RESISTANCE_SCATTER, 1.0)) / ACTIVATION, MOST_COLDER)
        state.guessed_celsius = ROOM_CELSIUS * (1 - colder)
        is_or_was_cold = was_cold or state.guessed_celsius < WARM_CELSIUS
        return newest.newest(state.guessed_celsius) if is_or_was_cold else None

    def watch(self, window: NDArray[np.void], now: Mark, sensor: Sensor) -> None:
        """Fits an idle battery too, as that shows its sensor's faults."""
        state = self._state
        idle = state.time_s is None or now.time_s - state.time_s >= DAY_S
        if idle and state.schedule.is_due_standing(now):
            fitted = self.fit_window(window, now, sensor)
            if fitted and not state.cell.hypotheses:
                self.model.learn(fitted, None)

    def level(self, fitted: WindowFit, caveat: str | None) -> Evidence | None:
        if fitted.level is None:
            return None
        return Evidence(
            OWN_CURVE,
            fitted.level.soh * self._nominal_ah,
            fitted.level.sd * self._nominal_ah,
            model=self._curves.label if fitted.basis == "profile" else None,
            caveat=caveat,
            basis=fitted.basis,
            other_battery=fitted.other_battery and bool(self._state.cell.hypotheses),
            doubtful=True,
        )

    def change(self, fitted: WindowFit, caveat: str | None) -> Evidence | None:
        if (change := fitted.change) is None:
            return None
        nominal_ah, lesson = self._nominal_ah, change.lesson
        hidden = MOST_HIDDEN * math.tanh(abs(change.gained) / MOST_HIDDEN)
        borrowed = self._state.basis == "profile" and self._curves.of_profile
        return Evidence(
            OWN_CURVE,
            (lesson.soh + change.gained) * nominal_ah,
            noise_ah=RANDOM_NOISE_SHARE * change.noise * nominal_ah,
            bias_ah=LASTING_NOISE_SHARE * change.noise * nominal_ah,
            model=self._curves.label if borrowed else None,
            caveat=caveat,
            cold_ah=change.temperature_sd * nominal_ah,
            drift_ah=math.hypot(change.drift, hidden) * nominal_ah,
            lesson=CapacityReading(lesson.soh * nominal_ah, lesson.sd * nominal_ah),
            lag_cycles=fitted.fitter.points.charged / 2,
            doubtful=True,
        )

    def learn(self, fitted: WindowFit, count: Count, fusion: Fusion, age: float) -> bool:
        """Returns whether this window has become the lesson."""
        state, model, known = self._state, self.model, None
        if fitted.followed and not state.cell.hypotheses:  # it was read against a void lesson
            return False
        if fusion.started and (fitted.level or not state.guessed):
            known = SohEstimate(*(ah / self._nominal_ah for ah in fusion.estimate_ah()))
        if fitted.level is None and fitted.change:
            lately = state.is_freshly_levelled(age, LEVEL_LASTS_CYCLES)
            own_sd = np.hypot(fitted.change.sd, fitted.change.lesson.sd)
            taught = (
                known and lately and (count.is_uncorrected or known.sd < TEACHING_SD_RATIO * own_sd)
            )
            # A new lesson keeps for good what the history has got wrong of the ageing so far.
            aged = fitted.change.drift > AGED_DRIFT_RATIO * fitted.change.noise
            further = model.reaches_further(fitted, MUCH_FURTHER if aged else FURTHER_SHARE)
            if not (taught or further) or model.is_colder(fitted.fitter.points):
                return False
            known = known if taught else None
        best = model.learn(fitted, known, SohEstimate(*fusion.lost_since_lesson()))
        if known and count.evidence:
            points = fitted.fitter.points
            paired = min(points.charged / known.soh, 1.0)
            curve = RestingCurve.of(best.curve, best.fit.cell, known.soh, points.charge_c, paired)
            self._keep_for_a_profile(curve, count.evidence, points.moved - points.charged)
        return True

    def _keep_for_a_profile(self, curve: RestingCurve, count: Evidence, drawn: float) -> None:
        learnt = self._state.learnt
        curve.cold_sd = count.cold_ah / self._nominal_ah
        curve.unreached_sd = count.unreached_ah / self._nominal_ah
        kept = learnt.resting
        worse = kept and (
            curve.doubt > kept.doubt + WORSE_SD or curve.paired < min(kept.paired, COVERED)
        )
        if drawn >= COVERED * curve.soh and curve.doubt <= TEACHES_SD and not worse:
            learnt.resting = curve

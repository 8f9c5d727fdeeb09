"""The cell model as a method: when it is fitted, what it testifies, and when it learns."""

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
from cellgauge.health.capacity.model.cell_model import FEWEST_FIT_POINTS, FURTHER, CellModel, Survey
from cellgauge.health.capacity.model.electrodes import Limits
from cellgauge.health.capacity.model.fitter import Battery, Known
from cellgauge.health.capacity.model.points import Points
from cellgauge.health.capacity.model.priors import ACTIVATION
from cellgauge.health.capacity.model.resting_curve import COVERED, TEACHES_SD, RestingCurve
from cellgauge.health.capacity.model.sensor_faults import best_account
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
TEACHING_SD_RATIO = 0.6  # than the model's own reading, for the history to teach it
FRESH, LASTING = 0.55, 0.3  # of a change's noise: like days err alike
AGED = 0.5  # a change's drift, against its noise
MUCH_FURTHER = 0.2  # of nominal
MOST_HIDDEN = 0.018  # of nominal. Near empty, a cell may have lost as much again as it shows
WORSE_SD = 0.01
RESISTANCE_SD = 0.35  # of itself: with one steady current, a fit cannot tell it
RISEN, SCATTER = 1.2, 1.05  # times the usual resistance
COLDEST = 1.8  # times 25 K
STRANGE = 2.0  # to the profile, as `LearntCurves.vet` takes it


def chance_error(survey: Survey) -> float:
    """Of a reading of its window, as a share of nominal."""
    return FRESH * survey.change.noise if survey.change else 0.0


class OwnCurve:
    def __init__(
        self, ratings: Ratings, state: CapacityState, bundle: Bundle | None, sisters: Lesson | None
    ) -> None:
        assert ratings.nominal_ah and ratings.v_min is not None and ratings.v_max
        self._nominal_ah, self._state, self._bundle = ratings.nominal_ah, state, bundle
        self._sisters, limits = sisters, Limits(ratings.v_min, ratings.v_max)
        self.battery = Battery(limits, ratings.series, ratings.chemistry)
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

    def lesson(self, known: Known | None) -> Lesson | None:
        """For sisters. It is never what they have taught, nor from a faulty sensor."""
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

    def ends(self, survey: Survey | None) -> Ends | None:
        """By the latest fit."""
        state = self._state
        guessed = state.learnt.resting is None
        if survey:
            best = survey.best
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

    def survey(
        self, window: NDArray[np.void], now: Mark, sensor: Sensor, surprised: bool = False
    ) -> Survey | None:
        """Fit the model, and with it the sensor. A count may have `surprised` the history."""
        state, model = self._state, self.model
        if (points := model.points(window, self._nominal_ah, now.time_s - state.turned_s)) is None:
            return None
        held = model.read(points, sensor.belief(points.exposure))
        suspect = surprised or held.odd or state.guessed_celsius < WARM_CELSIUS
        if math.isnan(now.temperature_c) and (chilled := self._in_the_cold(held, suspect)):
            points, held = chilled, model.read(chilled, sensor.belief(chilled.exposure))
        new_share = min(state.schedule.note(now) / max(points.hours, 1e-3), 1.0)
        survey, trial = best_account(model, held, sensor, state.guessed, new_share)
        if trial and not self.battery.gasses:
            sensor.take(trial)
        if survey.stranger and state.cell.hypotheses:
            return survey
        model.remember(survey)
        v_per_c, sd = survey.best.resistance
        if state.guessed_celsius >= WARM_CELSIUS and sd < RESISTANCE_SD * v_per_c:
            state.cell.read_resistance(v_per_c)
        if survey.level and self._curves.of_profile:
            self._curves.vet(STRANGE if survey.stranger else 0.0)
        return survey

    def _in_the_cold(self, survey: Survey, suspect: bool) -> Points | None:
        """With no thermometer, the resistance tells: ageing raises it slowly, and the cold at once.

        Returns the newest points at the temperature that they suggest, if that is or was cold.
        """
        state, usual_v_per_c = self._state, self._state.cell.v_per_c
        if not (usual_v_per_c and state.cell.hypotheses):
            return None
        if not (suspect or survey.best.v_per_c > RISEN * usual_v_per_c):
            return None
        if len(newest := survey.fitter.points.newest(ROOM_CELSIUS)) < FEWEST_FIT_POINTS:
            return None
        was_cold = state.guessed_celsius < WARM_CELSIUS
        v_per_c = self.model.resistance_if_cold(replace(survey.fitter, points=newest), was_cold)
        risen = (v_per_c or 0.0) / usual_v_per_c
        colder = min(math.log(max(risen / SCATTER, 1.0)) / ACTIVATION, COLDEST)
        state.guessed_celsius = ROOM_CELSIUS * (1 - colder)
        is_or_was_cold = was_cold or state.guessed_celsius < WARM_CELSIUS
        return newest.newest(state.guessed_celsius) if is_or_was_cold else None

    def watch(self, window: NDArray[np.void], now: Mark, sensor: Sensor) -> None:
        """A battery that only stands still shows its sensor's faults."""
        state = self._state
        idle = state.time_s is None or now.time_s - state.time_s >= DAY_S
        if idle and state.schedule.is_due_standing(now):
            survey = self.survey(window, now, sensor)
            if survey and not state.cell.hypotheses:
                self.model.learn(survey, None)

    def level(self, survey: Survey, caveat: str | None) -> Evidence | None:
        if survey.level is None:
            return None
        return Evidence(
            OWN_CURVE,
            survey.level.soh * self._nominal_ah,
            survey.level.sd * self._nominal_ah,
            model=self._curves.label if survey.basis == "profile" else None,
            caveat=caveat,
            basis=survey.basis,
            stranger=survey.stranger and bool(self._state.cell.hypotheses),
            doubtful=True,
        )

    def change(self, survey: Survey, caveat: str | None) -> Evidence | None:
        if (change := survey.change) is None:
            return None
        nominal_ah, lesson = self._nominal_ah, change.lesson
        hidden = MOST_HIDDEN * math.tanh(abs(change.gained) / MOST_HIDDEN)
        borrowed = self._state.basis == "profile" and self._curves.of_profile
        return Evidence(
            OWN_CURVE,
            (lesson.soh + change.gained) * nominal_ah,
            noise_ah=FRESH * change.noise * nominal_ah,
            bias_ah=LASTING * change.noise * nominal_ah,
            model=self._curves.label if borrowed else None,
            caveat=caveat,
            cold_ah=change.weather * nominal_ah,
            drift_ah=math.hypot(change.drift, hidden) * nominal_ah,
            lesson=CapacityReading(lesson.soh * nominal_ah, lesson.sd * nominal_ah),
            lag_cycles=survey.fitter.points.charged / 2,
            doubtful=True,
        )

    def learn(self, survey: Survey, count: Count, fusion: Fusion, age: float) -> bool:
        """Returns whether this window has become the lesson."""
        state, model, known = self._state, self.model, None
        if survey.followed and not state.cell.hypotheses:  # it was read against a void lesson
            return False
        if fusion.started and (survey.level or not state.guessed):
            known = Known(*(ah / self._nominal_ah for ah in fusion.estimate_ah()))
        if survey.level is None and survey.change:
            lately = state.is_freshly_levelled(age, LEVEL_LASTS_CYCLES)
            own_sd = np.hypot(survey.change.sd, survey.change.lesson.sd)
            taught = known and lately and (count.is_plain or known.sd < TEACHING_SD_RATIO * own_sd)
            # A new lesson keeps for good what the history has got wrong of the ageing so far.
            aged = survey.change.drift > AGED * survey.change.noise
            further = model.reaches_further(survey, MUCH_FURTHER if aged else FURTHER)
            if not (taught or further) or model.is_colder(survey.fitter.points):
                return False
            known = known if taught else None
        best = model.learn(survey, known, Known(*fusion.lost_since_lesson()))
        if known and count.evidence:
            points = survey.fitter.points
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

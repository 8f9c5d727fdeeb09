"""One capacity per sweep: asks every method, fuses, lets the model learn, and keeps the age."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from cellgauge.config.battery import Ratings
from cellgauge.errors import InputError
from cellgauge.features.landmarks import Landmarks
from cellgauge.features.marks import REFERENCE_C_RATE
from cellgauge.features.phases import Charge, Discharge, Totals
from cellgauge.health.capacity import bms, claims
from cellgauge.health.capacity.age import Age
from cellgauge.health.capacity.claims import Measurement
from cellgauge.health.capacity.counting.counter import Count, is_whole
from cellgauge.health.capacity.counting.ends import WARM_CELSIUS
from cellgauge.health.capacity.counting.swing import Swing
from cellgauge.health.capacity.episodes import Transition
from cellgauge.health.capacity.evidence import NO_RATINGS
from cellgauge.health.capacity.history import CapacityHistory
from cellgauge.health.capacity.learnt import PROFILE_MISMATCH
from cellgauge.health.capacity.methods import Findings, Methods
from cellgauge.health.capacity.model.cell_curve import CellCurve
from cellgauge.health.capacity.model.electrodes import LFP
from cellgauge.health.capacity.model.fitter import SohEstimate
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.health.capacity.result.ageing import ageing
from cellgauge.health.capacity.result.builder import ResultBuilder
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.observation import Observation
from cellgauge.health.sensor import Sensor
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult
from cellgauge.samples import Floats
from cellgauge.units import DAY_S

__all__ = ["CapacityState", "CapacityTracker", "CapacityUpdate"]

LONGEST_SILENCE_S = 28 * DAY_S  # between two results, while samples come
VERY_COLD_CELSIUS, STRAIN_LASTS_SWEEPS = 10.0, 5
SHARP_READING_SD = 0.015
LOWEST_SOH = 0.02
LOGBOOK = "logbook"  # among the claims, apart from the config's measurement
NOTABLY_WIDER = 1.005

Alerts = dict[str, str | None]
"""A message for each code, or None where all is well."""


@dataclass(frozen=True, slots=True)
class CapacityUpdate:
    result: CapacityResult | None
    observation: Observation
    transition: Transition = Transition.NONE
    alerts: Alerts = field(default_factory=dict)


class CapacityTracker:
    def __init__(
        self,
        ratings: Ratings,
        bundle: Bundle | None,
        state: CapacityState,
        sisters: Lesson | None = None,
    ) -> None:
        self._ratings, self._state, self._age = ratings, state, Age(ratings, state)
        if state.nominal_ah != ratings.nominal_ah:
            state.set_nominal(ratings.nominal_ah)
        self._methods = Methods(ratings, bundle, state, sisters) if ratings.nominal_ah else None

    @property
    def offset_a(self) -> float:
        """The current sensor's offset, as far as it is known."""
        return self._state.sensor.offset_a

    @property
    def is_lfp(self) -> bool | None:
        """By the configured chemistry, or else by the cell model. None while both are unknown."""
        if self._ratings.chemistry:
            return self._ratings.chemistry in LFP.chemistries
        hypotheses = self._state.cell.hypotheses
        return hypotheses[0].kind is LFP if hypotheses else None

    @property
    def lesson(self) -> Lesson | None:
        """The lesson for sisters.

        It includes a measurement at once, as no sweep may follow for long.
        """
        own_curve = self._methods and self._methods.own_curve
        if not own_curve:
            return None
        measured = self._state.basis == "measured"
        return own_curve.lesson(
            SohEstimate(*self._history().fusion.at_lesson()) if measured else None
        )

    @property
    def fitted_cell(self) -> tuple[CellCurve, Floats] | None:
        """The model's likeliest cell, once it has been fitted."""
        own_curve = self._methods and self._methods.own_curve
        if not own_curve or (latest := own_curve.model.latest) is None:
            return None
        return latest[1], latest[0].cell

    def watch(self, day: Totals) -> tuple[CapacityResult | None, Alerts]:
        """The daily check, for a battery that may go for months without a sweep."""
        state, methods = self._state, self._methods
        if methods is None:
            return None, {}
        sensor, fault, result = self._sensor(), state.sensor.fault, None
        if methods.own_curve:
            methods.own_curve.watch(day.window, day.mark, sensor)
        self._forget_if_sensor_never_worked(fault)
        if state.published_s is None:
            state.published_s = day.time_s
        if day.time_s - state.published_s >= LONGEST_SILENCE_S:
            result = self.restate(day.time_s)
        return result, sensor.alerts()

    def restate(self, time_s: float) -> CapacityResult:
        """The capacity at that time, with no new sweep."""
        if self._methods is None:
            return self.unknown(NO_RATINGS, time_s)
        history = self._history_at(time_s)
        self._take_claims(history, time_s)
        history.save()
        return self._builder([]).of(history, None, 0.0, self._methods)

    def unknown(self, reason: str, time_s: float) -> CapacityResult:
        self._age.wait_until(time_s)
        return self._builder([]).unknown(reason)

    def measured(self, measurement: Measurement, time_s: float) -> float | None:
        """Takes a user's measurement, and returns how far it moved the capacity.

        Returns None if the measurement contradicts good counts. The same figure for the same day
        is one test entered twice, and counts once.
        """
        if self._methods is None:
            raise InputError(f"a measured capacity cannot be used yet: {NO_RATINGS}")
        said = f"{measurement.capacity_ah} {(measurement.at_s or 0.0) // DAY_S}"
        if self._state.claims.get(LOGBOOK) == said:
            return 0.0
        state, history = self._state, self._history_at(time_s)
        before, since_s = history.present, time_s if state.since_s is None else state.since_s
        taken = history.take_claim(measurement.claim(since_s, time_s), self._age.cycles)
        state.since_s, after = since_s, history.present
        history.save()
        if not (taken and after):
            return None
        state.claims[LOGBOOK] = said
        return after.capacity_ah - before.capacity_ah if before else 0.0

    def replaced(self, time_s: float) -> None:
        self._state.begin_a_life(time_s)

    def update(self, sweep: Charge | Discharge, fault: str | None) -> CapacityUpdate:
        """While there is a `fault` in the readings, nothing is estimated and nothing learnt."""
        state, methods, sensor = self._state, self._methods, self._sensor(sweep)
        if fault or methods is None:
            return self._without_estimate(sweep, fault, sensor)
        sensor.watch(sweep)
        sensor_fault = state.sensor.fault
        findings = methods.ask(sweep, sensor, self._history().present, self._age.cycles)
        self._forget_if_sensor_never_worked(sensor_fault)

        widest_ah, count = state.swing.widest_ah, findings.count
        swing_ah = self._update_swing(sweep, count, sensor)
        transition, observation, history = self._fuse(sweep, findings, swing_ah)
        result, wider = None, state.swing.widest_ah > NOTABLY_WIDER * widest_ah
        if isinstance(sweep, Charge) or findings.evidence or count.delivered_ah or wider:
            result = self._builder(findings.answers).of(history, findings, swing_ah, methods)
        alerts = sensor.alerts()
        alerts |= {bms.SOC_WRONG: state.bms.complaint, PROFILE_MISMATCH: methods.curves.mismatch}
        return CapacityUpdate(result, observation, transition, alerts | self._measurement_alerts())

    def _measurement_alerts(self) -> Alerts:
        state = self._state
        if state.contradicted_ah is None:
            return {}
        if state.contradicted_ah != self._ratings.measured_ah:
            state.contradicted_ah = None
            return {claims.MEASUREMENT_CONTRADICTED: None}
        message = f"measured_ah, {state.contradicted_ah:g}, {claims.CONTRADICTION}"
        return {claims.MEASUREMENT_CONTRADICTED: message}

    @property
    def _nominal_ah(self) -> float:
        assert self._ratings.nominal_ah
        return self._ratings.nominal_ah

    def _history(self, current_a: float = 0.0) -> CapacityHistory:
        c_rate = current_a / self._nominal_ah
        return CapacityHistory(self._state, self._nominal_ah, self._landmarks.lfp, c_rate)

    def _history_at(self, time_s: float) -> CapacityHistory:
        """The history at that time. An idle battery ages too, and so its floor sinks."""
        history, cycles = self._history(), self._age.wait_until(time_s)
        history.grow_older(cycles)
        self._state.swing.age(cycles)
        return history

    def _builder(self, answers: list) -> ResultBuilder:
        self._state.published_s = self._state.time_s
        return ResultBuilder(self._ratings, self._state, self._age.cycles, answers)

    def _sensor(self, sweep: Charge | Discharge | None = None) -> Sensor:
        seen_ah = max(self._state.swing.widest_ah, sweep.charge_ah if sweep else 0.0)
        return Sensor(self._state.sensor, self._ratings.nominal_ah or seen_ah)

    def _without_estimate(
        self, sweep: Charge | Discharge, fault: str | None, sensor: Sensor
    ) -> CapacityUpdate:
        state, result = self._state, None
        widest_ah = state.swing.widest_ah
        self._age.wait_until(sweep.end_s)
        state.after = "charge" if isinstance(sweep, Charge) else "discharge"
        if fault:
            state.swing = Swing()
        else:
            sensor.watch(sweep)
            state.swing.add(sweep, sensor, max(widest_ah, sweep.charge_ah), False, self._landmarks)
        wider = state.swing.widest_ah > NOTABLY_WIDER * widest_ah
        if isinstance(sweep, Charge) or wider:
            result = self._builder([]).unknown(fault or NO_RATINGS)
        if widest_ah and not wider:
            state.swing.age(min(sweep.charge_ah / widest_ah, 1.0) / 2)
        return CapacityUpdate(result, Observation(sweep, self._age.cycles, False, None, None))

    def _forget_if_sensor_never_worked(self, known_fault: str | None) -> None:
        state = self._state
        if state.sensor.fault and state.sensor.fault != known_fault:
            state.swing = Swing()
            if not state.sensor.balanced:
                state.episode = state.learnt.resting = state.learnt.charge = None
                state.forget_capacity()

    def _update_swing(self, sweep: Charge | Discharge, count: Count, sensor: Sensor) -> float:
        """Adds the sweep to the swing, and checks the BMS's SOC against that."""
        state, gauge, at_end = self._state, sweep.gauge, count.ends(sweep)
        if isinstance(sweep, Discharge):
            state.below_ah = gauge.below_ah
        swing_ah = state.swing.add(
            sweep, sensor, self._nominal_ah, at_end, self._landmarks, self._gasses
        )
        swing_ah = max(swing_ah - state.below_ah, 0.0)
        present = None if state.guessed else self._history().present
        cold = np.fmin(gauge.last.temperature_c, state.guessed_celsius) < WARM_CELSIUS
        strained = bool(cold) or gauge.last.peak_a > REFERENCE_C_RATE * self._nominal_ah
        usual = state.episode.former if state.episode and state.episode.may_pass else present
        own_ah = usual.capacity_ah if usual else 0.0
        state.bms.review(sweep, swing_ah, own_ah, strained, count.is_uncorrected)
        return swing_ah

    @property
    def _gasses(self) -> bool:
        own_curve = self._methods and self._methods.own_curve
        return bool(own_curve and own_curve.battery.gasses)

    @property
    def _landmarks(self) -> Landmarks:
        return Landmarks.of(self._ratings.v_min, self._ratings.v_max, self.is_lfp)

    def _fuse(
        self, sweep: Charge | Discharge, findings: Findings, swing_ah: float
    ) -> tuple[Transition, Observation, CapacityHistory]:
        state, methods = self._state, self._methods
        assert methods
        methods.ask_bms(findings, sweep)
        on_bms = state.methods == [bms.BMS_SOC]
        outgrown = on_bms and (methods.own_curve or state.bms.complaint)
        if outgrown or methods.trained.rejects_history(state.methods):
            state.episode, state.methods = None, []
            state.forget_capacity()
        usual_a = _usual_current_a(sweep)
        history = self._history(usual_a)
        cycles = self._age.add(sweep, self._best_capacity_ah(findings, history))
        if swing_ah < state.swing.widest_ah:
            state.swing.age(cycles)
        history.grow_older(cycles)
        if any(piece.method == OWN_CURVE and piece.is_a_guess for piece in findings.evidence):
            self._replace_guess(history, findings)
        transition, measured = history.take(findings.pooled, swing_ah)
        self._take_claims(history, sweep.start_s)
        if isinstance(sweep, Discharge):
            strained = usual_a > REFERENCE_C_RATE * self._nominal_ah
            strained |= sweep.gauge.before.temperature_c < VERY_COLD_CELSIUS
            state.strained += (strained - state.strained) / STRAIN_LASTS_SWEEPS
        if (
            transition not in (Transition.NONE, Transition.REPLACED)
            and self._sensor().clear_suspicion()
        ):
            state.turned_s = sweep.start_s
        if transition is Transition.REPLACED:
            methods.trained.forget_battery()
        if any(piece.basis and not piece.is_a_guess for piece in findings.evidence):
            state.levelled_at_cycles = self._age.cycles

        age, exposure, fused = self._age.cycles, sweep.gauge.exposure, history.present
        if state.episode and state.episode.may_pass:
            history.save()
            observation = Observation(sweep, age, False, None, None, exposure=exposure)
            return transition, observation, history
        if transition in (Transition.RETURNED, Transition.UNDONE):
            findings.fitted = None  # the window was read against the other battery
        methods.learn(sweep, findings, history, age)
        history.save()
        if fused and not state.is_informative(fused):
            fused = measured = None
        whole = is_whole(sweep, findings.count.answer)
        observation = Observation(sweep, age, whole, measured, fused, exposure=exposure)
        observation.basis, observation.ageing = state.basis, ageing(state, history.fusion)
        return transition, observation, history

    def _replace_guess(self, history: CapacityHistory, findings: Findings) -> None:
        """A broader window's guess at the level replaces the last. The change carries over."""
        if findings.fitted and not findings.fitted.other_battery and history.fusion.started:
            history.fusion.take([findings.change] if findings.change else [])
            history.forget_level()

    def _take_claims(self, history: CapacityHistory, start_s: float) -> None:
        """Takes each claim once, and again when it changes. A new history begins at `start_s`."""
        state = self._state
        since_s = start_s if state.since_s is None else state.since_s
        can_check = bool(history.fusion.started and self._methods and self._methods.own_curve)
        for said, claim in claims.current_claims(self._ratings, state, since_s, can_check):
            if claim.basis == "measured" and claim.is_below(state.swing.widest_ah):
                state.contradicted_ah = self._ratings.measured_ah
            elif state.claims.get(claim.basis) != said:
                state.claims[claim.basis] = said
                if not history.take_claim(claim, self._age.cycles):
                    state.contradicted_ah = self._ratings.measured_ah
        if state.bms.complaint and state.claims.pop("bms", None):
            state.cell.breadth = 0.0  # so the level is guessed anew
        if history.fusion.started:
            state.since_s = since_s

    def _best_capacity_ah(self, findings: Findings, history: CapacityHistory) -> float:
        """The capacity that makes one cycle: the sweep's own if precise, else the history's."""
        sharpest = min(findings.evidence, key=lambda piece: piece.sd_ah, default=None)
        sharp = sharpest and sharpest.sd_ah <= SHARP_READING_SD * self._nominal_ah
        best = sharpest if sharp else history.present or sharpest
        return max(best.capacity_ah, LOWEST_SOH * self._nominal_ah) if best else self._nominal_ah


def _usual_current_a(sweep: Charge | Discharge) -> float:
    """The median current by charge. A mean over time would give a taper too much weight."""
    track = sweep.gauge.up if isinstance(sweep, Charge) else sweep.gauge.down
    return abs(median(track.current_a.tolist())) if len(track.current_a) else sweep.mean_current_a

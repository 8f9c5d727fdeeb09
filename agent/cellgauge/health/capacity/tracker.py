"""One capacity per sweep: doubts the sensors, asks every method, fuses, and keeps the age."""

import math
from dataclasses import dataclass, field
from statistics import fmean

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge, Mark
from cellgauge.health.capacity.bms import SOC_WRONG
from cellgauge.health.capacity.counting import Count, is_whole
from cellgauge.health.capacity.ends import COLD_LOSS, Shortfall
from cellgauge.health.capacity.episodes import Turn
from cellgauge.health.capacity.history import CapacityHistory
from cellgauge.health.capacity.learnt import PROFILE_MISMATCH, Learnt
from cellgauge.health.capacity.methods import Findings, Methods
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.capacity.statement import Statement
from cellgauge.health.capacity.swing import Swing
from cellgauge.health.observation import CapacityReading, Observation
from cellgauge.health.sensor import Sensor
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult
from cellgauge.units import DAY_S

__all__ = ["CapacityState", "CapacityTracker", "CapacityUpdate"]

CYCLES_PER_DAY = 0.3  # a battery that only stands ages too: about as much as by this use
LONGEST_STEP_CYCLES = 200.0
WIDEST_SD = 0.05  # of nominal: history that has grown vaguer than this says nothing
VAGUE_SD = 0.015
LOWEST_SOH = 0.02
NOTABLY_WIDER = 1.005
NO_RATINGS = "the battery has no ratings: set a profile, or nominal_ah"


@dataclass(frozen=True, slots=True)
class CapacityUpdate:
    result: CapacityResult | None
    observation: Observation
    turn: Turn = Turn.NONE
    alerts: dict[str, str | None] = field(default_factory=dict)
    """A message for each code, or None where all is well."""


class CapacityTracker:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: CapacityState) -> None:
        self._ratings, self._state = ratings, state
        self._methods = Methods(ratings, bundle, state) if ratings.nominal_ah else None
        if state.nominal_ah != ratings.nominal_ah:  # filters and curves hold shares of the old one
            state.nominal_ah, state.episode, state.learnt = ratings.nominal_ah, None, Learnt()
            state.forget_capacity()

    @property
    def offset_a(self) -> float:
        """The current sensor's, as far as it is known."""
        return self._state.sensor.offset_a

    def watch(self, now: Mark) -> dict[str, str | None]:
        """The sensor's alerts, for a battery that may go for weeks without a sweep."""
        if not self._methods:
            return {}
        self._check(sensor := self._sensor(), now)
        return sensor.alerts()

    def update(self, sweep: Charge | Discharge, fault: str | None) -> CapacityUpdate:
        """While there is a `fault` in the readings, nothing is estimated and nothing learnt."""
        state, methods, sensor = self._state, self._methods, self._sensor(sweep)
        widest_ah = state.swing.widest_ah
        if fault or methods is None:
            return self._without_estimate(sweep, fault, sensor)

        if isinstance(sweep, Discharge):
            state.below_ah = sweep.gauge.below_ah
        top = methods.top_of(sweep) if isinstance(sweep, Charge) else None
        self._check(sensor, sweep.gauge.last, sweep if isinstance(sweep, Charge) else None, top)
        count = methods.count(sweep, top, sensor)
        at_end = count.ends(sweep)
        swing_ah = state.swing.add(
            sweep, sensor, self._nominal_ah, at_end, methods.landmarks.high_v
        )
        wider = state.swing.widest_ah > NOTABLY_WIDER * widest_ah
        swing_ah = max(swing_ah - state.below_ah, 0.0)
        own_ah = 0.0 if state.measured_at_cycles is None else state.usual_ah
        state.bms.review(sweep, swing_ah, own_ah, methods.is_strained(sweep), count.is_plain)
        if at_end:
            self._weigh_cells(sweep, count)

        findings = methods.ask(sweep, count, sensor, self._age())
        turn, observation, fused = self._fuse(sweep, findings, swing_ah)
        result = None
        if isinstance(sweep, Charge) or findings.evidence or count.delivered_ah or wider:
            statement = Statement(self._ratings, state, sweep, self._age(), findings.answers)
            result = statement.of(findings, fused, swing_ah, sensor, methods)
        alerts = sensor.alerts() | state.balance.alerts
        alerts |= {SOC_WRONG: state.bms.complaint, PROFILE_MISMATCH: methods.learnt.mismatch}
        return CapacityUpdate(result, observation, turn, alerts)

    @property
    def _nominal_ah(self) -> float:
        assert self._ratings.nominal_ah
        return self._ratings.nominal_ah

    def _sensor(self, sweep: Charge | Discharge | None = None) -> Sensor:
        seen_ah = max(self._state.swing.widest_ah, sweep.charge_ah if sweep else 0.0)
        flat = self._methods is None or not math.isnan(self._methods.landmarks.flat_to_v)
        return Sensor(self._state.sensor, self._ratings.nominal_ah or seen_ah, flat)

    def _without_estimate(
        self, sweep: Charge | Discharge, fault: str | None, sensor: Sensor
    ) -> CapacityUpdate:
        state, result = self._state, None
        widest_ah = state.swing.widest_ah
        if fault:
            state.swing = Swing()
        else:
            sensor.watch(sweep.gauge.last)
            state.swing.add(sweep, sensor, max(widest_ah, sweep.charge_ah), at_end=False)
        wider = state.swing.widest_ah > NOTABLY_WIDER * widest_ah
        if isinstance(sweep, Charge) or wider:
            statement = Statement(self._ratings, state, sweep, self._age(), [])
            result = statement.unknown(fault or NO_RATINGS)
        if widest_ah and not wider:
            state.swing.age(min(sweep.charge_ah / widest_ah, 1.0) / 2)
        return CapacityUpdate(result, Observation(sweep, self._age(), False, None, None))

    def _check(
        self, sensor: Sensor, now: Mark, charge: Charge | None = None, top: Shortfall | None = None
    ) -> None:
        """A history is void if it rests on a sensor that has been faulty from the start."""
        state, fault = self._state, sensor.fault
        sensor.watch(now)
        if charge:
            sensor.charged(charge, top.guess if top else None)
        if sensor.fault and sensor.fault != fault:
            state.swing.widest_ah = 0.0
            if not state.sensor.balanced:
                state.episode, state.learnt = None, Learnt()
                state.forget_capacity()

    def _weigh_cells(self, sweep: Charge | Discharge, count: Count) -> None:
        balance = self._state.balance
        balance.reached_an_end(sweep)
        if count.began and count.began.mark and count.anchor.mark and count.evidence:
            if isinstance(sweep, Discharge):
                balance.started_full(count.began.mark, len(balance.left_ah))
            balance.conclude(abs(count.anchor.mark.odometer_ah - count.began.mark.odometer_ah))

    def _fuse(
        self, sweep: Charge | Discharge, findings: Findings, swing_ah: float
    ) -> tuple[Turn, Observation, CapacityReading | None]:
        state, methods = self._state, self._methods
        assert methods
        history = CapacityHistory(state, self._nominal_ah, methods.landmarks.lfp)
        cycles = self._grow_older(sweep, self._best_capacity_ah(findings, history))
        if swing_ah < state.swing.widest_ah:
            state.swing.age(cycles)
        if findings.misfits and not state.cycle.down.chill.loss:
            history.doubt()
        turn, measured, fused = history.take(findings.pooled, cycles, swing_ah)
        if fused and not measured and self._says_nothing(fused):
            fused = None
        if turn is Turn.REPLACED:
            methods.trained.forget_battery()

        age, exposure = self._age(), sweep.gauge.exposure
        if state.episode and state.episode.may_pass:
            return turn, Observation(sweep, age, False, None, None, exposure=exposure), fused
        self._learn(sweep, findings.count, fused, history)
        if state.warm_ah and state.cycle.down.chill.loss > COLD_LOSS:
            measured = None  # the forecast waits for the thaw, which shows what was ageing
        whole = is_whole(sweep, findings.count.answer)
        return turn, Observation(sweep, age, whole, measured, fused, exposure=exposure), fused

    def _best_capacity_ah(self, findings: Findings, history: CapacityHistory) -> float:
        """What a sweep is a share of: its own evidence if that is sharp, or else the history."""
        sharpest = min(findings.evidence, key=lambda piece: piece.sd_ah, default=None)
        if sharpest and sharpest.sd_ah <= VAGUE_SD * self._nominal_ah:
            return sharpest.capacity_ah
        best = history.present or sharpest
        return best.capacity_ah if best else self._nominal_ah

    def _says_nothing(self, reading: CapacityReading) -> bool:
        return reading.sd_ah > WIDEST_SD * self._nominal_ah or reading.capacity_ah <= 0

    def _learn(
        self,
        sweep: Charge | Discharge,
        count: Count,
        fused: CapacityReading | None,
        history: CapacityHistory,
    ) -> None:
        """What later sweeps are read against: the networks' memory, the curve, the mean voltage."""
        state, methods, sensor = self._state, self._methods, self._state.sensor
        assert methods
        methods.trained.learn(sweep, fused, self._age())
        if sensor.fault is None or sensor.offset_a:
            history.forget_bias(methods.learnt.learn(sweep, state.cycle, count, fused, self._age()))
        voltages_v = sweep.gauge.down.voltage_v
        counted = count.evidence if isinstance(sweep, Discharge) else None
        if counted and len(voltages_v) and not (counted.doubtful and state.mean_v):
            state.mean_v = fmean(voltages_v.tolist())

    def _age(self) -> float:
        """Discharges stand in where the charges were not logged."""
        state = self._state
        at_start = 0.0 if state.replacements else self._ratings.cycles_at_start or 0.0
        return at_start + max(state.charge_cycles, state.discharge_cycles)

    def _grow_older(self, sweep: Charge | Discharge, capacity_ah: float) -> float:
        """Returns how much the battery has aged since the last sweep, in cycles."""
        state, before = self._state, self._age()
        frozen_ah = sweep.gauge.last.frozen_ah - sweep.gauge.before.frozen_ah
        share = max(sweep.charge_ah - frozen_ah, 0.0) / max(
            capacity_ah, LOWEST_SOH * self._nominal_ah
        )
        if isinstance(sweep, Charge):
            state.charge_cycles += share
        else:
            state.discharge_cycles += share
        days = 0.0 if state.time_s is None else (sweep.end_s - state.time_s) / DAY_S
        state.time_s = sweep.end_s
        return min(max(self._age() - before, CYCLES_PER_DAY * days), LONGEST_STEP_CYCLES)

"""Asks every method about one sweep, and picks the answers that may be fused."""

import math
from dataclasses import dataclass, field, replace

from cellgauge.config.battery import Ratings
from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity import bms
from cellgauge.health.capacity.cold import Chill
from cellgauge.health.capacity.counting import COUNTED_CHARGE, Count, Counter
from cellgauge.health.capacity.ends import REFERENCE_C, Shortfall
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.learnt import Learnt, LearntMethods
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.capacity.trained import TrainedMethods
from cellgauge.health.sensor import Sensor
from cellgauge.models.bundle import Bundle

SURE_COUNT_SD = 0.012  # of the count: no curve would add to it
SURER = 0.7
SPENT_SOH = 0.5  # below this, the resistance soars by itself: it no longer tells the cold
BMS_WAITS_CYCLES = 100.0  # the BMS's SOC counts only where nothing better has come for so long


@dataclass
class Findings:
    count: Count
    answers: list[Evidence | Refusal]
    """Each method's, the count first."""
    evidence: list[Evidence] = field(default_factory=list)
    """Those that count."""
    pooled: list[Evidence] = field(default_factory=list)
    """The same, as pieces whose errors are independent."""

    @property
    def misfits(self) -> bool:
        """Whether all that is known of the sweep is that it belies a learnt curve."""
        belied = any(each.method == OWN_CURVE and each.strangeness for each in self.answers)
        return belied and not self.evidence


class Methods:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: CapacityState) -> None:
        assert ratings.nominal_ah
        self._nominal_ah, self._bundle, self._state = ratings.nominal_ah, bundle, state
        self.landmarks = Landmarks.of(ratings.v_min, ratings.v_max)
        self.counter = None
        if bundle:  # so that a damaged curve is refused now, not in mid-stream
            LearntMethods(Learnt(), bundle, self.landmarks, self._nominal_ah)
        if ratings.v_min is not None and ratings.v_max is not None:
            self.counter = Counter(ratings.nominal_ah, ratings.v_min, ratings.v_max)

    @property
    def trained(self) -> TrainedMethods:
        return TrainedMethods(self._bundle, self._state.trained)

    @property
    def learnt(self) -> LearntMethods:
        return LearntMethods(self._state.learnt, self._bundle, self.landmarks, self._nominal_ah)

    def top_of(self, charge: Charge) -> Shortfall | None:
        state, last_stop_v = self._state, self._state.last_stop_v
        state.last_stop_v = charge.gauge.last.high_resting_v
        return self.counter.ends.top_of(charge, last_stop_v) if self.counter else None

    def count(self, sweep: Charge | Discharge, top: Shortfall | None, sensor: Sensor) -> Count:
        state = self._state
        if self.counter is None:
            return Count(Refusal(COUNTED_CHARGE, "counting needs v_min and v_max"), state.anchor)
        chill = self._chill(sweep)
        started = self.counter.start(sweep, state.anchor, chill)
        if isinstance(sweep, Charge):
            count = self.counter.count_charge(sweep, started, top, chill, sensor)
        else:
            count = self.counter.count_discharge(sweep, started, chill, sensor)
        state.anchor = count.anchor
        state.cycle.add(sweep, chill, started, count.anchor, self._nominal_ah)
        state.delivered_ah = count.delivered_ah or state.delivered_ah
        if count.evidence:
            state.counts_ah[count.answer.method] = count.evidence.capacity_ah
        elif isinstance(sweep, Charge) and top:
            state.counts_ah.clear()
        return count

    def ask(self, sweep: Charge | Discharge, count: Count, sensor: Sensor, age: float) -> Findings:
        state, counted = self._state, count.evidence
        models = self.trained
        trained: list[Evidence | Refusal] = []
        if isinstance(sweep, Charge):
            full = self.counter is not None and self.counter.ends_full(sweep)
            trained = models.ask(sweep, full, self._nominal_ah, age)
            state.modelled = bool(_evidence(trained))
        learnt: list[Evidence | Refusal] = []
        sure = counted and counted.sd_ah <= SURE_COUNT_SD * counted.capacity_ah
        # On its plateau, a larger LFP battery would pass for the one that taught the curve.
        outgrown = self.landmarks.lfp and state.episode is not None and state.episode.may_have_grown
        if not (sure or state.modelled or outgrown):
            learnt = [
                self._doubt(a, sweep, sensor) for a in self.learnt.ask(sweep, state.cycle, age)
            ]
        if models.disowns(state.methods) or (state.methods == [OWN_CURVE] and self.learnt.mismatch):
            state.forget_capacity()

        findings = Findings(count, [count.answer, *trained, *learnt])
        # A count that guesses at its ends reads the same voltages as a curve does.
        untrained = sorted(
            _evidence([*self._if_news(count), *learnt]), key=lambda piece: piece.sd_ah
        )[:1]
        by_models = _evidence(trained)
        findings.evidence = untrained + by_models
        findings.pooled = untrained + models.pool(by_models)
        if by_soc := self._ask_bms(sweep):
            findings.answers.append(by_soc)
        self._admit(findings, by_soc if isinstance(by_soc, Evidence) else None, age)
        return findings

    def is_strained(self, sweep: Charge | Discharge) -> bool:
        """Whether cold or load may have ended the sweep early."""
        chill = max(Chill.at(sweep.temperature_c), self._state.cycle.down.chill)
        return chill.loss > 0 or sweep.gauge.last.peak_a > REFERENCE_C * self._nominal_ah

    def _if_news(self, count: Count) -> list[Evidence | Refusal]:
        """A discharge that goes on is counted again, which is no second opinion."""
        state, evidence = self._state, count.evidence
        if not (evidence and count.began and count.began.mark):
            return []
        since_s, sd_ah = state.last_count
        if since_s == count.began.mark.observed_s and evidence.sd_ah > SURER * sd_ah:
            return []
        state.last_count = count.began.mark.observed_s, evidence.sd_ah
        return [evidence]

    def _chill(self, sweep: Charge | Discharge) -> Chill:
        if sweep.temperature_c is not None:
            return Chill.at(sweep.temperature_c)
        if isinstance(sweep, Charge):
            return self._state.cycle.down.chill
        if 0 < self._state.warm_ah < SPENT_SOH * self._nominal_ah:
            return Chill()
        return self._state.resistance.chill(sweep.gauge, sweep.charge_ah / self._nominal_ah)

    def _doubt(
        self, answer: Evidence | Refusal, sweep: Charge | Discharge, sensor: Sensor
    ) -> Evidence | Refusal:
        """A curve reads the capacity from a part of it, and so magnifies the sensor's error."""
        if isinstance(answer, Refusal):
            return answer
        last, fulls = sweep.gauge.last, self._state.cycle.fulls
        earlier = [full.mark for full in fulls if full.mark and full.mark.time_s != last.time_s]
        start = earlier[-1] if earlier else sweep.gauge.before
        sd_ah, complaint = sensor.doubt(start, last, sweep.way)
        if complaint:
            return Refusal(answer.method, complaint, answer.model)
        return replace(answer, noise_ah=math.hypot(answer.noise_ah, 1.5 * sd_ah))

    def _ask_bms(self, sweep: Charge | Discharge) -> Evidence | Refusal | None:
        """A discharge tells more than a charge only where the SOC was caught out at empty."""
        if isinstance(sweep, Discharge) and sweep.gauge.soc.forced_pct <= bms.USUAL_ERROR_PCT:
            return None
        answer, complaint = bms.from_soc(sweep), self._state.bms.complaint
        return Refusal(bms.BMS_SOC, complaint) if answer and complaint else answer

    def _admit(self, findings: Findings, by_soc: Evidence | None, age: float) -> None:
        """A BMS often scales its SOC by a fixed capacity, so it never mixes with the rest."""
        state = self._state
        on_bms = state.measured_at_cycles is None
        if on_bms and (findings.evidence or state.bms.complaint):
            state.forget_capacity()
            state.episode = None
        if findings.evidence:
            state.measured_at_cycles = age
            return
        if by_soc is None:
            return
        if state.measured_at_cycles is not None:
            if age - state.measured_at_cycles < BMS_WAITS_CYCLES:
                return
            state.forget_capacity()
            state.measured_at_cycles = state.episode = None
        findings.evidence = findings.pooled = [by_soc]


def _evidence(answers: list[Evidence | Refusal]) -> list[Evidence]:
    return [answer for answer in answers if isinstance(answer, Evidence)]

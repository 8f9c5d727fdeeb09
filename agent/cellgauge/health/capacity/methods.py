"""Asks every method about one sweep, picks the answers that may be fused, and lets each learn."""

import math
from dataclasses import dataclass, field
from statistics import fmean

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity import bms
from cellgauge.health.capacity.counting.counter import (
    COUNTED_CHARGE,
    COUNTED_DISCHARGE,
    Count,
    Counter,
)
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.history import CapacityHistory
from cellgauge.health.capacity.learnt import LearntCurves
from cellgauge.health.capacity.model.cell_model import WindowFit
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.networks.training_range import ends_full
from cellgauge.health.capacity.own_curve import OWN_CURVE, OwnCurve, random_error
from cellgauge.health.capacity.state import WIDEST_GUESS_SD, CapacityState
from cellgauge.health.capacity.stretch.network import OWN_CHARGE
from cellgauge.health.capacity.trained import TrainedMethods
from cellgauge.health.observation import CapacityReading
from cellgauge.health.sensor import Sensor
from cellgauge.models.bundle import Bundle

# Of nominal.
SETTLED_LEVEL_SD = 0.012
EXPECTED_WITHIN = 0.025  # a count further from the history may have met the cold, or a fault
RECOUNT_SD_RATIO = 0.7
TOO_LITTLE = (
    "the voltage has shown too little of the curve: it needs a wider range of charge, or some of "
    "the steeper part near empty"
)


@dataclass
class Findings:
    count: Count
    answers: list[Evidence | Refusal]
    """The answer of each method. The count comes first."""
    evidence: list[Evidence] = field(default_factory=list)
    """The answers that go into the history."""
    pooled: list[Evidence] = field(default_factory=list)
    """The same evidence, pooled into pieces whose errors are independent."""
    fitted: WindowFit | None = None
    change: Evidence | None = None
    """The change since the lesson, where the evidence is a new guess at the level."""


class Methods:
    def __init__(
        self, ratings: Ratings, bundle: Bundle | None, state: CapacityState, sisters: Lesson | None
    ) -> None:
        assert ratings.nominal_ah
        self._ratings, self._nominal_ah = ratings, ratings.nominal_ah
        self._bundle, self._state = bundle, state
        has_limits = ratings.v_min is not None and ratings.v_max is not None
        self.own_curve = OwnCurve(ratings, state, bundle, sisters) if has_limits else None

    @property
    def trained(self) -> TrainedMethods:
        return TrainedMethods(self._bundle, self._state.trained)

    @property
    def curves(self) -> LearntCurves:
        return LearntCurves(self._state.learnt, self._bundle, self._nominal_ah)

    def ask(
        self,
        sweep: Charge | Discharge,
        sensor: Sensor,
        expected: CapacityReading | None,
        age: float,
    ) -> Findings:
        """`expected` is the history's capacity."""
        state, models = self._state, self.trained
        trained: list[Evidence | Refusal] = []
        if isinstance(sweep, Charge):
            trained = models.ask(sweep, ends_full(sweep, self._ratings), self._nominal_ah, age)
        findings = self._count_and_fit(sweep, sensor, expected, age)
        count = findings.count
        state.anchor, state.delivered_ah = count.anchor, count.delivered_ah or state.delivered_ah

        learnt = self._read_window_fit(findings, sweep, sensor) if findings.fitted else []
        by_models = _evidence(trained)
        charges_alone = isinstance(sweep, Charge) and state.after == "charge"
        wanted = charges_alone and not (count.is_uncorrected or by_models)
        by_stretch: list[Evidence | Refusal] = []
        if isinstance(sweep, Charge) and wanted and (answer := self.curves.read(sweep)):
            by_stretch.append(answer)
        findings.answers += [*trained, *map(self._refuse_if_vague, learnt + by_stretch)]
        learnt = (
            by_stretch if _outranks_the_fit(by_stretch, findings.fitted) else learnt + by_stretch
        )
        # A count that guesses at its ends reads the same voltages as a curve does.
        candidates = self._unless_repeated(count) + (
            [] if count.reached_both_ends or (count.evidence and sensor.imbalance) else learnt
        )
        untrained = sorted(
            _evidence(candidates), key=lambda piece: self._ranking_sd_ah(piece, expected)
        )[:1]
        if by_models and untrained and untrained[0].method == OWN_CURVE:
            untrained = []  # a network that knows the type makes more of the same voltages
        findings.evidence = untrained + by_models
        findings.pooled = untrained + models.pool(by_models)
        return findings

    def ask_bms(self, findings: Findings, sweep: Charge | Discharge) -> None:
        """The BMS's SOC is evidence only where no other method works. Elsewhere it is a claim.

        A discharge is read only if the SOC had to jump at empty. Any other tells no more than a
        charge.
        """
        state = self._state
        if isinstance(sweep, Discharge) and sweep.gauge.soc.forced_pct <= bms.USUAL_ERROR_PCT:
            return
        if (answer := bms.from_soc(sweep)) is None:
            return
        if state.bms.complaint:
            answer = Refusal(bms.BMS_SOC, state.bms.complaint)
        findings.answers.append(answer)
        if isinstance(answer, Evidence):
            state.bms.remember(answer)
            if self.own_curve is None and state.basis != "measured":
                findings.evidence = findings.pooled = [answer]

    def learn(
        self, sweep: Charge | Discharge, findings: Findings, history: CapacityHistory, age: float
    ) -> None:
        """Lets each method update the reference that it reads later sweeps against."""
        state, count, fitted = self._state, findings.count, findings.fitted
        fused, fusion = history.present, history.fusion
        self.trained.learn(sweep, fused, age)
        if fitted and self.own_curve and self.own_curve.learn(fitted, count, fusion, age) and fused:
            fusion.mark_lesson(random_error(fitted))
        counted = state.basis == "counted" and state.is_freshly_levelled(age)
        charge = sweep if isinstance(sweep, Charge) and counted else None
        if charge and fused and self.curves.learn(charge, count, fused):
            fusion.forget_bias(OWN_CHARGE)
        voltages_v = sweep.gauge.down.voltage_v
        whole = count.evidence if isinstance(sweep, Discharge) else None
        if whole and len(voltages_v) and not (whole.doubtful and state.mean_v):
            state.mean_v = fmean(voltages_v.tolist())

    def _count_and_fit(
        self,
        sweep: Charge | Discharge,
        sensor: Sensor,
        expected: CapacityReading | None,
        age: float,
    ) -> Findings:
        """A count needs the cell model to place its ends. The last fit mostly serves for that."""
        state, own_curve = self._state, self.own_curve
        method = COUNTED_CHARGE if isinstance(sweep, Charge) else COUNTED_DISCHARGE
        if own_curve is None:
            count = Count(Refusal(method, "counting needs v_min and v_max"), state.anchor)
            return Findings(count, [count.answer])

        def counted(fitted: WindowFit | None) -> Count:
            if (ends := own_curve.ends(fitted)) is None:
                return Count(Refusal(method, "there are too few samples"), state.anchor)
            return Counter(ends, sensor, own_curve.battery.gasses).count(sweep, state.anchor)

        count, fitted = counted(None), None
        sure = bool(expected and expected.sd_ah <= SETTLED_LEVEL_SD * self._nominal_ah)
        by_networks = sure and state.basis == "profile" and state.is_freshly_levelled(age)
        surprised = not self._is_as_expected(count, expected)
        if own_curve.is_due(sweep, count.reached_both_ends or by_networks, surprised):
            fitted = own_curve.fit_window(sweep.gauge.window, sweep.gauge.last, sensor, surprised)
            count = counted(fitted) if fitted else count
        return Findings(count, [count.answer], fitted=fitted)

    def _is_as_expected(self, count: Count, expected: CapacityReading | None) -> bool:
        if (evidence := count.evidence) is None:
            return count.delivered_ah is None
        gap_ah = abs(evidence.capacity_ah - expected.capacity_ah) if expected else math.inf
        return gap_ah <= EXPECTED_WITHIN * self._nominal_ah + 2 * evidence.bias_ah

    def _read_window_fit(
        self, findings: Findings, sweep: Charge | Discharge, sensor: Sensor
    ) -> list[Evidence | Refusal]:
        """The fit's level while the level is a guess. Otherwise only the fit's change."""
        state, fitted, own_curve = self._state, findings.fitted, self.own_curve
        assert fitted and own_curve
        caveat = sensor.caveat(sweep.gauge.before, sweep.gauge.last)
        change, level = own_curve.change(fitted, caveat), own_curve.level(fitted, caveat)
        answer = level if level and (state.guessed or level.other_battery) else change
        if answer is None:
            return []
        if answer is level and not answer.other_battery:
            findings.change = change
        return [answer]

    def _ranking_sd_ah(self, piece: Evidence, expected: CapacityReading | None) -> float:
        """The error by which readings compete. A change inherits the error of a guessed level."""
        level_ah = expected.sd_ah if expected and piece.lesson and self._state.guessed else 0.0
        return math.hypot(piece.change_sd_ah, level_ah)

    def _refuse_if_vague(self, answer: Evidence | Refusal) -> Evidence | Refusal:
        """For the published estimates. The history still takes a vague reading."""
        if isinstance(answer, Refusal) or answer.sd_ah <= WIDEST_GUESS_SD * self._nominal_ah:
            return answer
        return Refusal(
            answer.method, "; ".join(filter(None, (TOO_LITTLE, answer.caveat))), answer.model
        )

    def _unless_repeated(self, count: Count) -> list[Evidence | Refusal]:
        """A discharge that goes on is counted again.

        That counts only if it is much more precise.
        """
        state, evidence = self._state, count.evidence
        if not (evidence and count.began and count.began.mark):
            return []
        since_s, sd_ah = state.last_count
        if since_s == count.began.mark.observed_s and evidence.sd_ah > RECOUNT_SD_RATIO * sd_ah:
            return []
        state.last_count = count.began.mark.observed_s, evidence.sd_ah
        return [evidence]


def _outranks_the_fit(by_stretch: list[Evidence | Refusal], fitted: WindowFit | None) -> bool:
    """With no discharge to show the resistance, the `stretch` network beats the cell model."""
    if fitted and fitted.fitter.points.discharge_c:
        return False
    return any(each.novelty_score is not None and each.novelty_score <= 1 for each in by_stretch)


def _evidence(answers: list[Evidence | Refusal]) -> list[Evidence]:
    return [answer for answer in answers if isinstance(answer, Evidence)]

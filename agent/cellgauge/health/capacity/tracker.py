"""One capacity per sweep: asks every method, fuses the answers, and keeps the battery's age."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import Field, model_validator

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity.bms import BMS_SOC, from_soc
from cellgauge.health.capacity.counting import COUNTED_CHARGE, Anchor, Counter, is_whole
from cellgauge.health.capacity.evidence import Evidence, Refusal, band
from cellgauge.health.capacity.fusion import Fusion, FusionState
from cellgauge.health.capacity.trained import TrainedMethods, TrainedState
from cellgauge.health.observation import Observation, Reading
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle
from cellgauge.results import CapacityResult

CYCLES_PER_DAY = 0.3  # a battery that only stands ages too: about as much as by this use
LONGEST_STEP_CYCLES = 200.0
WIDEST_SD = 0.05  # of nominal: history that has grown vaguer than this says nothing
BMS_WAITS_CYCLES = 100.0  # the BMS's SOC counts only where nothing better has come for so long
LOWEST_SOH = 0.02

REPLACED_RISE = 0.1  # of nominal, above the usual capacity of late: more than a rest gives back
REPLACED_SWEEPS = 2
USUAL_LASTS_CYCLES = 10.0


class CapacityState(State):
    anchor: Anchor = Anchor()
    fusion: FusionState = FusionState()
    nominal_ah: float | None = None
    time_s: float | None = None
    charge_cycles: float = 0.0
    discharge_cycles: float = 0.0
    measured_at_cycles: float | None = None
    """The age at the last evidence that did not rest on the BMS."""
    methods: list[str] = Field(default_factory=list)
    """Those of the last evidence, and their model."""
    model: str | None = None
    trained: TrainedState = Field(default_factory=TrainedState)
    usual_ah: float = 0.0
    sweeps_above_usual: int = 0
    replacements: int = 0

    @model_validator(mode="before")
    @classmethod
    def _open_older_snapshot(cls, saved: Any) -> Any:
        """One without `trained` has the strangeness at this level."""
        if isinstance(saved, dict) and "strangeness" in saved:
            return {"trained": {"strangeness": saved["strangeness"]}} | saved
        return saved


@dataclass(frozen=True, slots=True)
class CapacityUpdate:
    result: CapacityResult | None
    observation: Observation
    replaced: bool = False


class CapacityTracker:
    def __init__(self, ratings: Ratings, bundle: Bundle | None, state: CapacityState) -> None:
        self._ratings, self._state = ratings, state
        self._trained = TrainedMethods(bundle, state.trained)
        self._counter = None
        if ratings.nominal_ah and ratings.v_min is not None and ratings.v_max is not None:
            self._counter = Counter(ratings.nominal_ah, ratings.v_min, ratings.v_max)
        if state.nominal_ah != ratings.nominal_ah:  # the filters hold shares of the old rating
            state.nominal_ah, state.fusion, state.usual_ah = ratings.nominal_ah, FusionState(), 0.0

    def update(self, sweep: Charge | Discharge, fault: str | None) -> CapacityUpdate:
        """While there is a `fault` in the readings, nothing is estimated and nothing learnt."""
        nominal_ah = self._ratings.nominal_ah
        if fault or nominal_ah is None:
            reason = fault or "the battery has no ratings: set a profile, or nominal_ah"
            result = self._unknown(sweep, reason, []) if isinstance(sweep, Charge) else None
            return CapacityUpdate(result, Observation(sweep, self._age(), False, None, None))

        answers = self._ask(sweep, nominal_ah)
        evidence = self._admit([answer for answer in answers if isinstance(answer, Evidence)])
        fusion = Fusion(self._state.fusion, nominal_ah)
        known_ah = fusion.estimate_ah()[0] if fusion.started else None
        own_ah = min(evidence, key=lambda piece: piece.sd_ah).capacity_ah if evidence else None
        capacity_ah = max(own_ah or known_ah or nominal_ah, LOWEST_SOH * nominal_ah)
        cycles = self._grow_older(sweep, capacity_ah)
        fusion.age(cycles)
        fusion.take(pooled := self._trained.pool(evidence))
        self._state.fusion = fusion.save()

        fused = Reading(*fusion.estimate_ah()) if fusion.started else None
        if (
            fused
            and not evidence
            and (fused.sd_ah > WIDEST_SD * nominal_ah or fused.capacity_ah <= 0)
        ):
            fused = None
        replaced = bool(evidence and fused and self._was_replaced(fused, cycles, nominal_ah))
        if replaced:
            self._trained.forget_battery()
        self._trained.learn(sweep, fused, self._age())
        whole = is_whole(sweep, answers[0])
        observation = Observation(sweep, self._age(), whole, _measured(pooled, fusion), fused)
        if isinstance(sweep, Discharge) and not evidence:
            return CapacityUpdate(None, observation)
        if fused is None:
            return CapacityUpdate(self._unknown(sweep, self._why(answers), answers), observation)
        result = self._known(sweep, fused, evidence, answers, nominal_ah)
        return CapacityUpdate(result, observation, replaced)

    def _ask(self, sweep: Charge | Discharge, nominal_ah: float) -> list[Evidence | Refusal]:
        """Each method's answer, the count first."""
        count: Evidence | Refusal = Refusal(COUNTED_CHARGE, "counting needs v_min and v_max")
        if self._counter:
            count, self._state.anchor = self._counter.count(sweep, self._state.anchor)
        answers = [count]
        if isinstance(sweep, Discharge):
            return answers
        full = self._counter is not None and self._counter.ends_full(sweep)
        answers += self._trained.ask(sweep, full, nominal_ah, self._age())
        if self._trained.disowns(self._state.methods):
            self._state.fusion = FusionState()
        return [*answers, by_soc] if (by_soc := from_soc(sweep)) else answers

    def _admit(self, evidence: list[Evidence]) -> list[Evidence]:
        """A BMS often scales its SOC by a fixed capacity, so it never mixes with the rest."""
        state = self._state
        own = [piece for piece in evidence if piece.method != BMS_SOC]
        if own:
            if state.measured_at_cycles is None:
                state.fusion, state.usual_ah = FusionState(), 0.0
            state.measured_at_cycles = self._age()
            return own
        if evidence and state.measured_at_cycles is not None:
            if self._age() - state.measured_at_cycles < BMS_WAITS_CYCLES:
                return []
            state.fusion, state.usual_ah, state.measured_at_cycles = FusionState(), 0.0, None
        return evidence

    def _age(self) -> float:
        """Discharges stand in where the charges were not logged."""
        state = self._state
        at_start = 0.0 if state.replacements else self._ratings.cycles_at_start or 0.0
        return at_start + max(state.charge_cycles, state.discharge_cycles)

    def _grow_older(self, sweep: Charge | Discharge, capacity_ah: float) -> float:
        """Returns how much the battery has aged since the last sweep, in cycles."""
        state, before = self._state, self._age()
        if isinstance(sweep, Charge):
            state.charge_cycles += sweep.charge_ah / capacity_ah
        else:
            state.discharge_cycles += sweep.charge_ah / capacity_ah
        days = 0.0 if state.time_s is None else (sweep.end_s - state.time_s) / 86400
        state.time_s = sweep.end_s
        return min(max(self._age() - before, CYCLES_PER_DAY * days), LONGEST_STEP_CYCLES)

    def _was_replaced(self, fused: Reading, cycles: float, nominal_ah: float) -> bool:
        state = self._state
        lowest_ah, _ = band(fused.capacity_ah, fused.sd_ah)
        if state.usual_ah and lowest_ah > state.usual_ah + REPLACED_RISE * nominal_ah:
            state.sweeps_above_usual += 1
            if state.sweeps_above_usual < REPLACED_SWEEPS:
                return False
            state.replacements += 1
            state.charge_cycles = state.discharge_cycles = 1.0
            state.usual_ah, state.sweeps_above_usual = fused.capacity_ah, 0
            state.fusion = FusionState()  # the old battery's fade and biases say nothing now
            state.measured_at_cycles = None
            return True
        state.sweeps_above_usual = 0
        kept = math.exp(-cycles / USUAL_LASTS_CYCLES) if state.usual_ah else 0.0
        state.usual_ah = fused.capacity_ah + kept * (state.usual_ah - fused.capacity_ah)
        return False

    def _why(self, answers: list[Evidence | Refusal]) -> str:
        refusals = [answer for answer in answers if isinstance(answer, Refusal)]
        said = dict.fromkeys(refusal.reason for refusal in reversed(refusals))
        reasons = [one for one in said if not any(one in other for other in said.keys() - {one})]
        advice = "run one cycle between v_min and v_max" if self._counter else "set them"
        if not any(refusal.model for refusal in refusals):
            advice += ", or set a profile that reads partial charges"
        return f"{'; '.join(reasons)}. To get a capacity, {advice}"

    def _known(
        self,
        sweep: Charge | Discharge,
        fused: Reading,
        evidence: list[Evidence],
        answers: list[Evidence | Refusal],
        nominal_ah: float,
    ) -> CapacityResult:
        state = self._state
        if evidence:
            state.methods = [piece.method for piece in evidence]
            state.model = next((piece.model for piece in evidence if piece.model), None)
        on_bms = state.methods == [BMS_SOC]
        methods = state.methods if evidence else ["history"] + [BMS_SOC] * on_bms
        caveat = next((piece.caveat for piece in evidence if piece.caveat), None)
        result = self._unknown(sweep, "rests on the BMS's SOC" if on_bms else caveat, answers)
        result.status, result.method, result.model = "ok", "+".join(methods), state.model
        result.capacity_ah, result.soh = fused.capacity_ah, fused.capacity_ah / nominal_ah
        result.low_ah, result.high_ah = band(fused.capacity_ah, fused.sd_ah)
        return result

    def _unknown(
        self, sweep: Charge | Discharge, reason: str | None, answers: list[Evidence | Refusal]
    ) -> CapacityResult:
        return CapacityResult(
            time_s=sweep.end_s,
            status="unknown",
            reason=reason,
            nominal_ah=self._ratings.nominal_ah,
            cycles=self._age() if self._ratings.nominal_ah else None,
            after="charge" if isinstance(sweep, Charge) else "discharge",
            estimates=[answer.published() for answer in answers],
        )


def _measured(evidence: list[Evidence], fusion: Fusion) -> Reading | None:
    """This sweep's own word on the capacity, without the history."""
    if not evidence:
        return None
    weights = [piece.sd_ah**-2 for piece in evidence]
    total = sum(w * fusion.debiased_ah(piece) for w, piece in zip(weights, evidence, strict=True))
    return Reading(total / sum(weights), sum(weights) ** -0.5)

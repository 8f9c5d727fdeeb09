"""Words and a band for what is known of the capacity: the result that is published."""

import math

from cellgauge.config.battery import Ratings
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity import bms
from cellgauge.health.capacity.episodes import SECOND_CYCLE, Episode
from cellgauge.health.capacity.evidence import Evidence, Refusal, band
from cellgauge.health.capacity.methods import Findings, Methods
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.observation import CapacityReading
from cellgauge.health.sensor import Sensor
from cellgauge.results import CapacityResult

GAIN_SD = 0.005  # of a good shunt: no reading of ours can reveal it
TRAINED = {"fragment", "segments", "tail"}  # their bands are calibrated with the sensor's error
VAGUE_SD = 0.025  # of nominal
FLOOR_MARGIN = 0.02  # under the band, which misses now and then: a floor must not
LFP_DEEP_V, LFP_ABSORPTION_V = 3.0, 3.5


class Statement:
    def __init__(
        self,
        ratings: Ratings,
        state: CapacityState,
        sweep: Charge | Discharge,
        age: float,
        answers: list[Evidence | Refusal],
    ) -> None:
        self._ratings, self._state, self._answers = ratings, state, answers
        self._result = CapacityResult(
            time_s=sweep.end_s,
            status="unknown",
            nominal_ah=ratings.nominal_ah,
            cycles=age if ratings.nominal_ah else None,
            after="charge" if isinstance(sweep, Charge) else "discharge",
            estimates=[answer.published() for answer in answers],
            at_least_ah=state.swing.widest_ah or None,
            delivered_ah=state.delivered_ah,
            limiting_cell=state.balance.limiting_cell,
            cells=state.balance.cells,
            balancing_ah=state.balance.balancing_ah,
        )

    def unknown(self, reason: str) -> CapacityResult:
        self._result.reason = reason
        return self._result

    def of(
        self,
        findings: Findings,
        fused: CapacityReading | None,
        swing_ah: float,
        sensor: Sensor,
        methods: Methods,
    ) -> CapacityResult:
        state, result, evidence = self._state, self._result, findings.evidence
        if fused is None:
            result.advice = self._advice(methods)
            return self.unknown(f"{self._why_not()}. To get a capacity, {result.advice}")
        if evidence:
            state.methods = [piece.method for piece in evidence]
            state.model = next((piece.model for piece in evidence if piece.model), None)
            earlier = state.doubtful or state.readings < 2
            state.doubtful = earlier and all(piece.doubtful for piece in evidence)
        on_bms = state.methods == [bms.BMS_SOC]
        result.status, result.model = "ok", state.model
        result.method = "+".join(state.methods) if evidence else "history"
        result.reason = next((piece.caveat for piece in evidence if piece.caveat), None)
        result.provisional = state.doubtful and (
            state.readings < 2 or state.watched_cycles < SECOND_CYCLE
        )
        self._set(fused)

        if on_bms:
            self._rest_on_bms(bool(evidence))
        elif state.episode and not state.episode.confirmed:
            self._wait_for_a_second(state.episode, fused, swing_ah)
        elif sensor.counts_disagree and len(state.counts_ah) == 2:
            self._cover(*state.counts_ah.values())
            result.reason = "charge and discharge disagree, so the band covers both"
        warm_ah = state.usual_ah or (state.episode.former_ah if state.episode else 0.0)
        if state.cycle.down.chill.loss and warm_ah:  # the cold alone proves no loss
            self._cover(max(band(warm_ah, GAIN_SD * warm_ah)[1], fused.capacity_ah))
        if not findings.count.began:
            self._cover(max(swing_ah, fused.capacity_ah))
        assert result.capacity_ah and result.nominal_ah
        if result.at_least_ah and not on_bms:  # an older swing may be more than it holds now
            sure_ah = max(swing_ah, (result.low_ah or 0.0) - FLOOR_MARGIN * result.nominal_ah)
            result.at_least_ah = min(result.at_least_ah, sure_ah, result.capacity_ah)
        if on_bms or fused.sd_ah > VAGUE_SD * result.nominal_ah:
            result.advice = self._advice(methods)
        if not math.isnan(mean_v := state.mean_v or methods.landmarks.mean_v):
            result.energy_wh = result.capacity_ah * mean_v * self._ratings.series
        return result

    def _set(self, reading: CapacityReading) -> None:
        result, capacity_ah = self._result, reading.capacity_ah
        gain_ah = 0.0 if TRAINED.intersection(self._state.methods) else GAIN_SD * capacity_ah
        assert result.nominal_ah
        result.capacity_ah, result.soh = capacity_ah, capacity_ah / result.nominal_ah
        result.low_ah, result.high_ah = band(capacity_ah, math.hypot(reading.sd_ah, gain_ah))

    def _cover(self, *values_ah: float) -> None:
        result = self._result
        assert result.low_ah is not None and result.high_ah is not None
        result.low_ah, result.high_ah = (
            min(result.low_ah, *values_ah),
            max(result.high_ah, *values_ah),
        )

    def _wait_for_a_second(
        self, episode: Episode, present: CapacityReading, swing_ah: float
    ) -> None:
        """The old capacity stands, unless more than that has flowed."""
        result, former = self._result, episode.former
        self._set(former if episode.established and swing_ah < former.capacity_ah else present)
        self._cover(
            *band(present.capacity_ah, present.sd_ah), *band(former.capacity_ah, former.sd_ah)
        )
        waiting = (
            f"the last cycle gave {present.capacity_ah:.3g} Ah, against {former.capacity_ah:.3g} "
            "Ah before: the band covers both until a second cycle agrees"
        )
        result.provisional, result.reason = True, "; ".join(filter(None, (waiting, result.reason)))

    def _rest_on_bms(self, fresh: bool) -> None:
        result = self._result
        assert result.capacity_ah and result.nominal_ah
        result.method = bms.BMS_SOC if fresh else f"history+{bms.BMS_SOC}"
        result.reason = "rests on the BMS's SOC"
        if bms.echoes(result.capacity_ah, result.nominal_ah):
            result.reason += ", which seems to count against the rating: it may hold less"
            self._cover(result.at_least_ah or 0.0)

    def _why_not(self) -> str:
        refusals = [answer for answer in self._answers if isinstance(answer, Refusal)]
        said = dict.fromkeys(refusal.reason for refusal in reversed(refusals))
        return "; ".join(
            one for one in said if not any(one in other for other in said.keys() - {one})
        )

    def _advice(self, methods: Methods) -> str:
        """In volts at the terminals, as a user sees them."""
        ratings, state = self._ratings, self._state
        if ratings.v_min is None or ratings.v_max is None:
            return "set a cell's limits, v_min and v_max, or a profile"
        if methods.learnt.mismatch:  # its limits may be unsafe for this cell
            return "check the profile and series against the battery's label"
        low_v, high_v = ratings.v_min, ratings.v_max
        if methods.landmarks.lfp:
            low_v, high_v = max(low_v, LFP_DEEP_V), min(high_v, LFP_ABSORPTION_V)
        low_v, high_v = (round(cell_v * ratings.series, 2) for cell_v in (low_v, high_v))
        advice = f"discharge once to {low_v:g} V"
        if not state.cycle.fulls:
            advice = f"charge to {high_v:g} V until the current tapers, then {advice}"
        if state.cycle.down.chill.loss:
            advice += " at room temperature"
        return (
            advice if methods.learnt.has_curve else f"{advice}; partial cycles will do after that"
        )

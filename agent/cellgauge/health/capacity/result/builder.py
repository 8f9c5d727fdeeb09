"""Builds the published capacity result: its value, band, method and reason."""

import math
from statistics import NormalDist

from cellgauge.config.battery import Ratings
from cellgauge.features.landmarks import Landmarks
from cellgauge.health.capacity import bms
from cellgauge.health.capacity.claims import GAIN_SD
from cellgauge.health.capacity.episodes import SECOND_CYCLE, Episode
from cellgauge.health.capacity.evidence import Evidence, Refusal, band
from cellgauge.health.capacity.history import CapacityHistory
from cellgauge.health.capacity.methods import Findings, Methods
from cellgauge.health.capacity.result.advice import advise
from cellgauge.health.capacity.result.ageing import ageing, then_and_now
from cellgauge.health.capacity.state import CapacityState
from cellgauge.health.observation import CapacityReading
from cellgauge.results import CapacityResult
from cellgauge.units import DAY_S, Z90

TRAINED = {"fragment", "segments", "tail"}  # their bands are calibrated with the sensor's error
ADVICE_ABOVE_SD = 0.025  # of nominal
FLOOR_MARGIN = 0.02  # below the band's low end: a band may miss, but a floor must not
MOST_BELOW = 0.9
CURVES_EVERY_S = 27 * DAY_S
NOTHING_NEW = "no charge or discharge has told the capacity lately"


class ResultBuilder:
    def __init__(
        self, ratings: Ratings, state: CapacityState, age: float, answers: list[Evidence | Refusal]
    ) -> None:
        self._ratings, self._state, self._answers = ratings, state, answers
        self._result = CapacityResult(
            time_s=state.time_s,
            status="unknown",
            nominal_ah=ratings.nominal_ah,
            cycles=age if ratings.nominal_ah else None,
            after=state.after,
            estimates=[answer.published() for answer in answers],
            at_least_ah=state.swing.widest_ah or None,
            delivered_ah=state.delivered_ah,
        )

    def unknown(self, reason: str) -> CapacityResult:
        self._result.reason = reason
        return self._result

    def of(
        self, history: CapacityHistory, findings: Findings | None, swing_ah: float, methods: Methods
    ) -> CapacityResult:
        state, result, fused = self._state, self._result, history.present
        evidence = findings.evidence if findings else []
        assert result.nominal_ah
        if evidence:
            state.methods = [piece.method for piece in evidence]
            state.model = next((piece.model for piece in evidence if piece.model), None)
            state.caveat = next((piece.caveat for piece in evidence if piece.caveat), None)
            earlier = state.doubtful or state.readings < 2
            state.doubtful = earlier and all(piece.doubtful for piece in evidence)
        on_bms = state.methods == [bms.BMS_SOC]
        result.ageing = ageing(state, history.fusion)
        if fused is None or not state.is_informative(fused):
            fused, on_bms = state.bms.reported, True
        if fused is None:
            result.advice = self._advice(methods, history.lfp, None)
            return self.unknown(f"{self._refusal_reasons()}. To get a capacity, {result.advice}")
        result.status, result.model, result.basis = "ok", state.model, state.basis
        result.method = "+".join(state.methods) if evidence else "history"
        result.reason = state.caveat
        result.provisional = state.doubtful and bool(
            state.readings < 2 or state.watched_cycles < SECOND_CYCLE
        )
        self._set(fused)
        self._draw_curves(history, methods)
        if on_bms:
            self._mark_as_bms()
        elif state.episode and not state.episode.confirmed:
            self._await_second_cycle(state.episode, fused, swing_ah)
        if state.guessed and not (state.episode or on_bms):  # a guess yields to an older swing too
            swing_ah = max(swing_ah, state.swing.widest_ah)
        if not (on_bms or (findings and findings.count.began)):
            self._keep_above(swing_ah)
        assert result.capacity_ah
        if result.at_least_ah and not on_bms:  # an older swing may be more than it holds now
            sure_ah = max(swing_ah, (result.low_ah or 0.0) - FLOOR_MARGIN * result.nominal_ah)
            result.at_least_ah = min(result.at_least_ah, sure_ah, result.capacity_ah)
        if on_bms or fused.sd_ah > ADVICE_ABOVE_SD * result.nominal_ah:
            result.advice = self._advice(methods, history.lfp, fused.sd_ah)
        landmarks = Landmarks.of(self._ratings.v_min, self._ratings.v_max, history.lfp)
        if not math.isnan(mean_v := state.mean_v or landmarks.mean_v):
            result.energy_wh = result.capacity_ah * mean_v * self._ratings.series
        return result

    def _draw_curves(self, history: CapacityHistory, methods: Methods) -> None:
        state, found = self._state, self._result.ageing
        if not (found and found.lithium and methods.own_curve):
            return
        since_s = found.since_s if state.drawn_s is None else state.drawn_s
        if abs(self._result.time_s - since_s) >= CURVES_EVERY_S:
            latest, state.drawn_s = methods.own_curve.model.latest, self._result.time_s
            found.curve = then_and_now(state, history.fusion, latest) if latest else None

    def _set(self, reading: CapacityReading) -> None:
        result, capacity_ah = self._result, reading.capacity_ah
        gain_ah = 0.0 if TRAINED.intersection(self._state.methods) else GAIN_SD * capacity_ah
        assert result.nominal_ah
        result.capacity_ah, result.soh = capacity_ah, capacity_ah / result.nominal_ah
        result.low_ah, result.high_ah = band(capacity_ah, math.hypot(reading.sd_ah, gain_ah))

    def _widen_band_to(self, *values_ah: float) -> None:
        """For two capacities of which either may be the true one."""
        result = self._result
        assert result.low_ah is not None and result.high_ah is not None
        result.low_ah, result.high_ah = (
            min(result.low_ah, *values_ah),
            max(result.high_ah, *values_ah),
        )

    def _keep_above(self, floor_ah: float) -> None:
        """The battery holds at least what has flowed, so the band is cut off below that."""
        result = self._result
        assert result.capacity_ah and result.high_ah and result.nominal_ah
        spread = NormalDist(result.capacity_ah, (result.high_ah - result.capacity_ah) / Z90)
        below = min(spread.cdf(floor_ah), MOST_BELOW)
        rise_ah = max(spread.inv_cdf((1 + below) / 2), floor_ah) - result.capacity_ah
        result.capacity_ah, result.high_ah = result.capacity_ah + rise_ah, result.high_ah + rise_ah
        result.low_ah = max(result.low_ah or 0.0, floor_ah)
        result.soh = result.capacity_ah / result.nominal_ah

    def _await_second_cycle(
        self, episode: Episode, present: CapacityReading, swing_ah: float
    ) -> None:
        """The old capacity stands, unless more than that has flowed."""
        result, former = self._result, episode.former
        self._set(former if episode.established and swing_ah < former.capacity_ah else present)
        self._widen_band_to(
            *band(present.capacity_ah, present.sd_ah), *band(former.capacity_ah, former.sd_ah)
        )
        waiting = (
            f"the last cycle gave {present.capacity_ah:.3g} Ah, against {former.capacity_ah:.3g} "
            "Ah before: the band covers both until a second cycle agrees"
        )
        result.provisional, result.reason = True, "; ".join(filter(None, (waiting, result.reason)))

    def _mark_as_bms(self) -> None:
        result = self._result
        fresh = any(each.method == bms.BMS_SOC and each.capacity_ah for each in result.estimates)
        result.basis, result.model = "bms", None
        assert result.capacity_ah and result.nominal_ah
        result.method = bms.BMS_SOC if fresh else f"history+{bms.BMS_SOC}"
        result.reason = "rests on the BMS's SOC"
        if bms.repeats_rating(result.capacity_ah, result.nominal_ah):
            result.reason += ", which seems to count against the rating: it may hold less"
            self._widen_band_to(result.at_least_ah or 0.0)

    def _refusal_reasons(self) -> str:
        refusals = [answer for answer in self._answers if isinstance(answer, Refusal)]
        said = dict.fromkeys(refusal.reason for refusal in reversed(refusals))
        reasons = [one for one in said if not any(one in other for other in said.keys() - {one})]
        return "; ".join(reasons) or NOTHING_NEW

    def _advice(self, methods: Methods, lfp: bool, sd_ah: float | None) -> str:
        if methods.curves.mismatch:  # its limits may be unsafe for this cell
            return "check the profile and series against the battery's label"
        return advise(self._ratings, self._state, lfp, sd_ah)

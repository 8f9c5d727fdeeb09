"""Takes a sweep's evidence into the battery's history, and sets that aside at a sudden change."""

import math
from typing import NamedTuple

from cellgauge.health.capacity.episodes import (
    ESTABLISHED_READINGS,
    SAME_SD,
    SUDDEN,
    Episode,
    Turn,
    is_sudden,
)
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.fusion import DIRECT_SD, Fusion
from cellgauge.health.capacity.learnt import Learnt
from cellgauge.health.capacity.state import CapacityState, Life
from cellgauge.health.observation import CapacityReading

DRIFT_WEIGHT = 0.25
CHANCE_MISFITS, MISFIT_SD = 3, 0.015  # each further one adds this share of nominal
VOID_SD = 1.0  # of nominal: carried further, the filters would overflow
SLOWEST_FADE = 1e-4  # per cycle


class Taken(NamedTuple):
    turn: Turn
    measured: CapacityReading | None
    """This sweep's own word on the capacity, without the history."""
    fused: CapacityReading | None


class CapacityHistory:
    def __init__(self, state: CapacityState, nominal_ah: float, lfp: bool) -> None:
        self._state, self._nominal_ah, self._lfp = state, nominal_ah, lfp
        self._fusion = self._saved_fusion()

    @property
    def present(self) -> CapacityReading | None:
        if not self._fusion.started:
            return None
        capacity_ah, sd_ah = self._fusion.estimate_ah()
        return CapacityReading(capacity_ah, math.hypot(sd_ah, self._state.drift_ah))

    def take(self, evidence: list[Evidence], cycles: float, swing_ah: float) -> Taken:
        """`cycles` have passed since the last sweep."""
        state, turn = self._state, Turn.NONE
        self._fusion.age(cycles)
        if (present := self.present) and not present.sd_ah < VOID_SD * self._nominal_ah:
            self._start_anew()
            present = None
        state.warm_ah *= 1 - SLOWEST_FADE * cycles
        if state.readings:
            state.watched_cycles += cycles
        if state.episode:
            state.episode.cycles += cycles
            state.episode = None if state.episode.is_over else state.episode
        if evidence:
            best = min(evidence, key=lambda piece: piece.sd_ah)
            turn = self._meet(best, present) if present else Turn.NONE
            self._fusion.take(evidence)
            weight = (
                DRIFT_WEIGHT
                if state.readings and best.sd_ah > DIRECT_SD * self._nominal_ah / 2
                else 1.0
            )
            state.drift_ah += weight * (best.drift_ah - state.drift_ah)
            state.readings, state.misfits = state.readings + 1, 0
            present = self.present
            if present and best.cold_ah <= 0 and not state.cycle.down.chill.loss:
                state.warm_ah = present.capacity_ah
            if state.episode and present and state.episode.agree(best, present, self._nominal_ah):
                turn = Turn.REPLACED
        if (
            present
            and swing_ah - present.capacity_ah > SAME_SD * present.sd_ah + SUDDEN * self._nominal_ah
        ):
            turn = self._give_up(swing_ah)
            present = self.present
        state.fusion = self._fusion.save()
        if turn is Turn.REPLACED:
            self._start_a_new_life()
            present = self.present
        return Taken(turn, self._measured(evidence), present)

    def _give_up(self, swing_ah: float) -> Turn:
        """More flowed than the history allows: go back to one with room for it, or start anew."""
        state, episode = self._state, self._state.episode
        if episode and not episode.replaced and episode.former_ah > swing_ah:
            self._return(episode)
            return Turn.RETURNED
        state.episode, state.learnt = None, Learnt()
        self._start_anew()
        return Turn.NONE

    def doubt(self) -> None:
        """A sweep belied the battery's own curve. If more do, it may be another battery."""
        state = self._state
        state.misfits += 1
        if state.misfits > CHANCE_MISFITS:
            state.drift_ah = min(
                state.drift_ah + MISFIT_SD * self._nominal_ah, self._nominal_ah / 4
            )

    def forget_bias(self, methods: list[str]) -> None:
        if methods and self._fusion.forget(methods):
            self._state.fusion = self._fusion.save()

    def _meet(self, best: Evidence, present: CapacityReading) -> Turn:
        """Choose the history that this evidence belongs to."""
        state, episode = self._state, self._state.episode
        reading = CapacityReading(self._fusion.debiased_ah(best), best.sd_ah)
        if episode and episode.is_ended_by(reading, present, self._nominal_ah):
            self._return(episode)
            return Turn.UNDONE if episode.replaced else Turn.RETURNED
        if not is_sudden(reading, present, self._nominal_ah):
            return Turn.NONE
        turn, state.fusion = Turn.NONE, self._fusion.save()
        if episode and not episode.confirmed:
            episode.readings, episode.rose = {}, reading.capacity_ah > episode.former_ah
        else:
            turn = Turn.STEPPED
            state.episode = Episode(
                former_ah=present.capacity_ah,
                former_sd_ah=present.sd_ah,
                established=state.readings >= ESTABLISHED_READINGS,
                rose=reading.capacity_ah > present.capacity_ah,
                set_aside=state.life().packed(),
            )
        self._start_anew()
        return turn

    def _saved_fusion(self) -> Fusion:
        return Fusion(self._state.fusion, self._nominal_ah, self._lfp)

    def _start_anew(self) -> None:
        self._state.forget_capacity()
        self._fusion = self._saved_fusion()

    def _return(self, episode: Episode) -> None:
        """A battery that was away has not aged by the other one's cycles."""
        state, former = self._state, Life.unpacked(episode.set_aside)
        if not episode.replaced:
            former.charge_cycles = state.charge_cycles
            former.discharge_cycles = state.discharge_cycles
        state.take_on(former)
        state.episode, self._fusion = None, self._saved_fusion()
        self._fusion.age(episode.cycles)

    def _start_a_new_life(self) -> None:
        state = self._state
        assert state.episode
        former = Life.unpacked(state.episode.set_aside)
        state.take_on(
            Life(
                fusion=state.fusion,
                readings=state.readings,
                watched_cycles=state.watched_cycles,
                charge_cycles=max(state.charge_cycles - former.charge_cycles, 1.0),
                discharge_cycles=max(state.discharge_cycles - former.discharge_cycles, 1.0),
                replacements=state.replacements + 1,
                learnt=state.learnt.model_copy(update={"at_cycles": -float("inf")}),
                trained=state.trained,
                resistance=state.resistance,
            )
        )

    def _measured(self, evidence: list[Evidence]) -> CapacityReading | None:
        if not (evidence and self._fusion.started):
            return None
        weights = [piece.sd_ah**-2 for piece in evidence]
        values_ah = map(self._fusion.debiased_ah, evidence)
        total = sum(weight * value_ah for weight, value_ah in zip(weights, values_ah, strict=True))
        return CapacityReading(total / sum(weights), sum(weights) ** -0.5)

"""Takes a sweep's evidence into the battery's history, and sets that aside at a sudden change."""

from typing import NamedTuple

from cellgauge.health.capacity.claims import Claim
from cellgauge.health.capacity.episodes import (
    ESTABLISHED_READINGS,
    SAME_SIGMAS,
    SUDDEN_SHARE,
    Episode,
    Transition,
    is_sudden,
)
from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.fusion import Fusion
from cellgauge.health.capacity.model.cell_state import CellState
from cellgauge.health.capacity.state import CapacityState, Life
from cellgauge.health.observation import CapacityReading
from cellgauge.results.capacity import Basis

STRAINED_SHARE = 0.3
WIDEST_FILTER_SD = 2.0  # of nominal: carried further, the filters would overflow


class HistoryUpdate(NamedTuple):
    transition: Transition
    measured: CapacityReading | None
    """The capacity by this sweep alone, without the history."""


class CapacityHistory:
    """A working copy. `save` puts it back into the state."""

    def __init__(self, state: CapacityState, nominal_ah: float, lfp: bool, c_rate: float) -> None:
        self._state, self._nominal_ah, self.lfp, self._c_rate = state, nominal_ah, lfp, c_rate
        self.fusion = self._saved_fusion()

    @property
    def present(self) -> CapacityReading | None:
        return CapacityReading(*self.fusion.estimate_ah()) if self.fusion.started else None

    def save(self) -> None:
        self._state.fusion = self.fusion.save()

    def grow_older(self, cycles: float) -> None:
        state = self._state
        self.fusion.age(cycles)
        if (present := self.present) and not present.sd_ah < WIDEST_FILTER_SD * self._nominal_ah:
            self.start_anew()
        if state.readings:
            state.watched_cycles += cycles
        if state.episode:
            state.episode.cycles += cycles
            state.episode = None if state.episode.is_over else state.episode

    def take(self, evidence: list[Evidence], swing_ah: float) -> HistoryUpdate:
        state, transition = self._state, Transition.NONE
        if evidence:
            best = min(evidence, key=lambda piece: piece.sd_ah)
            transition = self._choose_history(best) if self.fusion.started else Transition.NONE
            if best.basis or not state.basis:
                self._set_basis(
                    best.basis or "electrodes",
                    best.sd_ah,
                    guessed=best.is_a_guess or not best.basis,
                )
            self.fusion.take(evidence)
            state.readings += 1
        present = self.present
        if (
            present
            and evidence
            and state.episode
            and state.episode.agree(best, present, self._nominal_ah)
        ):
            transition = Transition.REPLACED
            self._start_a_new_life()
        if (
            present
            and swing_ah - present.capacity_ah
            > SAME_SIGMAS * present.sd_ah + SUDDEN_SHARE * self._nominal_ah
        ):
            transition = self._make_room_for_swing(swing_ah)
        return HistoryUpdate(transition, self._measured(evidence))

    def take_claim(self, claim: Claim, age: float) -> bool:
        """A measurement overrules a guess or an earlier measurement.

        Returns False if the counts contradict it, or if more charge than that has flowed.
        """
        state, fusion = self._state, self.fusion
        if claim.basis != "measured":
            claim = claim.weighed_against(self.present, self._nominal_ah)
        elif claim.is_below(state.swing.widest_ah):
            return False
        elif fusion.started and claim.contradicts(CapacityReading(*fusion.level_ah(claim.earlier))):
            if state.basis == "counted" and not state.doubtful:
                return False
            fusion.forget_level()
        self._set_basis(claim.basis, claim.sd_ah, guessed=claim.basis != "measured")
        fusion.take_level(claim.capacity_ah, claim.sd_ah, claim.earlier)
        if claim.basis == "measured":
            state.levelled_at_cycles, state.doubtful = age, False
        return True

    def forget_level(self) -> None:
        """Drops a guessed level, for a better guess. Claims are then weighed again."""
        if self.fusion.started:
            self.fusion.forget_level()
        self._state.basis, self._state.claims = None, {}

    def start_anew(self) -> None:
        self._state.forget_capacity()
        self.fusion = self._saved_fusion()

    def _set_basis(self, basis: Basis, sd_ah: float, guessed: bool) -> None:
        """The basis is that of the last evidence that was more precise than the history."""
        state, present = self._state, self.present
        if not (state.basis and present) or sd_ah < present.sd_ah:
            state.basis, state.guessed = basis, guessed

    def _make_room_for_swing(self, swing_ah: float) -> Transition:
        """More flowed than the history allows. Restores an earlier, larger one, or starts anew."""
        state, episode = self._state, self._state.episode
        if episode and not episode.replaced and episode.former_ah > swing_ah:
            self._restore(episode)
            return Transition.RETURNED
        state.forget_battery()
        self.start_anew()
        return Transition.NONE

    def _choose_history(self, best: Evidence) -> Transition:
        """Choose the history that this evidence belongs to."""
        state, episode, present = self._state, self._state.episode, self.present
        assert present
        gap_ah, sd_ah = self.fusion.innovation_ah(best)
        sudden = best.other_battery or is_sudden(gap_ah, sd_ah, self._nominal_ah)
        reading = CapacityReading(present.capacity_ah + gap_ah, best.fresh_sd_ah)
        passing = episode and not (best.other_battery and not episode.confirmed)
        if episode and passing and episode.is_ended_by(reading, present, self._nominal_ah):
            self._restore(episode)
            return Transition.UNDONE if episode.replaced else Transition.RETURNED
        if not sudden:
            return Transition.NONE
        if state.guessed and best.is_direct:  # the guess was wrong, and nothing has happened
            self.forget_level()
            return Transition.NONE
        transition = Transition.NONE
        if episode is None or episode.confirmed:
            self.save()
            transition = Transition.STEPPED
            state.episode = Episode(
                former_ah=present.capacity_ah,
                former_sd_ah=present.sd_ah,
                established=state.readings >= ESTABLISHED_READINGS,
                rose=bool(gap_ah > 0),
                strained=state.strained > STRAINED_SHARE,
                set_aside=state.life().packed(),
            )
        elif not best.other_battery:
            episode.readings, episode.rose = {}, bool(reading.capacity_ah > episode.former_ah)
        self.fusion.reset_after_sudden_change()
        state.readings, state.watched_cycles = 0, 0.0
        state.basis = None if best.basis else state.basis
        return transition

    def _saved_fusion(self) -> Fusion:
        return Fusion(self._state.fusion, self._nominal_ah, self.lfp, self._c_rate)

    def _restore(self, episode: Episode) -> None:
        """Goes back to the former history. Another battery's cycles do not add to its age."""
        state, former = self._state, Life.unpacked(episode.set_aside)
        if not episode.replaced:
            former.charge_cycles = state.charge_cycles
            former.discharge_cycles = state.discharge_cycles
        state.restore_life(former)
        state.episode, self.fusion = None, self._saved_fusion()
        self.fusion.age(episode.cycles)

    def _start_a_new_life(self) -> None:
        state = self._state
        assert state.episode
        former = Life.unpacked(state.episode.set_aside)
        state.charge_cycles = max(state.charge_cycles - former.charge_cycles, 1.0)
        state.discharge_cycles = max(state.discharge_cycles - former.discharge_cycles, 1.0)
        state.replacements, state.since_s = state.replacements + 1, state.time_s
        state.cell = CellState(hypotheses=state.cell.hypotheses, soh=state.cell.soh)
        state.learnt.resting = state.learnt.charge = None
        self.fusion.mark_start()

    def _measured(self, evidence: list[Evidence]) -> CapacityReading | None:
        if not (evidence and self.fusion.started):
            return None
        weights = [piece.sd_ah**-2 for piece in evidence]
        values_ah = map(self.fusion.debiased_ah, evidence)
        total = sum(weight * value_ah for weight, value_ah in zip(weights, values_ah, strict=True))
        return CapacityReading(total / sum(weights), sum(weights) ** -0.5)

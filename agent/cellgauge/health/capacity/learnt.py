"""The curves that a whole cycle has taught, or that a profile carries, and reading against them."""

from cellgauge.features.phases import Charge
from cellgauge.health.capacity.counting.counter import Count
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.model.resting_curve import RestingCurve
from cellgauge.health.capacity.model.sisters import Lesson
from cellgauge.health.capacity.stretch.network import WholeCharge, from_stretch
from cellgauge.health.observation import CapacityReading
from cellgauge.health.state import State
from cellgauge.models.bundle import ANY_CELL, Bundle, shipped_bundle

RESTING, LESSON, CHARGE = "resting", "lesson", "charge"  # their names among a bundle's curves
PROFILE_MISMATCH = "profile_mismatch"
WHOLE_CHARGE_SHARE = 0.85
WHOLE_CHARGE_SD = 0.03
MISMATCH_WEIGHT = 0.3
MISMATCH_CLEARS_AT = 0.5
MISMATCH = (
    "the voltage does not follow the curve of profile {}: it is for another cell type, series is "
    "wrong, or the battery is cold and sends no temperature. Correct that, or run one whole cycle "
    "in the warm, which teaches this battery's own curve"
)


class Learnt(State):
    resting: RestingCurve | None = None
    charge: WholeCharge | None = None
    strangeness: float | None = None
    """The running mean of the novelty score against the profile's curves.

    Above 1, the battery is of another type.
    """
    strange: bool = False
    """Whether the battery counts as another type than its profile."""
    strange_to: str | None = None
    """The profile that it was compared with."""

    def rescale(self, factor: float) -> None:
        """For a new nominal capacity: shares of nominal and C-rates grow by that factor."""
        if resting := self.resting:
            for name in ("soh", "cold_sd", "unreached_sd", "charge_c", "discharge_c"):
                setattr(resting, name, getattr(resting, name) and getattr(resting, name) * factor)
            resting.v_per_c = [each / factor for each in resting.v_per_c]
        if charge := self.charge:
            charge.soh, charge.share = charge.soh * factor, charge.share * factor
            charge.rate_c = [each * factor for each in charge.rate_c]


class LearntCurves:
    """A battery's own curves come before those of its profile."""

    def __init__(self, state: Learnt, bundle: Bundle | None, nominal_ah: float) -> None:
        self._state, self._nominal_ah = state, nominal_ah
        self.label = bundle.label if bundle else None
        self.of_profile = bundle.curve(RESTING, RestingCurve) if bundle else None
        self.lesson = bundle.curve(LESSON, Lesson) if bundle else None
        self._charge = state.charge or (bundle.curve(CHARGE, WholeCharge) if bundle else None)

    @property
    def mismatch(self) -> str | None:
        state = self._state
        uses_profile = not (state.resting or state.charge)
        return MISMATCH.format(self.label) if uses_profile and state.strange else None

    def changed_profile(self) -> bool:
        """True once after each change of profile, which clears the mismatch."""
        state = self._state
        if state.strange_to == self.label:
            return False
        state.strangeness, state.strange, state.strange_to = None, False, self.label
        return True

    def read(self, charge: Charge) -> Evidence | Refusal | None:
        if self._charge is None:
            return None
        answer = from_stretch(charge, self._charge, shipped_bundle(ANY_CELL), self._nominal_ah)
        if self._state.charge:
            return answer
        if answer.novelty_score is not None:
            self.note_novelty(answer.novelty_score)
        return Refusal(answer.method, self.mismatch, answer.model) if self.mismatch else answer

    def note_novelty(self, novelty_score: float) -> None:
        """Where a profile's curve mostly fails to fit, the few good fits are likely wrong too."""
        state = self._state
        mean = novelty_score if state.strangeness is None else state.strangeness
        state.strangeness = mean + MISMATCH_WEIGHT * (novelty_score - mean)
        state.strange = state.strangeness > (MISMATCH_CLEARS_AT if state.strange else 1.0)

    def learn(self, charge: Charge, count: Count, best: CapacityReading) -> bool:
        """Keeps a whole charge, and returns whether it did.

        `best` must rest on a count: a curve that learnt from its own readings would drift.
        """
        whole = count.ends(charge) and charge.charge_ah >= WHOLE_CHARGE_SHARE * best.capacity_ah
        if whole := whole and best.sd_ah <= WHOLE_CHARGE_SD * best.capacity_ah:
            self._state.charge = WholeCharge.of(charge, best.capacity_ah, self._nominal_ah)
        return whole

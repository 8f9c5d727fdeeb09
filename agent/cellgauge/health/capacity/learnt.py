"""The methods that need no training: what a battery or its sister has taught, and its use."""

from dataclasses import replace

from cellgauge.features.landmarks import Landmarks
from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity.counting import Count
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.own_curve import OWN_CURVE
from cellgauge.health.capacity.own_curve.curve import RestingCurve
from cellgauge.health.capacity.own_curve.cycle import Cycle
from cellgauge.health.capacity.own_curve.learning import learn
from cellgauge.health.capacity.own_curve.reading import Reader
from cellgauge.health.capacity.stretch import OWN_CHARGE, WholeCharge, from_stretch
from cellgauge.health.observation import CapacityReading
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle, shipped_bundle

RESTING, CHARGE = "resting", "charge"  # their names among a bundle's curves
ANY_CELL = "any-cell"
PROFILE_MISMATCH = "profile_mismatch"
FRESH_CYCLES = 100.0
COUNTED_CYCLES = 1.5
WHOLE_CHARGE_SHARE = 0.85
WHOLE_CHARGE_SD = 0.03
STRANGENESS_WEIGHT = 0.3
LONG_FITTED, LATER_WEIGHT = 12, 0.08  # after so many readings, one odd cycle is no other cell type
FEW_SLOTS = 12
ODDEST_SHARE = 0.05
FAMILIAR = 0.5
MISMATCH = (
    "the voltage does not follow the curve of profile {}: it is for another cell type, series is "
    "wrong, or the battery is cold and sends no temperature. Correct that, or run one whole cycle "
    "in the warm, which teaches this battery's own curve"
)


class Learnt(State):
    resting: RestingCurve | None = None
    charge: WholeCharge | None = None
    at_cycles: float = 0.0
    strangeness: float | None = None
    """Of this battery to its profile's curves: a running mean. Above 1, it is another type."""
    strange: bool = False
    fits: int = 0
    """Readings since it last was."""
    strange_to: str | None = None


class LearntMethods:
    """A battery's own curves come before those of its profile."""

    def __init__(
        self, state: Learnt, bundle: Bundle | None, landmarks: Landmarks, nominal_ah: float
    ) -> None:
        self._state, self._landmarks, self._nominal_ah = state, landmarks, nominal_ah
        self._label = bundle.label if bundle else None
        self._resting = state.resting or (bundle.curve(RESTING, RestingCurve) if bundle else None)
        self._charge = state.charge or (bundle.curve(CHARGE, WholeCharge) if bundle else None)
        if state.strange_to != self._label:
            state.strangeness, state.strange, state.fits = None, False, 0
            state.strange_to = self._label

    @property
    def has_curve(self) -> bool:
        return bool(self._resting) and not self.mismatch

    @property
    def mismatch(self) -> str | None:
        state = self._state
        borrows = not (state.resting or state.charge)
        return MISMATCH.format(self._label) if borrows and state.strange else None

    def ask(
        self, sweep: Charge | Discharge, cycle: Cycle, cycles: float
    ) -> list[Evidence | Refusal]:
        """The network is for a charge that follows no discharge of any size."""
        state, answers = self._state, []
        if self._resting:
            borrowed = state.resting is None
            reader = Reader(self._resting, self._landmarks, self._nominal_ah, borrowed)
            answer = reader.read(sweep, cycle)
            if borrowed:
                answers.append(self._vet(replace(answer, model=self._label)))
            else:
                answers.append(self._just_learnt(answer, cycles))
            if (
                isinstance(answer, Evidence)
                or answer.strangeness
                or len(sweep.gauge.down.voltage_v) > FEW_SLOTS
            ):
                return answers
        if self._charge and isinstance(sweep, Charge):
            answer = from_stretch(sweep, self._charge, shipped_bundle(ANY_CELL), self._nominal_ah)
            answers.append(self._vet(answer) if state.charge is None else answer)
        return answers

    def learn(
        self,
        sweep: Charge | Discharge,
        cycle: Cycle,
        count: Count,
        best: CapacityReading | None,
        cycles: float,
    ) -> list[str]:
        """`best` is the fused capacity. Returns the methods that have learnt anew."""
        state, learnt = self._state, []
        stale = state.resting is not None and cycles - state.at_cycles > FRESH_CYCLES
        known = None if self.mismatch else self._resting
        if curve := learn(cycle, sweep, count, self._nominal_ah, known, stale):
            state.resting, state.at_cycles = curve, cycles
            moved_ah = sweep.gauge.last.moved_ah
            cycle.reshaping.reveal(curve.soh, self._landmarks, moved_ah, self._nominal_ah)
            learnt.append(OWN_CURVE)
        # Its capacity must be a count's: a curve that learnt from its own readings would drift.
        counted = count.evidence or (state.resting and cycles - state.at_cycles < COUNTED_CYCLES)
        if isinstance(sweep, Charge) and count.ends(sweep) and counted and best:
            whole = sweep.charge_ah >= WHOLE_CHARGE_SHARE * best.capacity_ah
            if whole and best.sd_ah <= WHOLE_CHARGE_SD * best.capacity_ah:
                state.charge = WholeCharge.of(sweep, best.capacity_ah, self._nominal_ah)
                learnt.append(OWN_CHARGE)
        return learnt

    def _just_learnt(self, answer: Evidence | Refusal, cycles: float) -> Evidence | Refusal:
        """No battery gains right after its count: that is the bias of a curve from an odd cycle."""
        state = self._state
        if (
            isinstance(answer, Refusal)
            or not state.resting
            or cycles - state.at_cycles > COUNTED_CYCLES
        ):
            return answer
        gain_ah = answer.capacity_ah - state.resting.soh * self._nominal_ah
        return replace(
            answer, bias_ah=max(answer.bias_ah, min(gain_ah, ODDEST_SHARE * self._nominal_ah))
        )

    def _vet(self, answer: Evidence | Refusal) -> Evidence | Refusal:
        """Where a profile's curve mostly fails to fit, the few fits are likely wrong."""
        state = self._state
        if answer.strangeness is not None:
            mean = answer.strangeness if state.strangeness is None else state.strangeness
            weight = LATER_WEIGHT if state.fits >= LONG_FITTED else STRANGENESS_WEIGHT
            state.strangeness = mean + weight * (answer.strangeness - mean)
            state.strange = state.strangeness > (FAMILIAR if state.strange else 1.0)
            state.fits = 0 if state.strange else state.fits + 1
        return Refusal(answer.method, self.mismatch, answer.model) if self.mismatch else answer

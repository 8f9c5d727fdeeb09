"""A bundle's trained capacity methods, and what they remember of one battery."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field

from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.capacity.fragments.network import FRAGMENT, from_fragment
from cellgauge.health.capacity.fragments.segments import SEGMENTS, SeenSegment, from_segments
from cellgauge.health.capacity.networks import pooling
from cellgauge.health.capacity.networks.calibration import Calibration
from cellgauge.health.capacity.networks.wiring import Wiring
from cellgauge.health.capacity.tail.network import TAIL, from_tail
from cellgauge.health.observation import CapacityReading
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle

# One charge may be novel by chance. A high running mean shows another cell type or charger.
NOVELTY_WEIGHT = 0.2
HIGHEST_MEAN_NOVELTY = {FRAGMENT: 0.7, SEGMENTS: 0.5, TAIL: 0.9}
MOSTLY_NOVEL = (
    "this battery's recent charges were unlike the model's training data: check the "
    "profile, or train one for this cell type and charger"
)

CONTRADICTION_SIGMAS = 3.0  # segments so far from the fragment's answer have a novelty score of 1
SEGMENTS_CONTRADICTED = (
    "the segments contradict the whole curve, as they do if the voltage is shifted or coarse"
)
USUAL_EXCESS_V = 0.012  # cells and their holders differ by this much, and the models allow for it
NOTABLE_EXCESS_V = 0.025
MEMORY_LASTS_CYCLES = 50.0  # with no charge that the fragment model could read
MEMORY_LASTS_SOH = 0.05  # of change in the best capacity meanwhile


class ModelMemory(State):
    """What the models keep of a battery's recent charges."""

    checksum: str = ""
    """The fragment model's checksum. Another model could not read this memory."""
    memory: list[float] = Field(default_factory=list)
    soh: float = 0.0
    """The answer that came with that memory."""
    segments: dict[str, SeenSegment] = Field(default_factory=dict)
    cycles: float = 0.0
    capacity_ah: float | None = None
    """The battery's age and best capacity when the memory last took a charge."""


class TrainedState(State):
    strangeness: dict[str, float] = Field(default_factory=dict)
    """The running mean of the novelty score, by method."""
    recall: ModelMemory = Field(default_factory=ModelMemory)


class TrainedMethods:
    """For each sweep: `ask` if it is a charge, fuse what `pool` gives, then `learn`."""

    def __init__(self, bundle: Bundle | None, state: TrainedState) -> None:
        self._bundle, self._state = bundle, state
        fragment = bundle.manifest.models.get(FRAGMENT) if bundle else None
        checksum = fragment.sha256 if fragment else ""
        if state.recall.checksum != checksum:
            state.recall = ModelMemory(checksum=checksum)

    def ask(
        self, charge: Charge, full: bool, nominal_ah: float, cycles: float
    ) -> list[Evidence | Refusal]:
        """Each method's answer. `cycles` is the battery's age before this charge."""
        if (bundle := self._bundle) is None:
            return []
        answers, wiring = [], Wiring()
        if FRAGMENT in bundle:
            fragment = self._read_fragment(charge, full, bundle, nominal_ah, cycles)
            shown = Wiring.of(self._state.recall.memory)
            excess_v = float(shown.excess_v(charge.mean_current_a / nominal_ah))
            if abs(excess_v) > USUAL_EXCESS_V:
                wiring = shown
            if abs(excess_v) > NOTABLE_EXCESS_V and isinstance(fragment, Evidence):
                advice = "that is allowed for, but measure at the terminals"
                caveat = f"{_wiring_in_words(excess_v)}: {advice}"
                fragment = replace(fragment, caveat=caveat)
            answers.append(fragment)
            if SEGMENTS in bundle:
                segments = _segments_refusal(fragment, excess_v) or from_segments(
                    charge, full, bundle, nominal_ah, self._state.recall.segments
                )
                answers.append(self._compare(segments, fragment))
        if TAIL in bundle:
            answers.append(self._check_novelty(from_tail(charge, full, bundle, nominal_ah, wiring)))
        return answers

    def rejects_history(self, methods: Sequence[str]) -> bool:
        """Whether a history rests only on models that have turned out not to fit this battery."""
        if not self._state.strangeness:
            return False
        judged = [FRAGMENT if method == SEGMENTS else method for method in methods]
        return bool(judged) and all(self._is_mostly_novel(method) for method in judged)

    def pool(self, evidence: list[Evidence]) -> list[Evidence]:
        """The evidence, with that of all trained methods as one piece."""
        return pool_models(evidence, self._correlation)

    def learn(self, sweep: Charge | Discharge, best: CapacityReading | None, cycles: float) -> None:
        """Take note of the fused capacity and the battery's age after a sweep."""
        if self._bundle is None:
            return
        recall = self._state.recall
        if best and recall.capacity_ah is None:
            recall.capacity_ah = best.capacity_ah
        moved = best and recall.capacity_ah and best.capacity_ah / recall.capacity_ah - 1
        if abs(moved or 0.0) > MEMORY_LASTS_SOH or cycles - recall.cycles > MEMORY_LASTS_CYCLES:
            self.forget_battery()

    def forget_battery(self) -> None:
        """Another battery has taken this one's place, or it is no longer as it was."""
        self._state.recall = ModelMemory(checksum=self._state.recall.checksum)

    def _read_fragment(
        self, charge: Charge, full: bool, bundle: Bundle, nominal_ah: float, cycles: float
    ) -> Evidence | Refusal:
        recall = self._state.recall
        answer, memory = from_fragment(charge, full, bundle, nominal_ah, recall.memory, recall.soh)
        if isinstance(answer := self._check_novelty(answer), Evidence):
            recall.memory, recall.soh = memory, answer.capacity_ah / nominal_ah
            recall.cycles, recall.capacity_ah = cycles, None
        return answer

    def _compare(
        self, segments: Evidence | Refusal, fragment: Evidence | Refusal
    ) -> Evidence | Refusal:
        """Refuses segments that contradict the fragment.

        That takes bands with a known correlation.
        """
        if isinstance(segments, Refusal) or isinstance(fragment, Refusal):
            return segments
        if self._correlation(SEGMENTS, FRAGMENT) is None:
            return segments
        gap_ah = abs(segments.capacity_ah - fragment.capacity_ah)
        novelty_score = gap_ah / (CONTRADICTION_SIGMAS * math.hypot(segments.sd_ah, fragment.sd_ah))
        checked = self._check_novelty(replace(segments, novelty_score=min(novelty_score, 1.0)))
        if novelty_score > 1 or isinstance(checked, Refusal):
            return Refusal(SEGMENTS, SEGMENTS_CONTRADICTED, segments.model)
        return checked

    def _correlation(self, one: str, other: str) -> float | None:
        if self._bundle is None or one not in self._bundle:
            return None
        return self._bundle.settings(one, Calibration).correlations.get(other)

    def _check_novelty(self, answer: Evidence | Refusal) -> Evidence | Refusal:
        """Where a model finds most charges novel, the few that it accepts are likely wrong."""
        means, method = self._state.strangeness, answer.method
        if answer.novelty_score is None:
            return answer
        mean = means.get(method, answer.novelty_score)
        means[method] = mean + NOVELTY_WEIGHT * (answer.novelty_score - mean)
        if isinstance(answer, Evidence) and self._is_mostly_novel(method):
            return Refusal(method, MOSTLY_NOVEL, answer.model)
        return answer

    def _is_mostly_novel(self, method: str) -> bool:
        means = self._state.strangeness
        return method in means and means[method] > HIGHEST_MEAN_NOVELTY[method]


def pool_models(
    evidence: list[Evidence], correlation: pooling.Correlation = lambda one, other: None
) -> list[Evidence]:
    models = [piece for piece in evidence if piece.model]
    if len(models) < 2:
        return evidence
    return [*(piece for piece in evidence if not piece.model), pooling.pool(models, correlation)]


def _segments_refusal(fragment: Evidence | Refusal, excess_v: float) -> Refusal | None:
    """Segments cannot detect another cell type or a shifted voltage. They rely on the fragment."""
    if isinstance(fragment, Refusal):
        return Refusal(SEGMENTS, fragment.reason, fragment.model)
    if abs(excess_v) > USUAL_EXCESS_V:
        return Refusal(
            SEGMENTS, f"{_wiring_in_words(excess_v)}, which shifts the windows", fragment.model
        )
    return None


def _wiring_in_words(excess_v: float) -> str:
    side = "high, as over a cable" if excess_v > 0 else "low"
    return f"the voltage seems to read {1000 * abs(excess_v):.0f} mV a cell {side}"

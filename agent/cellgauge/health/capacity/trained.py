"""A bundle's trained capacity methods, and what they remember of one battery."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from pydantic import Field

from cellgauge.features.phases import Charge, Discharge
from cellgauge.health.capacity import networks
from cellgauge.health.capacity.evidence import Evidence, Refusal
from cellgauge.health.observation import Reading
from cellgauge.health.state import State
from cellgauge.models.bundle import Bundle

# One charge may be strange by chance. Many that are somewhat strange mean another cell or charger.
STRANGENESS_WEIGHT = 0.2  # of each charge in the running mean
HIGHEST_MEAN_STRANGENESS = {networks.FRAGMENT: 0.7, networks.TAIL: 0.9}
MOSTLY_STRANGE = (
    "this battery's recent charges were unlike the model's training data: check the "
    "profile, or train one for this cell type and charger"
)


class TrainedState(State):
    strangeness: dict[str, float] = Field(default_factory=dict)
    """A running mean, by method."""


class TrainedMethods:
    """For each sweep: `ask` if it is a charge, fuse what `pool` gives, then `learn`."""

    def __init__(self, bundle: Bundle | None, state: TrainedState) -> None:
        self._bundle, self._state = bundle, state

    def ask(
        self, charge: Charge, full: bool, nominal_ah: float, cycles: float
    ) -> list[Evidence | Refusal]:
        """Each method's answer. `cycles` is the battery's age before this charge."""
        answers = []
        if self._bundle and networks.FRAGMENT in self._bundle:
            answers.append(networks.from_fragment(charge, self._bundle, nominal_ah))
        if self._bundle and networks.TAIL in self._bundle:
            answers.append(networks.from_tail(charge, full, self._bundle, nominal_ah))
        return [self._vet(answer) for answer in answers]

    def disowns(self, methods: Sequence[str]) -> bool:
        """Whether a history that rests on just these methods has turned out to be worthless."""
        return bool(methods) and all(self._is_mostly_strange(method) for method in methods)

    def pool(self, evidence: list[Evidence]) -> list[Evidence]:
        """The evidence, with that of all trained methods as one piece."""
        return pool_models(evidence)

    def learn(self, sweep: Charge | Discharge, best: Reading | None, cycles: float) -> None:
        """Take note of the fused capacity and the battery's age after a sweep."""

    def forget_battery(self) -> None:
        """Another battery has taken this one's place."""

    def _vet(self, answer: Evidence | Refusal) -> Evidence | Refusal:
        """Where a model finds most charges strange, the few that it accepts are likely wrong."""
        means, method = self._state.strangeness, answer.method
        if answer.strangeness is None:
            return answer
        mean = means.get(method, answer.strangeness)
        means[method] = mean + STRANGENESS_WEIGHT * (answer.strangeness - mean)
        if isinstance(answer, Evidence) and self._is_mostly_strange(method):
            return Refusal(method, MOSTLY_STRANGE, answer.model)
        return answer

    def _is_mostly_strange(self, method: str) -> bool:
        means = self._state.strangeness
        return method in means and means[method] > HIGHEST_MEAN_STRANGENESS[method]


def pool_models(evidence: list[Evidence]) -> list[Evidence]:
    """Networks that read the same charge err alike, so together they are one piece of evidence."""
    models = [piece for piece in evidence if piece.model]
    if len(models) < 2:
        return evidence
    weights = [piece.sd_ah**-2 for piece in models]
    pooled = replace(
        models[-1],
        capacity_ah=fmean([piece.capacity_ah for piece in models], weights),
        noise_ah=fmean([piece.noise_ah for piece in models], weights),
        bias_ah=fmean([piece.bias_ah for piece in models], weights),
    )
    return [*(piece for piece in evidence if not piece.model), pooled]

"""A battery's past, cut down to the few numbers that are drawn."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from cellgauge.views.summary.standing import REPLACED, Message


class CapacityPoint(NamedTuple):
    age: float
    capacity_ah: float
    low_ah: float
    high_ah: float
    time_s: float


class ChargePoint(NamedTuple):
    age: float
    end_s: float
    r_t: float | None
    ohmic_ohm: float | None
    """At the first change of current."""
    lumped_ohm: float | None
    """Of the step that passed the most charge."""
    spread_v: float | None


@dataclass
class PlottedHistory:
    """Ages are in cycles. A battery with no ratings has none, and its charges are numbered."""

    capacities: list[CapacityPoint] = field(default_factory=list)
    charges: list[ChargePoint] = field(default_factory=list)
    resistances: list[tuple[float, float]] = field(default_factory=list)
    """Age and ohms, from the daily usage."""
    methods: Counter[str] = field(default_factory=Counter)
    """How many readings each method gave."""
    in_cycles: bool = False
    age: float = 0.0

    @classmethod
    def of(cls, results: Iterable[Message]) -> Self:
        history = cls()
        for result in results:
            history.add(result)
        return history

    def add(self, result: Message) -> None:
        match result["kind"]:
            case "charge":
                self._add_charge(result)
            case "capacity":
                self._add_capacity(result)
            case "usage" if result["resistance_ohm"]:
                self.resistances.append((self.age, result["resistance_ohm"]))
            case "alert" if result["code"] == REPLACED and result["active"]:
                for past in (self.capacities, self.charges, self.resistances, self.methods):
                    past.clear()

    def _add_charge(self, charge: Message) -> None:
        self.age += not self.in_cycles
        steps = charge["steps"]
        ohmic_ohm = next((step["ohmic_ohm"] for step in steps if step["ohmic_ohm"]), None)
        lumped_ohm = max(steps, key=lambda step: step["charge_ah"])["lumped_ohm"] if steps else None
        spread_v = charge["cells"]["spread_v"] if charge["cells"] else None
        point = ChargePoint(
            self.age, charge["end_s"], charge["r_t"], ohmic_ohm, lumped_ohm, spread_v
        )
        self.charges.append(point)

    def _add_capacity(self, capacity: Message) -> None:
        if capacity["cycles"] is not None:
            self.age, self.in_cycles = capacity["cycles"], True
            if capacity["after"] == "charge" and self.charges:
                self.charges[-1] = self.charges[-1]._replace(age=self.age)
        values = [capacity[key] for key in ("capacity_ah", "low_ah", "high_ah", "time_s")]
        if None not in values:
            self.capacities.append(CapacityPoint(self.age, *values))
            self.methods.update((capacity["method"] or "").split("+"))

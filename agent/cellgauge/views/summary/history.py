"""A battery's past, cut down to the few numbers that are drawn."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from cellgauge.units import DAY_S, is_unix
from cellgauge.views.summary.standing import REPLACED, Message

SAME_RUN_CYCLES = 0.1  # with no more of a recharge than this, a discharge only went on
CONSTANT_CURRENT_SHARE = 0.85  # of a charge's time
MOST_PROTOCOL_STEPS = 16
LEAST_CORRECTION = 0.005  # of the level: a smaller change is only the filter settling
LEAST_DATED_S = 5 * DAY_S


class CapacityPoint(NamedTuple):
    age: float
    capacity_ah: float
    low_ah: float
    high_ah: float
    time_s: float


class Reading(NamedTuple):
    age: float
    time_s: float
    value: float


class FadePoint(NamedTuple):
    """A capacity, with the half band of its loss. An error of the level cancels in that."""

    age: float
    capacity_ah: float
    half_band_ah: float
    time_s: float


class ChargePoint(NamedTuple):
    """Only a steady charge has the three after `end_s`."""

    age: float
    end_s: float
    r_t: float | None
    ohmic_ohm: float | None
    """The ohmic resistance at the first change of current."""
    lumped_ohm: float | None
    """The lumped resistance of the step that passed the most charge."""
    spread_v: float | None


class Delivery(NamedTuple):
    """One run from full to cut-off."""

    age: float
    end_s: float
    delivered_ah: float
    capacity_ah: float | None


class PastAlert(NamedTuple):
    code: str
    message: str
    from_s: float
    to_s: float


@dataclass
class PlottedHistory:
    """Ages are in cycles. A battery with no ratings has none, and its charges are numbered."""

    capacities: list[CapacityPoint] = field(default_factory=list)
    charges: list[ChargePoint] = field(default_factory=list)
    resistances: list[Reading] = field(default_factory=list)
    """In ohms, from the daily usage."""
    methods: Counter[str] = field(default_factory=Counter)
    """How many readings each method gave."""
    in_cycles: bool = False
    age: float = 0.0
    firm: list[FadePoint] = field(default_factory=list)
    """The capacities that rest on a fresh reading of our own, and are not provisional."""
    deliveries: list[Delivery] = field(default_factory=list)
    cleared: list[PastAlert] = field(default_factory=list)
    with_curve: Message | None = None
    """The latest capacity result that has the learnt curves."""
    _was_firm: bool = False
    _steady_ah: float = 0.0
    """What steady charges put in, less what the others did."""
    _first: tuple[float, float] | None = None
    """The time that the loss counts from, and the capacity then, as last reckoned."""
    _raised: dict[str, Message] = field(default_factory=dict)
    _delivered_ah: float | None = None

    @classmethod
    def of(cls, results: Iterable[Message]) -> Self:
        history = cls()
        for result in results:
            history.add(result)
        return history

    @property
    def charges_are_steady(self) -> bool:
        return self._steady_ah > 0

    @property
    def is_dated(self) -> bool:
        """Whether dates say more than cycles."""
        times_s = [point.time_s for point in self.capacities] or [c.end_s for c in self.charges]
        return bool(times_s) and is_unix(times_s[0]) and times_s[-1] - times_s[0] >= LEAST_DATED_S

    def add(self, result: Message) -> None:
        match result["kind"]:
            case "charge":
                self._add_charge(result)
            case "capacity":
                self._add_capacity(result)
            case "usage" if _positive(result["resistance_ohm"]):
                self.resistances.append(
                    Reading(self.age, result["time_s"], result["resistance_ohm"])
                )
            case "alert":
                self._add_alert(result)

    def _add_alert(self, alert: Message) -> None:
        code = alert["code"]
        if alert["active"]:
            self._raised[code] = alert
        elif raised := self._raised.pop(code, None):
            self.cleared.append(
                PastAlert(code, raised["message"], raised["time_s"], alert["time_s"])
            )
        if code == REPLACED and alert["active"]:
            self.capacities, self.firm, self.deliveries = [], [], []
            self.charges, self.resistances, self.methods = [], [], Counter()
            self.with_curve = self._first = None

    def _add_charge(self, charge: Message) -> None:
        self.age += not self.in_cycles
        steady = is_steady(charge)
        self._steady_ah += charge["charge_ah"] if steady else -charge["charge_ah"]
        steps, r_t = (charge["steps"], charge["r_t"]) if steady else ([], None)
        ohmic_ohm = next((step["ohmic_ohm"] for step in steps if step["ohmic_ohm"]), None)
        lumped_ohm = max(steps, key=lambda step: step["charge_ah"])["lumped_ohm"] if steps else None
        spread_v = charge["cells"]["spread_v"] if charge["cells"] else None
        point = ChargePoint(
            self.age, charge["end_s"], r_t, _positive(ohmic_ohm), _positive(lumped_ohm), spread_v
        )
        self.charges.append(point)

    def _add_capacity(self, capacity: Message) -> None:
        if capacity["cycles"] is not None:
            self.age, self.in_cycles = capacity["cycles"], True
            if capacity["after"] == "charge" and self.charges:
                self.charges[-1] = self.charges[-1]._replace(age=self.age)
        values = [capacity[key] for key in ("capacity_ah", "low_ah", "high_ah", "time_s")]
        if (capacity.get("ageing") or {}).get("curve"):
            self.with_curve = capacity
        if None not in values:
            self._add_known(capacity, CapacityPoint(self.age, *values))
            self.methods.update((capacity["method"] or "").split("+"))
        self._add_delivery(capacity)

    def _add_known(self, capacity: Message, point: CapacityPoint) -> None:
        loss = (capacity.get("ageing") or {}).get("capacity")
        is_told = "bms_soc" in (capacity["method"] or "")
        is_firm = not (capacity.get("provisional") or is_told)
        if is_firm and not self._was_firm:  # the BMS's word and first guesses only stood in for it
            self.capacities, self._was_firm = [], True
        elif is_told and self._first:
            return
        half_band_ah = (point.high_ah - point.low_ah) / 2
        if loss and is_firm:
            first_ah = point.capacity_ah / (1 - loss["lost"])
            self._rescale_history(capacity["ageing"]["since_s"], first_ah)
            half_band_ah = (loss["high"] - loss["low"]) / 2 * first_ah
        self.capacities.append(point)
        if is_firm and capacity["method"] != "history":
            self.firm.append(FadePoint(point.age, point.capacity_ah, half_band_ah, point.time_s))

    def _rescale_history(self, since_s: float, first_ah: float) -> None:
        """A correction of the first capacity scales all later ones too.

        It must not look like fade.
        """
        before, self._first = self._first, (since_s, first_ah)
        if not before or before[0] != since_s or abs(first_ah / before[1] - 1) < LEAST_CORRECTION:
            return
        scale = first_ah / before[1]
        self.capacities = [
            CapacityPoint(age, scale * best, scale * low, scale * high, time_s)
            for age, best, low, high, time_s in self.capacities
        ]
        self.firm = [point._replace(capacity_ah=scale * point.capacity_ah) for point in self.firm]

    def _add_delivery(self, capacity: Message) -> None:
        """Each result repeats the last run's charge, until there is another run."""
        before_ah, self._delivered_ah = self._delivered_ah, capacity.get("delivered_ah")
        if not self._delivered_ah or self._delivered_ah == before_ah:
            return
        run = Delivery(self.age, capacity["time_s"], self._delivered_ah, capacity["capacity_ah"])
        last = self.deliveries[-1] if self.deliveries else None
        if last and run.age - last.age < SAME_RUN_CYCLES and run.delivered_ah > last.delivered_ah:
            self.deliveries.pop()
        self.deliveries.append(run)


def is_steady(charge: Message) -> bool:
    """Whether a charge ran at constant currents and a constant voltage, unlike a solar one."""
    held_s = sum(step["duration_s"] for step in charge["steps"]) + (charge["cv_s"] or 0.0)
    enough_s = CONSTANT_CURRENT_SHARE * (charge["end_s"] - charge["start_s"])
    return 0 < len(charge["steps"]) <= MOST_PROTOCOL_STEPS and held_s >= enough_s


def _positive(value: float | None) -> float | None:
    return value if value and value > 0 else None

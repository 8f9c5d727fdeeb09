"""One vehicle's stay at one connector, and what a message may say about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

from cellgauge.config.field_path import word
from cellgauge.gaps import LONGEST_USUAL_S

MAX_TRANSACTION_ID_CHARACTERS = 64  # OCPP allows 36
PERIODIC = "Sample.Periodic"
CLOCK_ALIGNED = "Sample.Clock"  # libocpp averages such a voltage and current over the interval


class Step(Enum):
    STARTS = auto()
    IS_NUMBERED = auto()
    GOES_ON = auto()
    ENDS = auto()


class Proof(IntEnum):
    """How well a token shows which vehicle it is. The best one counts."""

    NONE = 0
    STOPPED_IT = 1  # another card of the group may do that
    NEEDED_NONE = 2
    STARTED_IT = 3
    VEHICLES_OWN = 4
    NAMED = 5


class Claim(NamedTuple):
    vehicle: str = ""
    """A battery id, never the token."""
    proof: int = Proof.NONE


class Event(NamedTuple):
    """What one message says, besides its readings. Empty text stands for what it leaves out."""

    step: Step = Step.GOES_ON
    connector: str = ""
    number: str = ""
    """The protocol's id of the transaction."""
    mark: str = ""
    """A value that tells this transaction from the next one on its connector."""
    call: str = ""
    """The id of the message that started it, which the answer repeats."""
    claim: Claim = Claim()
    order: int | None = None
    """Its place among the transaction's events."""
    records: list[Any] | None = None
    """Readings that stand where the mapping does not look."""

    @property
    def concerns_a_transaction(self) -> bool:
        return self.step is not Step.GOES_ON or bool(self.number)

    @property
    def implies_a_transaction(self) -> bool:
        """If none is known, one begins with this event."""
        return self.step is Step.STARTS or (bool(self.number) and self.step is not Step.IS_NUMBERED)


@dataclass(slots=True, eq=False)
class Transaction:
    """Stored by field name, so a new field needs a default."""

    serial: int
    station: str
    by_vehicle: bool
    connector: str = ""
    number: str = ""
    mark: str = ""
    call: str = ""
    vehicle: str = ""
    proof: int = Proof.NONE
    place: str = ""
    """The battery id of its connector."""
    battery: str = ""
    """The id under which samples were handed on."""
    is_guessed: bool = True
    """Whether only the current shows it, as the charger has reported no transaction."""
    is_open: bool = False
    """It has had samples since its stream last ended."""
    is_ending: bool = False
    has_ended: bool = False
    is_sampled: bool = False
    """It has had periodic readings."""
    is_shuffled: bool = False
    events: int = 0
    lowest_order: float = math.inf
    highest_order: float = -math.inf
    first_s: float = math.inf
    latest_s: float = -math.inf
    handed_on_s: float = -math.inf
    read_s: float = -math.inf
    """The time of its latest reading, whether that counted or not."""
    named_s: float = math.inf
    named_again_s: float = math.inf
    """What `read_s` was when its token came, and when that was first repeated."""
    heard_s: float = 0.0
    """Its last message, by the ledger's clock. The other times are the charger's."""

    @property
    def has_samples(self) -> bool:
        return self.first_s < math.inf

    @property
    def lacks_events(self) -> bool:
        return self.events <= self.highest_order - self.lowest_order

    @property
    def waits(self) -> bool:
        """Whether the ledger ends its stream after a silence. For a connector, the service does."""
        return self.by_vehicle and not self.has_ended and (self.is_open or self.is_ending)

    def has_lapsed_by(self, time_s: float) -> bool:
        """Whether nothing was read for so long that another vehicle may have come."""
        return self.has_samples and time_s - self.read_s > LONGEST_USUAL_S

    def pass_token_on(self, event: Event) -> Event:
        """After a lapse, a token that came after the last reading starts the next charge."""
        if self.read_s not in (self.named_s, self.named_again_s):
            return event
        claim = Claim(self.vehicle, self.proof)
        if self.named_s == self.read_s:
            self.vehicle = ""
        return event._replace(step=Step.STARTS, mark=self.mark, claim=claim)

    def objection_to(self, time_s: float, step: Step, context: str) -> str | None:
        """Why a sample does not count. An end repeats the samples, at slightly other times."""
        if time_s <= (self.latest_s if step is Step.ENDS or self.has_ended else self.handed_on_s):
            return "repeated"
        if self.has_ended:
            return "after_end"
        return "averaged" if context == CLOCK_ALIGNED and self.is_sampled else None

    def learn(self, event: Event) -> None:
        self.connector = self.connector or event.connector
        self.number = self.number or event.number
        self.mark = self.mark or event.mark
        self.call = event.call or self.call
        self.is_guessed &= not event.implies_a_transaction
        self.is_ending |= event.step is Step.ENDS
        vehicle, proof = event.claim
        if vehicle and vehicle == self.vehicle and self.has_samples:
            self.named_again_s = min(self.named_again_s, self.read_s)
        # Before any sample, a second token takes the place of one that was refused.
        if proof > self.proof or (proof == self.proof and not self.has_samples):
            self.vehicle, self.proof, self.named_s = vehicle, proof, self.read_s
        if event.order is not None:
            self.events += 1
            self.is_shuffled |= event.order < self.highest_order
            self.lowest_order = min(self.lowest_order, event.order)
            self.highest_order = max(self.highest_order, event.order)


Station = list[Transaction]
"""The transactions of one charger, newest first."""


def running_on(station: Station, connector: str) -> Transaction | None:
    latest = next((each for each in station if each.connector == connector), None)
    return latest if connector and latest and not latest.has_ended else None


def as_id(value: Any) -> str:
    return word(value)[:MAX_TRANSACTION_ID_CHARACTERS]

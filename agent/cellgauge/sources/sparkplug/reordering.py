"""An edge node's messages in the order of their `seq`. A cluster of brokers may swap them."""

from __future__ import annotations

import math
from typing import NamedTuple

from cellgauge.sources.sparkplug.device import Address
from cellgauge.sources.sparkplug.wire import Payload

SEQ_WRAPS_AT = 256
OVERTAKEN_WAIT_S = 2.0  # for a message that others have overtaken
MOST_HELD_BACK = 32


class Message(NamedTuple):
    kind: str
    address: Address
    payload: Payload
    arrived_s: float


class Reordering:
    def __init__(self) -> None:
        self.waiting: dict[int, Message] = {}
        """By their `seq`, in order of arrival."""
        self._last: int | None = None

    def is_too_late(self, message: Message) -> bool:
        """Whether it was given up for lost, and later ones have been read."""
        seq = message.payload.seq
        if seq is None or self._last is None or not message.kind.endswith("DATA"):
            return False
        return 0 < (self._last - seq) % SEQ_WRAPS_AT <= MOST_HELD_BACK

    def add(self, message: Message) -> list[Message]:
        """The messages that are now due."""
        if (seq := message.payload.seq) is None or seq == self._last or message.kind == "NBIRTH":
            return self._start_at(message)
        if self._last is None and not self.waiting and message.kind != "DBIRTH":
            self._last = seq - 1  # we have joined in mid-session
        self.waiting[seq] = message
        return self.give_up() if len(self.waiting) > MOST_HELD_BACK else self._next_in_order()

    def tick(self, now_s: float) -> list[Message]:
        first = next(iter(self.waiting.values()), None)
        return self.give_up() if first and abs(now_s - first.arrived_s) >= OVERTAKEN_WAIT_S else []

    def give_up(self) -> list[Message]:
        """Releases all waiting messages, though some before them are missing."""
        order = sorted(self.waiting, key=lambda seq: (seq - (self._last or 0)) % SEQ_WRAPS_AT)
        self._last = order[-1] if order else self._last
        return [self.waiting.pop(seq) for seq in order]

    def _start_at(self, message: Message) -> list[Message]:
        """What waits goes first, unless it was sent after this birth."""
        born_s = (message.payload.time_s or 0.0) if message.kind == "NBIRTH" else math.inf
        later = {
            seq: self.waiting.pop(seq)
            for seq, each in list(self.waiting.items())
            if seq <= MOST_HELD_BACK and (each.payload.time_s or 0.0) >= born_s
        }
        earlier = self.give_up()
        self.waiting, self._last = later, message.payload.seq
        return [*earlier, message, *self._next_in_order()]

    def _next_in_order(self) -> list[Message]:
        due = []
        while self._last is not None and (seq := (self._last + 1) % SEQ_WRAPS_AT) in self.waiting:
            due.append(self.waiting.pop(seq))
            self._last = seq
        return due

"""An edge node's session: its sequence numbers, and when to ask it for a new birth."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from cellgauge.sources.sparkplug.device import Device
from cellgauge.sources.sparkplug.reordering import SEQ_WRAPS_AT, Reordering
from cellgauge.sources.sparkplug.wire import Metric
from cellgauge.units import HOUR_S, MINUTE_S

SHORTEST_PAUSE_S, LONGEST_REBIRTH_PAUSE_S = MINUTE_S, HOUR_S  # between two rebirth requests
ANSWERS_WITHIN_S = 5.0


@dataclass(slots=True)
class Node:
    devices: dict[str, Device] = field(default_factory=dict)
    """The node's own metrics stand under the empty name."""
    order: Reordering = field(default_factory=Reordering)
    seq: int | None = None
    bd_seq: int | None = None
    """Which connection its birth belongs to."""
    last_payload: int | None = None
    """A hash, to know a message that is delivered twice."""
    needs_birth: bool = False
    _asked_s: float = -math.inf
    _pause_s: float = 0.0

    @property
    def batteries(self) -> list[str]:
        return [battery for device in self.devices.values() for battery in device.batteries]

    def forget_seq(self) -> None:
        self.seq, self.order = None, Reordering()

    def follows(self, seq: int | None) -> bool:
        """Whether no message was lost before this one."""
        last, self.seq = self.seq, seq
        return last is None or seq is None or (seq - last) % SEQ_WRAPS_AT == 1

    def has_outlived(self, bd_seq: int | None) -> bool:
        """Whether a last will is that of an earlier connection, which may arrive after a birth.

        That is no proof: Tahu's Python library counted on between a will and its own birth.
        """
        if bd_seq is None or self.bd_seq is None:
            return False
        return 0 < (self.bd_seq - bd_seq) % SEQ_WRAPS_AT < SEQ_WRAPS_AT // 2

    def may_be_asked(self, now_s: float) -> bool:
        """A rebirth costs every host on the broker, so each request doubles the pause."""
        since_s = abs(now_s - self._asked_s)
        if not self.needs_birth or since_s < self._pause_s:
            return False
        is_afresh = since_s > 2 * LONGEST_REBIRTH_PAUSE_S
        self._pause_s = (
            SHORTEST_PAUSE_S if is_afresh else min(2 * self._pause_s, LONGEST_REBIRTH_PAUSE_S)
        )
        self._asked_s = now_s
        return True

    def may_yet_answer(self, now_s: float) -> bool:
        """Whether its first rebirth request is about to go, or has only just gone."""
        if self._pause_s == SHORTEST_PAUSE_S:
            return abs(now_s - self._asked_s) < ANSWERS_WITHIN_S
        return not self._pause_s


def bd_seq_of(metrics: list[Metric]) -> int | None:
    return next((m.raw for m in metrics if m.name == "bdSeq" and isinstance(m.raw, int)), None)

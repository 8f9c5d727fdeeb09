"""When to commit, so that the broker's in-flight window never stalls the stream.

Rare commits spare the SD card, but a broker stops sending once some number of messages is
unacknowledged, and MQTT does not tell that number. It is at least the most that we ever held.
Below that mark, waiting is safe. At the mark, silence means either a full window or a quiet
source. What follows the acknowledgement tells which: a broker that was holding back sends at once.
"""

import math

PROMPT_S = 0.05  # a message this soon after an acknowledgement, round trip aside, was held back
MIN_PATIENCE_S, MAX_PATIENCE_S = 0.005, 1.2
PROBE_S, PROBE_EVERY_S = 0.1, 3.0  # a fast source looks like a full window until we wait


class Pacer:
    """No I/O and no clock. One per connection."""

    def __init__(self, round_trip_s: float = 0.0) -> None:
        self.mark = 0
        self._prompt_s = PROMPT_S + 2 * round_trip_s
        self._held = 0
        self._patience_s = 0.0
        self._last_at = self._probe_at = -math.inf
        self._release: tuple[float, int] | None = None

    def received(self, count: int, now: float) -> None:
        """`count` more messages await acknowledgement."""
        if self._release:
            released_at, released = self._release
            self._release = None
            if now - released_at < self._prompt_s:
                self.mark, self._patience_s = released, 0.0
            else:
                self._patience_s = min(max(2 * self._patience_s, MIN_PATIENCE_S), MAX_PATIENCE_S)
        self._held += count
        self.mark = max(self.mark, self._held)
        self._last_at = now

    def due_at(self) -> float:
        """When to acknowledge, if nothing more arrives."""
        if not self._held or self._held < self.mark:
            return math.inf
        probing = self._last_at >= self._probe_at
        return self._last_at + max(self._patience_s, PROBE_S if probing else 0.0)

    def acknowledged(self, now: float) -> None:
        # After a long silence below the mark, the window may have shrunk.
        if self._held and (self._held >= self.mark or now - self._last_at > MAX_PATIENCE_S):
            self._release = now, self._held
            if now >= self._last_at + PROBE_S:
                self._probe_at = now + PROBE_EVERY_S
        self._held = 0

"""When to commit, so that the broker's in-flight window never stalls the stream.

Rare commits spare the SD card, but a broker stops sending once some number of messages is
unacknowledged, and MQTT does not tell that number. The most that we ever held is our mark for it.
Silence means either a full window or a quiet source. What follows the acknowledgement tells which:
a broker that was holding back sends at once. Each time that it was the source, we wait longer.

Below the mark a full window is unlikely, but Mosquitto 2.0.11 exceeds its window for a backlog.
"""

import math

PROMPT_S = 0.05  # a message this soon after an acknowledgement, round trip aside, was held back
MIN_PATIENCE_S = 0.005
PAUSE_S = 1.2  # longer than the usual second between samples
MAX_PATIENCE_SHARE = 0.3  # of the commit interval: by default it outlasts a poll every 5 s
PROBE_S, PROBE_EVERY_S = 0.1, 3.0  # a fast source looks like a full window until we wait


class Pacer:
    """No I/O and no clock. One per connection."""

    def __init__(self, round_trip_s: float = 0.0, commit_interval_s: float = 0.0) -> None:
        self.mark = 0
        self._max_patience_s = max(MAX_PATIENCE_SHARE * commit_interval_s, PAUSE_S)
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
                longer_s = max(2 * self._patience_s, MIN_PATIENCE_S)
                self._patience_s = min(longer_s, self._max_patience_s)
        self._held += count
        if self._held > self.mark:  # this may be a flood, which is about to fill the window
            self.mark, self._patience_s = self._held, min(self._patience_s, PAUSE_S)
        self._last_at = now

    def due_at(self) -> float:
        """When to acknowledge, if nothing more arrives."""
        if not self._held:
            return math.inf
        if self._held < self.mark:
            return self._last_at + max(self._patience_s, PAUSE_S)
        probing = self._last_at >= self._probe_at
        return self._last_at + max(self._patience_s, PROBE_S if probing else 0.0)

    def acknowledged(self, now: float) -> None:
        if self._held and (self._held >= self.mark or now >= self._last_at + PAUSE_S):
            self._release = now, self._held
            if now >= self._last_at + PROBE_S:
                self._probe_at = now + PROBE_EVERY_S
        self._held = 0

"""Finding the message that makes a broker hang up, so that it cannot do so for ever. No I/O.

MQTT 3.1.1 has no way to refuse a message, so a broker closes the connection on one that is too
large or that its ACL denies. A bad link looks the same, and no result may be given up for that.

1. The topics that were sent just before a hang-up are suspects. A suspect's next message goes
   alone, and if the connection survives it, the topic is cleared.
2. If the broker hangs up twice on a message alone, that message is the cause.
3. If none as large was ever taken, the next status is padded to its size. A hang-up on that too
   shows a limit on size. Otherwise the fault is in the topic, and its whole family is held back.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

HANG_UPS_TO_BLAME = 2
FIRST_BLOCK_S, LAST_BLOCK_S = 10.0, 600.0
STATUS_MARGIN = 0.9  # the next status differs by a few bytes, and would only fail again


class Refusal(NamedTuple):
    reason: str
    too_large: bool = False


class _Block(NamedTuple):
    from_bytes: float = 0
    until: float = -math.inf

    def stops(self, size_bytes: int, now: float) -> bool:
        return size_bytes >= self.from_bytes and now < self.until


class HangUps:
    """One for each broker. It outlives the connections."""

    def __init__(self, status_topic: str | None) -> None:
        self._status_topic = status_topic
        self._hang_ups_by_topic: Counter[str] = Counter()
        """Has a key for each suspect."""
        self._largest_taken_bytes = self._suspect_size_bytes = 0
        self._status_was_taken = False
        self._size_block = self._status_block = _Block()
        self._family_blocks: dict[str, _Block] = {}

    def refusal(self, topic: str, size_bytes: int, now: float) -> Refusal | None:
        is_status = topic == self._status_topic
        if self._size_block.stops(size_bytes, now):
            limit = f"{self._size_block.from_bytes:,} bytes"
            return Refusal(f"it hangs up on a message of {limit}", too_large=True)
        if is_status and self._status_block.stops(size_bytes, now):
            return Refusal("it hangs up on it", too_large=True)
        family_block = self._family_blocks.get(family(topic), _Block())
        if not is_status and family_block.stops(size_bytes, now):
            return Refusal("it hangs up on it")
        return None

    def is_suspect(self, topic: str) -> bool:
        return topic in self._hang_ups_by_topic or self.padding_bytes(topic) > 0

    def padding_bytes(self, topic: str) -> int:
        """The size to pad a message to. Only the status, which is JSON, can take trailing space."""
        return self._suspect_size_bytes if topic == self._status_topic else 0

    def answered(self, topic: str, size_bytes: int) -> None:
        self._largest_taken_bytes = max(self._largest_taken_bytes, size_bytes)
        self._status_was_taken |= topic == self._status_topic
        if size_bytes >= self._suspect_size_bytes:
            self._suspect_size_bytes = 0

    def clear_suspect(self, topic: str) -> None:
        del self._hang_ups_by_topic[topic]

    def hung_up_after(self, topics: Iterable[str]) -> None:
        self._hang_ups_by_topic.update(dict.fromkeys(topics, 0))

    def hung_up_on(self, topic: str, size_bytes: int, now: float) -> bool:
        """For a message that went alone. True if that settles what the broker will not take."""
        if self.padding_bytes(topic):
            self._size_block, self._suspect_size_bytes = _Block(size_bytes, now + LAST_BLOCK_S), 0
            self._hang_ups_by_topic.clear()
            return True
        self._hang_ups_by_topic[topic] += 1
        if (repeats := self._hang_ups_by_topic[topic] - HANG_UPS_TO_BLAME) < 0:
            return False
        if topic == self._status_topic:
            self._status_block = _Block(STATUS_MARGIN * size_bytes, now + LAST_BLOCK_S)
        elif size_bytes > self._largest_taken_bytes and self._status_was_taken:
            self._suspect_size_bytes = size_bytes
            return False
        else:
            block_s = min(FIRST_BLOCK_S * 2 ** min(repeats, 10), LAST_BLOCK_S)
            self._family_blocks[family(topic)] = _Block(until=now + block_s)
        return True


def family(topic: str) -> str:
    """An ACL that denies one result or announcement mostly denies them all, but no more."""
    levels = topic.split("/", 2)
    return "/".join(levels[:2]) if levels[0] == "cellgauge" else levels[0]

"""A payload that is too large for one message, in parts. No I/O.

A part is a header and a slice of the payload. The first part takes the payload's own topic, so a
push in parts and a whole one replace each other. Parts prove nothing: whoever joins them checks
the whole.
"""

import hashlib
import struct
from typing import NamedTuple

from cellgauge.errors import BundleError

MARK = b"CGPART1\n"
HEADER = struct.Struct("!8s32sHH")  # the mark, the whole's SHA-256, number from 0, count
MAX_PARTS = 4096


class Part(NamedTuple):
    sha256: bytes
    number: int
    total: int
    content: bytes

    def goes_with(self, other: "Part | None") -> bool:
        return other is not None and (self.sha256, self.total) == (other.sha256, other.total)


def split(payload: bytes, part_bytes: int) -> list[bytes]:
    """Messages of at most `part_bytes`, the header included."""
    step, sha256 = part_bytes - HEADER.size, hashlib.sha256(payload).digest()
    slices = [payload[first : first + step] for first in range(0, len(payload), step)]
    return [HEADER.pack(MARK, sha256, n, len(slices)) + each for n, each in enumerate(slices)]


def smallest_part_bytes(payload: bytes) -> int:
    """With which it still needs no more than `MAX_PARTS`."""
    return HEADER.size + len(payload) // MAX_PARTS + 1


def read_part(message: bytes) -> Part:
    if len(message) > HEADER.size:
        mark, sha256, number, total = HEADER.unpack_from(message)
        if mark == MARK and number < total <= MAX_PARTS:
            return Part(sha256, number, total, message[HEADER.size :])
    raise BundleError("a part of the bundle is damaged: push it again")


class Assembly:
    """The parts of one topic. The latest first part decides which payload is being joined."""

    def __init__(self, max_mb: float) -> None:
        self._max_mb = max_mb
        self._parts: dict[int, Part] = {}
        """By number. One of another payload is kept too: its first part may be on the way."""

    @property
    def next_missing(self) -> int | None:
        """None if all are there, or no first part is."""
        if (first := self._parts.get(0)) is None:
            return None
        return next(
            (n for n in range(first.total) if not first.goes_with(self._parts.get(n))), None
        )

    def add(self, part: Part) -> bytes | None:
        """The payload, once it is whole. Raises BundleError, and forgets all, if it cannot be."""
        self._keep(part)
        if sum(len(each.content) for each in self._parts.values()) > self._max_mb * 1e6:
            self.clear()
            raise BundleError(
                f"the bundle is over the limit of {self._max_mb:g} MB (updates.max_bundle_mb)"
            )
        if (first := self._parts.get(0)) is None or self.next_missing is not None:
            return None
        whole = b"".join(self._parts[number].content for number in range(first.total))
        self.clear()
        if hashlib.sha256(whole).digest() != first.sha256:
            raise BundleError("the parts do not add up to the bundle: push it again")
        return whole

    def clear(self) -> None:
        self._parts = {}

    def _keep(self, part: Part) -> None:
        """A part that an earlier push left retained never displaces one that is needed."""
        first = self._parts.get(0)
        if part.number == 0:
            self._parts = {n: each for n, each in self._parts.items() if part.goes_with(each)}
        elif first and first.goes_with(self._parts.get(part.number)):
            return
        self._parts[part.number] = part

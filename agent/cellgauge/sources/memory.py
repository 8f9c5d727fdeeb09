"""What outlasts a restart: plain values by key.

It does no I/O. The service stores `changes` in the commit that holds the samples, before it
acknowledges the messages. So after a crash each message has had all of its effects, or none.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import msgpack

_ANY_TEXT = "surrogatepass"  # JSON may hold half a character


class Memory:
    def __init__(self, stored: Iterable[tuple[str, bytes]] = ()) -> None:
        self._unclaimed = dict(stored)
        self.changes: dict[str, bytes | None] = {}
        """Since the last commit. None deletes a key."""

    def recall(self, prefix: str) -> dict[str, Any]:
        """What was stored under a prefix, by the rest of its key. Ask once, at the start."""
        values = {}
        for key in [key for key in self._unclaimed if key.startswith(prefix)]:
            try:
                value = msgpack.unpackb(self._unclaimed.pop(key), unicode_errors=_ANY_TEXT)
            except (ValueError, TypeError):
                self.drop(key)
            else:
                values[key.removeprefix(prefix)] = value
        return values

    def keep(self, key: str, value: Any) -> None:
        self.changes[key] = msgpack.packb(value, unicode_errors=_ANY_TEXT)

    def drop(self, key: str) -> None:
        self.changes[key] = None

    def drop_unclaimed(self) -> None:
        """What nobody has recalled belongs to a source that is no longer configured."""
        while self._unclaimed:
            self.drop(self._unclaimed.popitem()[0])

"""What a tracker remembers between sweeps."""

import zlib
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Self

import msgpack
from pydantic import BaseModel

AS_PLAIN = methodcaller("item")  # numpy's booleans, which MessagePack refuses


class State(BaseModel):
    """Every field has a default, so that a snapshot from before it was added still opens.

    Validators are built at import. If they were deferred, each state would hold its own copy of the
    validators of its parts.
    """

    if not TYPE_CHECKING:  # a sweep sets some fifty fields, and none needs pydantic's bookkeeping
        __setattr__ = object.__setattr__

    def packed(self) -> bytes:
        """A small copy, to set aside."""
        return zlib.compress(msgpack.packb(self.model_dump(), default=AS_PLAIN), level=1)

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return cls.model_validate(values_of(packed))


def values_of(packed: bytes) -> dict[str, Any]:
    """The fields of a packed state, as plain values."""
    return msgpack.unpackb(zlib.decompress(packed), strict_map_key=False)

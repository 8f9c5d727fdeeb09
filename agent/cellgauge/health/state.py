"""What a tracker remembers between sweeps."""

import zlib
from typing import Self

import msgpack
from pydantic import BaseModel, ConfigDict


class State(BaseModel):
    """Every field has a default, so that a snapshot from before it was added still opens."""

    model_config = ConfigDict(defer_build=True)

    def packed(self) -> bytes:
        """A small copy, to set aside."""
        return zlib.compress(msgpack.packb(self.model_dump()), level=1)

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return cls.model_validate(msgpack.unpackb(zlib.decompress(packed), strict_map_key=False))

"""Recognise a message that the broker sends again because our acknowledgement never reached it.

Times cannot tell: a sample may have none, and an end of stream has none. But a repeat carries the
DUP flag and the packet id of the original. So a checksum per packet id is kept, and journalled with
the samples.
"""

import struct
import zlib
from array import array

RECEIPT = struct.Struct("<HI")  # packet id, checksum
PACKET_IDS = 2**16


class Receipts:
    def __init__(self, journalled: bytes = b"") -> None:
        self.pending = bytearray()
        """The receipts for the next commit."""
        self._checksums = array("I", [0]) * PACKET_IDS
        for packet_id, checksum in RECEIPT.iter_unpack(journalled):
            self._checksums[packet_id] = checksum

    def is_new(self, packet_id: int, topic: str, payload: bytes, *, dup: bool) -> bool:
        """A new message is remembered."""
        checksum = zlib.crc32(payload, zlib.crc32(topic.encode()))
        if dup and self._checksums[packet_id] == checksum:
            return False
        self._checksums[packet_id] = checksum
        self.pending += RECEIPT.pack(packet_id, checksum)
        return True

"""paho's client, with a shorter path for incoming messages.

For each message, paho makes three system calls to read and one to acknowledge, and builds a lock
and, in MQTT 5, a table of properties. That costs more than all that we then do with it.
This is the only place that touches paho's private methods; `pyproject.toml` bounds paho to the
versions on which they were tested.
"""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from paho.mqtt.client import PUBACK, Client
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

READ_BYTES = 65_536
DUP, QOS, RETAIN = 0b1000, 0b0110, 0b0001
MORE = 0x80  # in a variable-length integer
_acknowledgement = struct.Struct("!BBH").pack


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    """0 at QoS 0, which needs no acknowledgement."""
    dup: bool
    retained: bool


class FastClient(Client):
    """Hands messages to `deliver`, in place of `on_message`. Subscribe at QoS 1 at most."""

    deliver: Callable[[Message], None]
    _received, _taken = b"", 0

    @property
    def has_buffered_input(self) -> bool:
        """Bytes that `select` cannot see any more."""
        decrypted = getattr(self.socket(), "pending", None)
        return self._taken < len(self._received) or bool(decrypted and decrypted())

    def acknowledge(self, packet_ids: Sequence[int]) -> None:
        if packet_ids:
            packets = b"".join([_acknowledgement(PUBACK, 2, each) for each in packet_ids])
            self._packet_queue(PUBACK, packets, 0, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        first = self._taken
        if first >= len(self._received):
            self._received, first = super()._sock_recv(READ_BYTES), 0
        self._taken = first + bufsize
        return self._received[first : first + bufsize]

    def _handle_publish(self) -> MQTTErrorCode:
        flags, packet = self._in_packet["command"], bytes(self._in_packet["packet"])
        try:
            at = 2 + (packet[0] << 8 | packet[1])
            topic, packet_id = packet[2:at].decode(errors="replace"), 0
            if flags & QOS:
                packet_id, at = packet[at] << 8 | packet[at + 1], at + 2
            if self._protocol == MQTTProtocolVersion.MQTTv5:
                at = _after_properties(packet, at) if packet[at] else at + 1
        except IndexError:
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        self.deliver(Message(topic, packet[at:], packet_id, flags & DUP > 0, flags & RETAIN > 0))
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _after_properties(packet: bytes, at: int) -> int:
    """We allow no topic aliases, so no property matters to us."""
    size = shift = 0
    while True:
        size |= (packet[at] & ~MORE) << shift
        if not packet[at] & MORE:
            return at + 1 + size
        at, shift = at + 1, shift + 7

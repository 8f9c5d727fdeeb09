"""Limits that Mosquitto does not have, put in front of one. Packets as MQTT 5.0 lays them out."""

import socket
import struct
from contextlib import suppress

from tests.support.broker import Proxy

CONNECT, CONNACK, PUBLISH, SUBSCRIBE, UNSUBSCRIBE = 1, 2, 3, 8, 10
SESSION_EXPIRY_INTERVAL = 0x11


class Limits(Proxy):
    """Hangs up, as AWS IoT Core does, on too many filters in a request and on a denied topic.

    In MQTT 5 it can also grant a shorter session, or refuse every connection with a reason code.
    """

    def __init__(self, port, *, filters=8, denied=None, expiry_s=None, refusal=None):
        self.filters, self.denied, self.expiry_s, self.refusal = filters, denied, expiry_s, refusal
        self.hang_ups = 0
        super().__init__(port)

    def _forward(self, source, target, direction):
        has_properties = False
        with suppress(OSError, IndexError), source.makefile("rb") as stream:
            while True:
                first, body = _read_packet(stream)
                if first >> 4 == CONNECT:
                    has_properties = body[6] == 5
                elif first >> 4 == CONNACK:
                    body = self._answer(body)
                elif direction == "up" and self._forbids(first >> 4, body, has_properties):
                    self.hang_ups += 1
                    break
                target.sendall(_packet(first, body))
        for each in (source, target):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _answer(self, body):
        if self.refusal:
            return bytes([0, self.refusal, 0])
        if self.expiry_s is None:
            return body
        properties = body[3:] + struct.pack("!BI", SESSION_EXPIRY_INTERVAL, self.expiry_s)
        return body[:2] + bytes([len(properties)]) + properties

    def _forbids(self, kind, body, has_properties):
        if kind == PUBLISH:
            return self.denied and self.denied.encode() in body[2 : 2 + int.from_bytes(body[:2])]
        if kind not in (SUBSCRIBE, UNSUBSCRIBE):
            return False
        at, count = 3 if has_properties else 2, 0
        while at < len(body):
            at += (3 if kind == SUBSCRIBE else 2) + int.from_bytes(body[at : at + 2])
            count += 1
        return count > self.filters


def _read_packet(stream):
    first, size, shift = stream.read(1)[0], 0, 0
    while True:
        byte = stream.read(1)[0]
        size, shift = size | (byte & 127) << shift, shift + 7
        if byte < 128:
            return first, stream.read(size)


def _packet(first, body):
    head, size = bytearray([first]), len(body)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes([*head, size]) + body

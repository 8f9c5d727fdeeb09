"""Waiting for the brokers, in a way that another thread or a signal can cut short."""

import select
import socket
from collections.abc import Iterable
from contextlib import suppress

from cellgauge.service.link import Link


class Alarm:
    def __init__(self) -> None:
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)

    def ring(self) -> None:
        with suppress(OSError):  # it is ringing already, or closed
            self._bell.send(b"!")

    def wait(self, links: Iterable[Link], timeout_s: float) -> None:
        """Until a link has something to read or room to write, or the alarm rings."""
        connected = [link for link in links if link.socket is not None]
        if any(link.has_buffered_input for link in connected):
            return
        readers = [self._ear, *(link.socket for link in connected)]
        writers = [link.socket for link in connected if link.wants_write]
        if self._ear in select.select(readers, writers, [], max(timeout_s, 0))[0]:
            self._ear.recv(4096)

    def close(self) -> None:
        self._bell.close()
        self._ear.close()

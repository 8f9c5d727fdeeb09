"""Waiting for the brokers, in a way that another thread or a signal can cut short."""

import select
import socket
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from cellgauge.mqtt.link import Link


class Waker:
    def __init__(self) -> None:
        self._sender, self._receiver = socket.socketpair()
        self._sender.setblocking(False)

    def wake(self) -> None:
        with suppress(OSError):  # it is awake already, or closed
            self._sender.send(b"!")

    def wait(self, links: Iterable[Link], timeout_s: float) -> None:
        """Until a link has something to read or room to write, or `wake` is called."""
        connections = [link.connection for link in links if link.connection]
        if any(each.has_input for each in connections):
            return
        clients = [each.client for each in connections if each.is_open]
        readers: list[Any] = [self._receiver, *(client.socket() for client in clients)]
        writers: list[Any] = [client.socket() for client in clients if client.want_write()]
        if self._receiver in select.select(readers, writers, [], max(timeout_s, 0))[0]:
            self._receiver.recv(4096)

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()

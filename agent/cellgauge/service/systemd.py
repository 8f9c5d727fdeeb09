"""systemd's notify protocol. Without its variables in the environment, nothing is sent."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto(message.encode(), f"\0{address[1:]}" if address[0] == "@" else address)


def pet_watchdog() -> None:
    if "WATCHDOG_USEC" in os.environ:
        notify("WATCHDOG=1")

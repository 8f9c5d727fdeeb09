"""`setup` asks for a login only where the login is what the broker refuses."""

import socket
import threading

import pytest

from cellgauge.errors import InputError
from cellgauge.tools.setup.access import Access

SERVER_BUSY = bytes([0x20, 3, 0, 0x89, 0])  # MQTT 5's CONNACK: no session, the reason, no property


def refuse_once(server):
    with server.accept()[0] as client:
        client.recv(1024)
        client.sendall(SERVER_BUSY)
        client.recv(1024)


def test_a_busy_broker_is_not_taken_for_a_wrong_password():
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=refuse_once, args=[server], daemon=True).start()
        access = Access(f"127.0.0.1:{server.getsockname()[1]}", {})
        with pytest.raises(InputError, match=r"Server busy.*try again later"):
            access.try_out(None)

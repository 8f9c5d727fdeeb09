"""An agent, a Mosquitto, and a publisher cheap enough not to crowd them out."""

import json
import socket
import struct
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

import psutil

from cellgauge.config.broker import LOOPBACK
from cellgauge.config.service import StorageConfig
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.samples import Samples
from cellgauge.store.writer import Commit, Store
from tests.support.broker import AgentProcess, Mosquitto, Peer
from tests.support.telemetry import payloads, service_toml, simulated

Message = tuple[str, bytes]
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # MQTT 3.1.1, clean, no keep-alive


class Firehose:
    """Writes QoS 1 packets straight to a socket, and discards the confirmations."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((LOOPBACK, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(CONNECT)
        self._ids = count()
        threading.Thread(target=self._discard, daemon=True).start()

    def send(self, messages: Iterable[Message]) -> None:
        self._socket.sendall(b"".join(self._packet(*message) for message in messages))

    def send_paced(self, messages: Iterable[Message], per_s: float) -> None:
        """Evenly spread, as unsynchronised equipment would."""
        started, due = time.monotonic(), []
        for number, message in enumerate(messages, 1):
            due.append(message)
            if (ahead_s := started + number / per_s - time.monotonic()) > 0 or len(due) > 100:
                self.send(due)
                due.clear()
                time.sleep(max(ahead_s, 0))
        self.send(due)

    def _packet(self, battery: str, payload: bytes) -> bytes:
        topic = telemetry_topic(battery).encode()
        packet_id = next(self._ids) % 65535 + 1
        body = struct.pack(f"!H{len(topic)}sH", len(topic), topic, packet_id) + payload
        head, size = bytearray(b"\x32"), len(body)
        while size > 127:
            head.append(size & 127 | 128)
            size >>= 7
        return bytes(head) + bytes([size]) + body

    def _discard(self) -> None:
        with suppress(OSError):
            while self._socket.recv(65536):
                pass


@dataclass
class Bench:
    port: int
    agent: psutil.Process
    firehose: Firehose
    marks: Peer
    markers: int = 0

    @property
    def cpu_s(self) -> float:
        return sum(self.agent.cpu_times()[:2])

    @property
    def resident_mb(self) -> float:
        return self.agent.memory_info().rss / 1e6

    def drain(self) -> None:
        """Wait until all that was sent is durable: a result of a later message proves it."""
        self.markers += 1
        marker = f"marker{self.markers}"
        self.firehose.send([(marker, payloads(simulated(1)[:20], 20)[0])])
        self.marks.wait_for_results(1, "charge", marker)


@contextmanager
def bench(
    protocol: str = "auto",
    more: str = 'profile = "demo"',
    snapshots: dict[str, bytes] | None = None,
) -> Iterator[Bench]:
    """`more` goes on from the `[[battery]]` table. The state begins with `snapshots`."""
    with (
        tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".bench") as folder,  # /tmp may be RAM
        Mosquitto(folder, max_queued_messages=0, set_tcp_nodelay="true") as broker,
        Peer(broker.port, *(f"cellgauge/v1/+/marker{n}/charge" for n in range(20))) as marks,
    ):
        agent = AgentProcess(folder, service_toml(broker.port, f'protocol = "{protocol}"', more))
        if snapshots:
            agent.state_dir.mkdir()
            with closing(Store(agent.state_dir, StorageConfig())) as store:
                store.commit(
                    Commit(
                        snapshots={name: partial(bytes, state) for name, state in snapshots.items()}
                    )
                )
        with agent:
            agent.wait_until_connected()
            process = psutil.Process(agent.process.pid)
            rig = Bench(broker.port, process, Firehose(broker.port), marks)
            rig.drain()
            yield rig


def names(batteries: int) -> list[str]:
    return [f"rack-{number:05}" for number in range(batteries)]


def singles(samples: Samples) -> list[bytes]:
    """One JSON message per sample, with a clock and a temperature as equipment has them."""
    return [
        json.dumps(
            {
                "time_s": round(1.8e9 + time_s, 3),
                "voltage_v": voltage_v,
                "current_a": current_a,
                "temperature_c": round(20 + 2 * voltage_v, 1),
            }
        ).encode()
        for time_s, voltage_v, current_a, *_ in samples.rows.tolist()
    ]


def interleaved(messages: list[bytes], batteries: int, each: int) -> Iterator[Message]:
    """Every battery is at its own point of the stream, so that their charges end apart."""
    spare, batteries_named = len(messages) - each, names(batteries)
    for step in range(each):
        for number, name in enumerate(batteries_named):
            yield name, messages[number * 7919 % (spare + 1) + step]

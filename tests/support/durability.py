"""Telemetry flows through Mosquitto while things break. The results must not change."""

import random
import resource
import shutil
import signal
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.store.reader import StateReader
from tests.support.broker import AgentProcess, Mosquitto, Peer, Proxy, eventually
from tests.support.telemetry import payloads, service_toml, simulated, undisturbed, without_repeats

BATTERIES = 4
MESSAGE_INTERVAL_S = 0.001
MAX_DISK_BYTES = 256 * 2**20  # never fill a disk that was not made for it


@dataclass
class Outcome:
    expected: dict = field(default_factory=dict)
    received: dict = field(default_factory=dict)
    """By battery, after dropping repeats by seq."""
    repeats: int = 0
    samples_sent: int = 0
    samples_counted: int = 0
    counters: dict = field(default_factory=dict)


@contextmanager
def file_size_limit(agent):
    """The kernel fails each of the agent's writes to a file, as it would on a full disk."""
    before = resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, before[1]))
    yield
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, before)


@contextmanager
def filled(disk):
    usage, filler = shutil.disk_usage(disk), Path(disk, "filler")
    assert usage.total <= MAX_DISK_BYTES, f"{disk} is too large to fill: mount a small tmpfs"
    with filler.open("wb", buffering=0) as file:
        file.write(bytes(usage.free))
    yield
    filler.unlink()


class Trial:
    """`faults` are names of methods. They strike in random order, each in mid-stream."""

    def __init__(self, folder, faults, *, seed, cycles, protocol="auto", disk=None):
        self._folder, self._protocol, self._disk = folder, protocol, disk
        self._random = random.Random(seed)
        self._faults = self._random.sample(faults, len(faults))
        self._streams = {f"b{n}": simulated(cycles, seed + n) for n in range(BATTERIES)}
        per_battery = (
            [(battery, payload) for payload in payloads(samples, self._random.randint(2, 6))]
            for battery, samples in self._streams.items()
        )
        self._messages = [m for turn in zip_longest(*per_battery) for m in turn if m]
        self._share = len(self._messages) // (2 * len(faults) + 1)

    def run(self):
        settings = {"persistence": "true", "max_queued_messages": 0}
        with (
            Mosquitto(self._folder / "broker", **settings) as self._broker,
            Proxy(self._broker.port) as self._proxy,
            Peer(self._broker.port, client_id="backend") as self._peer,
            AgentProcess(self._disk or self._folder, self._toml()) as self._agent,
        ):
            self._agent.wait_until_connected()
            for fault in self._faults:
                self._send(self._random.randint(1, self._share))
                getattr(self, fault)()
            self._send(len(self._messages))
            return self._outcome()

    def kill(self):
        time.sleep(self._random.uniform(0, 0.02))
        self._agent.stop(signal.SIGKILL)
        self._send(self._random.randint(0, self._share))
        self._agent.start()
        self._agent.wait_until_connected()

    def kill_while_starting(self):
        self._agent.stop(signal.SIGKILL)
        self._agent.start()
        time.sleep(self._random.uniform(0.5, 2.0))
        self.kill()

    def kill_before_acknowledgements_arrive(self):
        self._proxy.swallow_upstream = True
        self._send(self._share // 2)
        self._agent.stop(signal.SIGKILL)
        self._proxy.cut()
        self._proxy.restore()
        self._agent.start()
        self._agent.wait_until_connected()

    def restart_broker(self):
        with self._until_reconnected():
            self._broker.restart()

    def cut_in_mid_message(self):
        with self._until_reconnected():
            direction = self._random.choice(["up", "down"])
            self._proxy.cut_after(self._random.randint(1, 40), direction)
            self._send(self._share)

    def full_disk(self):
        def storage_fails(status):
            return any(p["code"] == "storage_failing" for p in status.get("problems", ()))

        with filled(self._disk) if self._disk else file_size_limit(self._agent):
            self._send(self._share)
            self._peer.wait_for_status(storage_fails)
        self._peer.wait_for_status(lambda status: not storage_fails(status))

    @contextmanager
    def _until_reconnected(self):
        lines = len(self._agent.log)
        yield
        eventually(lambda: "connected to" in "".join(self._agent.log[lines:]), "a reconnect")

    def _toml(self):
        return service_toml(self._proxy.port, f'protocol = "{self._protocol}"')

    def _send(self, count):
        sending, self._messages = self._messages[:count], self._messages[count:]
        for battery, payload in sending:
            self._peer.publish(telemetry_topic(battery), payload)
            time.sleep(MESSAGE_INTERVAL_S)  # paces the stream, so that faults meet it in flight

    def _outcome(self):
        outcome = Outcome(samples_sent=sum(map(len, self._streams.values())))
        for battery, samples in self._streams.items():
            outcome.expected[battery] = undisturbed(samples, battery)
        ends = {battery: samples.time_s[-1] for battery, samples in self._streams.items()}
        with StateReader(self._agent.state_dir) as state:
            eventually(lambda: {b.battery: b.time_s for b in state.batteries()} == ends, "the end")
            assert self._agent.stop() == 0, "".join(self._agent.log)
            counters = sum((Counter(b.counters) for b in state.batteries()), Counter())
            outcome.samples_counted = counters["samples"]
            outcome.counters = state.status()["counters"] | counters
        self._peer.wait_for_status(
            lambda status: status["state"] == "offline" and "outbox" in status
        )
        received = without_repeats(everything := self._peer.results())
        outcome.repeats = len(everything) - len(received)
        for battery in self._streams:
            outcome.received[battery] = [r for r in received if r["battery"] == battery]
        return outcome

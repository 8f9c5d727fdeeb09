"""What the service writes to its disk, on simulated telemetry. Needs Linux.

It runs in real time with the default config, all cases side by side. CELLGAUGE_DISK_S sets for how
long. The figure is what the kernel charges to the process: whole pages, each time that one is
written. The file system's own journal comes on top.
"""

import json
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.figure import Figure
from benchmarks.load import Firehose, interleaved, singles
from cellgauge.mqtt.embedded import free_port
from cellgauge.simulator import V_MAX, V_MIN
from cellgauge.store.folder import DATABASE
from cellgauge.store.reader import StateReader
from cellgauge.units import DAY_S
from tests.support.broker import AgentProcess, Mosquitto
from tests.support.telemetry import service_toml, simulated

WARM_UP_S = 60
DURATION_S = 1800  # each battery's state is saved once in this time
WRITEBACK_S = 30  # Linux's default, which this machine may not have
EMBEDDED = "embedded"


class Case(NamedTuple):
    batteries: int
    broker: str
    """Mosquitto's protocol, or `EMBEDDED`."""
    target_mb: int | None = None
    is_pack: bool = False
    """It also sends its state of charge and 16 cell voltages."""


CASES = (
    Case(1, "5", 50),
    Case(1, "3.1.1", 50),
    Case(1, EMBEDDED, 50),
    Case(1, "5", 50, is_pack=True),
    Case(16, "5", 250),
    Case(16, "3.1.1"),  # the broker's window sets the cost
)


class Gateway:
    """An agent, with its broker and its batteries."""

    def __init__(self, case: Case, stack: ExitStack, messages: list[bytes], seconds: int) -> None:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".bench")  # /tmp may be RAM
        )
        if case.broker == EMBEDDED:
            port, setting = free_port(), "embedded = true"
        else:
            port, setting = (
                stack.enter_context(Mosquitto(folder)).port,
                f'protocol = "{case.broker}"',
            )
        more = "series = 16" if case.is_pack else 'profile = "demo"'
        agent = AgentProcess(folder, service_toml(port, setting, more))
        messages = _of_a_pack(messages) if case.is_pack else messages
        stack.enter_context(agent).wait_until_connected()
        self._case, self._folder, self._firehose = case, agent.state_dir, Firehose(port)
        self._agent = psutil.Process(agent.process.pid)
        self._stream = interleaved(messages, case.batteries, seconds)
        self._sent_bytes = self._written_before = 0

    def send_a_second(self) -> None:
        for message in islice(self._stream, self._case.batteries):
            self._firehose.send([message])
            self._sent_bytes += len(message[1])

    def write_back(self) -> None:
        """SQLite never syncs its shared index, but the kernel does write it."""
        with (self._folder / f"{DATABASE}-shm").open("rb") as file:
            os.fdatasync(file.fileno())

    def start_counting(self) -> None:
        self._checkpoint()
        self._sent_bytes, self._written_before = 0, self._agent.io_counters().write_bytes

    def figure(self, duration_s: int) -> Figure:
        written = self._agent.io_counters().write_bytes - self._written_before + self._checkpoint()
        written_mb, sent_mb = (n / 1e6 * DAY_S / duration_s for n in (written, self._sent_bytes))
        batteries, broker, target_mb, is_pack = self._case
        one = "one pack with 16 cell voltages" if is_pack else "one battery"
        with StateReader(self._folder) as state:
            results = sum(1 for _ in state.results())
        return Figure(
            f"Written to disk by {one if batteries == 1 else f'{batteries} batteries'} "
            f"at 1 Hz, {'embedded broker' if broker == EMBEDDED else f'MQTT {broker}'}",
            f"{written_mb:.0f} MB a day, over {duration_s} s with {results} results",
            f"the JSON: {sent_mb:.1f} MB",
            f"{target_mb} MB" if target_mb else "",
            0 < written_mb < target_mb if target_mb else None,
        )

    def _checkpoint(self) -> int:
        """The bytes that the agent has yet to copy from SQLite's log."""
        before = psutil.Process().io_counters().write_bytes
        with closing(sqlite3.connect(self._folder / DATABASE)) as db:
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return psutil.Process().io_counters().write_bytes - before


def measure() -> Iterator[Figure]:
    duration_s = int(os.environ.get("CELLGAUGE_DISK_S", DURATION_S))
    life = simulated(4, interval_s=1)
    # The first battery's charge ends in the time that is measured, so it has results too.
    charge_end = int((life.current_a <= 0)[WARM_UP_S:].argmax()) + WARM_UP_S
    messages = singles(life[max(charge_end - WARM_UP_S - duration_s // 2, 0) :])
    with ExitStack() as stack:
        gateways = [Gateway(case, stack, messages, WARM_UP_S + duration_s) for case in CASES]
        _run(gateways, WARM_UP_S)
        for gateway in gateways:
            gateway.start_counting()
        _run(gateways, duration_s)
        yield from [gateway.figure(duration_s) for gateway in gateways]


def _of_a_pack(messages: list[bytes]) -> list[bytes]:
    """The same cell 16 times, each reading with 2 mV of noise of its own."""
    random, samples = np.random.default_rng(0), [json.loads(each) for each in messages]
    for sample in samples:
        cells_v = random.normal(sample["voltage_v"], 0.002, 16).round(3)
        sample["soc_pct"] = round(100 * (sample["voltage_v"] - V_MIN) / (V_MAX - V_MIN))
        sample["voltage_v"], sample["cell_voltages_v"] = round(cells_v.sum(), 2), cells_v.tolist()
    return [json.dumps(sample).encode() for sample in samples]


def _run(gateways: list[Gateway], duration_s: int) -> None:
    started = time.monotonic()
    for second in range(1, duration_s + 1):
        for gateway in gateways:
            gateway.send_a_second()
            if second % WRITEBACK_S == 0:
                gateway.write_back()
        time.sleep(max(started + second - time.monotonic(), 0))

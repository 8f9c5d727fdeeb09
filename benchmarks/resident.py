"""The service's resident size as Linux reports it, on simulated telemetry. Part of `service`."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.figure import Figure
from benchmarks.load import Bench, bench, interleaved, names
from cellgauge.config.battery import Ratings
from cellgauge.models.bundle import load_bundle
from cellgauge.monitor import Monitor
from cellgauge.samples import Samples
from tests.support.broker import AgentProcess, Mosquitto
from tests.support.telemetry import RATINGS, payloads, service_toml, simulated

HISTORY_CYCLES = 120  # a battery's state has stopped growing by then
SMALL_STORE = 'profile = "demo"\n[storage]\nsamples_mb = 5\nresults_mb = 5'
FLAT = 1.02

REFERENCE = """
import os, sys
os.environ.update(ORT_DISABLE_TELEMETRY="1", OPENBLAS_NUM_THREADS="1")
import numpy, onnxruntime

model = onnxruntime.InferenceSession(sys.argv[1])
print(open("/proc/self/status").read())
"""


def figures() -> Iterator[Figure]:
    life = simulated(HISTORY_CYCLES + 8)
    history = life[: len(simulated(HISTORY_CYCLES))]
    with bench(more=SMALL_STORE) as rig:
        one_mb, peak_mb = _soak(rig, life, 1)[-1], _peak_mb(rig.agent)
    yield Figure(
        f"One battery after {HISTORY_CYCLES + 8} cycles, all models",
        f"{one_mb:.0f} MB, {peak_mb:.0f} MB at the peak",
        f"Python with NumPy and one ONNX model: {_reference_mb():.0f} MB",
        "under 125 MB at the peak",
        peak_mb < 125,
    )
    yield _first_start()

    monitor = Monitor("cell", Ratings(**RATINGS), load_bundle("demo"))
    monitor.feed(history)
    with bench(more=SMALL_STORE, snapshots=dict.fromkeys(names(1000), monitor.snapshot())) as rig:
        sizes_mb, peak_mb = _soak(rig, life[len(history) :], 1000), _peak_mb(rig.agent)
    yield Figure(
        f"1,000 batteries with {HISTORY_CYCLES} cycles of history, through 8 more, by quarter",
        f"{_listed(sizes_mb)}, {peak_mb:.0f} MB at the peak",
        f"one battery: {one_mb:.0f} MB",
        "under 200 MB at the peak, and within 2% over the second half",
        peak_mb < 200 and sizes_mb[3] <= FLAT * sizes_mb[1],
    )
    with bench(more=SMALL_STORE) as rig:
        sizes_mb = _soak(rig, simulated(200), 20)
    yield Figure(
        "20 new batteries through 200 cycles, by quarter",
        _listed(sizes_mb),
        f"one battery: {one_mb:.0f} MB",
        "within 2% over the second half",
        sizes_mb[3] <= FLAT * sizes_mb[1],
    )


def _soak(rig: Bench, samples: Samples, batteries: int) -> list[float]:
    """Whole cycles in fast motion, so that results, snapshots and pruning all take part."""
    packed, sizes_mb = payloads(samples, 100, end=False), []
    for part in np.array_split(np.arange(len(packed)), 4):
        rig.firehose.send(interleaved([packed[i] for i in part], batteries, len(part)))
        rig.drain()
        sizes_mb.append(rig.resident_mb)
    return sizes_mb


def _reference_mb() -> float:
    command = [sys.executable, "-c", REFERENCE, load_bundle("demo").folder / "fragment.onnx"]
    return _size_mb(subprocess.check_output(command, text=True), "VmRSS")


def _first_start() -> Figure:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        toml, compiler_mb = service_toml(broker.port, more=SMALL_STORE), 0.0
        started = time.monotonic()
        with AgentProcess(folder, toml, env=os.environ | {"CELLGAUGE_CACHE": folder}) as agent:
            service = psutil.Process(agent.process.pid)
            while agent.process.poll() is None and "connected to" not in "".join(agent.log):
                with suppress(OSError, LookupError, psutil.Error):  # it may just have ended
                    compiler_mb = max([compiler_mb, *map(_peak_mb, service.children())])
                time.sleep(0.1)
            took_s, peak_mb = time.monotonic() - started, _peak_mb(service)
    return Figure(
        "Without `cellgauge compile`, the first start",
        f"{took_s:.0f} s; the service peaks at {peak_mb:.0f} MB, and beside it the compiling "
        f"process at {compiler_mb:.0f} MB",
    )


def _peak_mb(process: psutil.Process) -> float:
    return _size_mb(Path(f"/proc/{process.pid}/status").read_text(), "VmHWM")


def _size_mb(status: str, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def _listed(sizes_mb: list[float]) -> str:
    return ", ".join(f"{size:.0f}" for size in sizes_mb) + " MB"

"""How long the commands take to start, with the kernels compiled. Each is the best of five."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.figure import Figure
from tests.support.broker import AgentProcess, Mosquitto, Peer
from tests.support.telemetry import RATINGS, simulated

REPEATS = 5
HEAVY_IMPORTS = (
    "import os; os.environ['ORT_DISABLE_TELEMETRY'] = '1'; "
    "import numba, onnxruntime, psutil; print(psutil.Process().memory_info().rss)"
)


def measure() -> list[Figure]:
    bare_s, _ = _best("-c", "pass")
    imports_s, imports_bytes = _best("-c", HEAVY_IMPORTS)
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        toml = f'[broker]\nport = {broker.port}\n[[battery]]\nprofile = "lfp-1100mah"\n'
        agent = AgentProcess(folder, toml)
        online_s, resident_mb = min(_start(agent, broker.port) for _ in range(REPEATS + 1))
        commands = {"--help": [], "status": ["--config", str(agent.config_path)]}
        seconds = {
            name: _best("-m", "cellgauge", name, *flags)[0] for name, flags in commands.items()
        }
    start = Figure(
        "Start to `online`",
        f"{online_s:.2f} s, {resident_mb:.0f} MB",
        f"importing numba and onnxruntime: {imports_s:.2f} s, {int(imports_bytes) / 1e6:.0f} MB",
        "2 s",
        online_s <= 2,
    )
    return [start, _one_cycle()] + [
        Figure(f"`{name}`", f"{took_s:.2f} s", f"Python: {bare_s:.2f} s", "0.4 s", took_s <= 0.4)
        for name, took_s in seconds.items()
    ]


def _one_cycle() -> Figure:
    """Beside the same command on numba's cache, which its first run fills."""
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in RATINGS.items()]
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(simulated(1).rows).dropna(axis="columns", how="all")
        table.to_csv(log := Path(folder, "cycle.csv"), index=False)
        command = "-m", "cellgauge", "analyze", str(log), *flags
        compiled_s, numba_s = _best(*command)[0], _best(*command, CELLGAUGE_CACHE=folder)[0]
    return Figure(
        "`analyze` of one simulated cycle",
        f"{compiled_s:.2f} s",
        f"without `cellgauge compile`: {numba_s:.2f} s",
        "under half",
        compiled_s < numba_s / 2,
    )


def _start(agent: AgentProcess, port: int) -> tuple[float, float]:
    with Peer(port) as peer:
        started = time.monotonic()
        with agent:
            peer.wait_for_status()
            resident_mb = psutil.Process(agent.process.pid).memory_info().rss / 1e6
            took_s = peer.messages[-1].timestamp - started
            agent.stop()
    return took_s, resident_mb


def _best(*arguments: str, **variables: str) -> tuple[float, bytes]:
    runs = []
    for _ in range(REPEATS):
        started = time.monotonic()
        output = subprocess.run(
            [sys.executable, *arguments],
            capture_output=True,
            check=True,
            env=os.environ | variables,
        ).stdout
        runs.append((time.monotonic() - started, output))
    return min(runs)

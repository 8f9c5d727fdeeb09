"""`run` and `replay`, as processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections import Counter

import numpy as np

from cellgauge.mqtt.embedded import free_port
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from cellgauge.tools.replay import batches
from tests.support.broker import TIMEOUT_S, AgentProcess, Peer, cellgauge
from tests.support.telemetry import send, service_config, service_toml, simulated, undisturbed


def write_csv(path, samples):
    columns = np.column_stack([samples.time_s, samples.voltage_v, samples.current_a])
    np.savetxt(path, columns, delimiter=",", header="time_s,voltage_v,current_a", comments="")
    return path


def test_a_real_cell_replayed_through_mosquitto_gives_what_analyze_gives(tmp_path, mosquitto, data):
    log, port = data / "logs/attia_lfp/attia_03.parquet", mosquitto(max_queued_messages=0).port
    analysis = cellgauge("analyze", log, "--battery", "b", "--profile", "lfp-1100mah", "--json")
    assert analysis.returncode == 0, analysis.stderr
    expected = [json.loads(line) for line in analysis.stdout.splitlines()]
    config = service_config(tmp_path, port, gateway="local", battery=[{"profile": "lfp-1100mah"}])
    with running(config), Peer(port, "cellgauge/v1/local/b/+") as peer:
        replayed = cellgauge("replay", log, "--battery", "b", "--broker", f"127.0.0.1:{port}")
        assert replayed.returncode == 0, replayed.stderr
        peer.wait_for(lambda: len(peer.messages) >= len(expected))
    assert peer.results() == expected
    kinds = Counter((result["kind"], result.get("after")) for result in expected)
    assert kinds["charge", None] == kinds["capacity", "charge"] > 10


def test_replay_sends_a_csv_and_its_end(tmp_path, port, peer):
    expected = undisturbed(samples := simulated(1)[:40])
    log = write_csv(tmp_path / "log.csv", samples)
    with running(service_config(tmp_path, port)):
        flags = "--battery", "b", "--broker", f"127.0.0.1:{port}", "--speed", "1e4", "--no-msgpack"
        replayed = cellgauge("replay", log, *flags)
        assert (replayed.returncode, replayed.stdout) == (0, ""), replayed.stderr
        assert "40 samples" in replayed.stderr
        assert peer.wait_for_results(len(expected)) == expected


def test_replay_with_no_broker_says_so_and_exits_2(tmp_path):
    log, address = write_csv(tmp_path / "log.csv", simulated(1)), f"127.0.0.1:{free_port()}"
    replayed = cellgauge("replay", log, "--battery", "b", "--broker", address)
    assert replayed.returncode == 2
    assert f"cannot reach the broker at {address}" in replayed.stderr


def test_batches_keep_every_sample_within_their_size_and_span():
    samples = Samples.of([0, 1, 2, 3, 10, 4, 5, 30], np.arange(8), np.zeros(8))
    pieces = [batch.voltage_v.tolist() for batch in batches([samples], 3, span_s=5)]
    assert pieces == [[0, 1, 2], [3], [4, 5, 6], [7]]


def test_a_bad_config_names_the_key_and_exits_2(tmp_path):
    (tmp_path / "bad.toml").write_text("[[battery]]\nseries = -1")
    ran = cellgauge("run", "--config", tmp_path / "bad.toml")
    assert (ran.returncode, ran.stdout) == (2, "")
    assert "battery[0].series" in ran.stderr


def test_under_systemd_it_reports_and_sigterm_flushes_and_says_offline(tmp_path, port, peer):
    with (
        tempfile.TemporaryDirectory() as short_path,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        manager.bind(address := f"{short_path}/notify")
        manager.settimeout(TIMEOUT_S)
        environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "30000000"}
        toml = service_toml(port, more="[storage]\ncommit_interval_s = 60")
        with AgentProcess(tmp_path, toml, env=environment) as agent:
            assert [manager.recv(64), manager.recv(64)] == [b"READY=1", b"WATCHDOG=1"]
            peer.wait_for_status()
            for time_s in range(10):
                reading = {"time_s": time_s, "voltage_v": 3.7, "current_a": 0.0}
                peer.publish(telemetry_topic("b"), reading, qos=0)
            peer.publish(telemetry_topic("b"), b"{\x1b[2J\n", qos=0)
            peer.wait_for_status(lambda status: status["rejected"])
            assert agent.stop() == 0
    status = peer.wait_for_status(lambda status: status["state"] == "offline")
    assert status["counters"]["samples"] == 10
    assert "\x1b" not in "".join(agent.log)
    with StateReader(agent.state_dir) as state:
        assert sum(map(len, state.samples("b"))) == 10


def test_with_no_home_folder_it_starts_and_when_killed_its_will_says_offline(tmp_path, port, peer):
    cache = os.environ.get("CELLGAUGE_CACHE") or os.path.expanduser("~/.cache/cellgauge")  # noqa: PTH111
    environment = {"HOME": os.devnull, "CELLGAUGE_CACHE": cache}
    with AgentProcess(tmp_path, service_toml(port), env=environment) as agent:
        peer.wait_for_status()
        send(peer, simulated(1))
        peer.wait_for_results(1, "capacity")
        agent.stop(signal.SIGKILL)
    will = peer.wait_for_status(lambda status: status["state"] == "offline")
    assert "onnxruntime" not in "".join(agent.log)  # its usage reporting would miss a home
    assert will.keys() == {"schema", "state", "gateway", "version"}
    with StateReader(agent.state_dir) as state:
        assert state.status()["state"] == "offline"


def test_the_reader_imports_nothing_heavy():
    code = "import sys, cellgauge.store.reader, cellgauge.config.file; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "cellgauge.store.reader" in modules
    assert not {"numpy", "numba", "onnxruntime", "pydantic"} & set(modules.split())

"""Does what cellgauge is installed for, on the Python that runs this, and keeps the results.

    python main_job.py INPUTS OUTPUTS

It runs every bundle's self-test, `analyze` with every profile, `inspect` on each binary format,
`report`, and the service on Mosquitto and on the embedded broker. Only the service gets a process
of its own, because each start is slow under emulation.
"""

import json
import platform
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from queue import Queue
from typing import Any
from unittest.mock import patch

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from cellgauge import cli
from cellgauge.config.broker import LOOPBACK
from cellgauge.models.bundle import SHIPPED, shipped_bundle
from cellgauge.models.manifest import MANIFEST
from cellgauge.mqtt.embedded import free_port

SERVED = ("bank", "nca-3500mah")
PATIENCE_S = 600

Message = dict[str, Any]


def cellgauge(*arguments: object, output: Path | None = None) -> None:
    """Run a command in this process, with its standard output in a file if one is given."""
    with (
        output.open("w", encoding="utf-8") if output else nullcontext(sys.stdout) as file,
        redirect_stdout(file),
        patch.object(sys, "argv", ["cellgauge", *map(str, arguments)]),
    ):
        try:
            cli.main()
        except SystemExit as end:
            if end.code:
                raise


def write_lines(path: Path, messages: list[Message]) -> None:
    path.write_text("".join(f"{json.dumps(message)}\n" for message in messages))


def self_tests() -> Iterator[Message]:
    """Each network's output, in units of the tolerance that its manifest gives it."""
    for manifest in sorted(SHIPPED.glob(f"*/{MANIFEST}")):
        bundle = shipped_bundle(manifest.parent.name)
        bundle.self_test()
        for name, entry in bundle.manifest.models.items():
            test = entry.self_test
            output = bundle.network(name)(np.reshape(test.input, test.shape)) / test.tolerance
            yield {"kind": "network", "name": f"{bundle.label} {name}", "output": output.tolist()}


def flags(settings: Message) -> list[str]:
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]


def config_text(port: int, batteries: dict[str, Message], *, embedded: bool) -> str:
    lines = ["[broker]", f"port = {port}", f"embedded = {json.dumps(embedded)}"]
    for battery, settings in batteries.items():
        lines += ["[[battery]]", f'match = "{battery}"']
        lines += [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    return "\n".join(lines)


@contextmanager
def process(*command: object, port: int) -> Iterator[None]:
    """Runs for the block, which begins once the port is open. It must then stop cleanly."""
    with subprocess.Popen(list(map(str, command))) as child:
        try:
            deadline = time.monotonic() + PATIENCE_S
            while not is_open(port):
                if child.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"{command[0]} did not start")
                time.sleep(0.2)
            yield
        finally:
            child.terminate()
    if child.returncode:
        sys.exit(f"{command[0]} ended with status {child.returncode}")


def is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def mosquitto(folder: Path, port: int) -> AbstractContextManager[None]:
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        sys.exit("this needs Mosquitto: apt-get install mosquitto")
    settings = folder / "mosquitto.conf"
    settings.write_text(f"listener {port} {LOOPBACK}\nallow_anonymous true\nlog_dest none\n")
    return process(program, "-c", settings, port=port)


@contextmanager
def subscription(port: int) -> Iterator[Queue[Message]]:
    messages: Queue[Message] = Queue()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: messages.put(json.loads(message.payload))
    client.connect(LOOPBACK, port)
    client.subscribe("cellgauge/v1/#", qos=1)
    client.loop_start()
    try:
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()


def expect_published(messages: Queue[Message], analysed: Path) -> None:
    """The service must publish exactly what `analyze` printed."""
    for line in analysed.read_text("utf-8").splitlines():
        expected = json.loads(line)
        while "kind" not in (published := messages.get(timeout=PATIENCE_S)):  # a status
            pass
        if published | {"gateway": ""} != expected | {"gateway": ""}:
            sys.exit(f"the service published\n{published}\nwhere analyze printed\n{expected}")


def serve(inputs: Path, outputs: Path, batteries: dict[str, Message], *, embedded: bool) -> None:
    folder, port = outputs / ("embedded" if embedded else "mosquitto"), free_port()
    folder.mkdir()
    config = folder / "cellgauge.toml"
    config.write_text(config_text(port, batteries, embedded=embedded))
    service = sys.executable, "-m", "cellgauge", "run", "--quiet", "--config", config
    with (
        nullcontext() if embedded else mosquitto(folder, port),
        process(*service, port=port),
        subscription(port) as messages,
    ):
        while messages.get(timeout=PATIENCE_S).get("state") != "online":
            pass
        for battery in batteries:
            cellgauge("replay", inputs / f"{battery}.csv", "--battery", battery, "--config", config)
            expect_published(messages, outputs / f"{battery}.jsonl")
    cellgauge("status", "--config", config, output=folder / "status.txt")


def main(inputs: Path, outputs: Path) -> None:
    def step(name: str) -> None:
        print(f"{platform.machine()}: {name}", file=sys.stderr, flush=True)

    outputs.mkdir(parents=True)
    batteries = json.loads((inputs / "batteries.json").read_text())
    step("self-tests")
    write_lines(outputs / "networks.jsonl", list(self_tests()))
    for battery, settings in batteries.items():
        step(f"analyze {battery}")
        log, output = inputs / f"{battery}.csv", outputs / f"{battery}.jsonl"
        cellgauge("analyze", log, "--json", *flags(settings), output=output)
    for file in sorted((inputs / "formats").iterdir()):
        step(f"inspect {file.name}")
        cellgauge("inspect", file, "--json", output=outputs / f"{file.name}.jsonl")
    step("report")
    cellgauge("report", inputs / "bank.csv", *flags(batteries["bank"]), "-o", outputs / "bank.html")
    served = {battery: batteries[battery] for battery in SERVED}
    step("the service, on Mosquitto")
    serve(inputs, outputs, served, embedded=False)
    step("the service, on its embedded broker")
    serve(inputs, outputs, served, embedded=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

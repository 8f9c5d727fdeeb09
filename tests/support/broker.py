"""Real brokers on loopback, clients for them, and the agent as a process of its own."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import msgpack
import pytest
from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from cellgauge.config.broker import LOOPBACK, BrokerConfig
from cellgauge.mqtt.embedded import embedded_broker, free_port

TIMEOUT_S = 120  # a loaded machine may have to compile the kernels first
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="needs Mosquitto")


def eventually(condition, what="the condition", timeout_s=TIMEOUT_S):
    """The condition's first true value, for what has no event to wait on."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


class Mosquitto:
    """`settings` are lines of mosquitto.conf, such as max_inflight_messages=1."""

    def __init__(self, folder, **settings):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.config = BrokerConfig(port=self.port)
        self._file = folder / "mosquitto.conf"
        lines = {
            "user": "root",  # only read when run as root, which would lose access to the folder
            "persistence_location": f"{folder}/",
            "log_dest": f"file {folder}/mosquitto.log",
            "listener": f"{self.port} {LOOPBACK}",
            "allow_anonymous": "true",
        } | settings
        self._file.write_text("".join(f"{key} {value}\n" for key, value in lines.items()))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._file], stderr=subprocess.DEVNULL)
        eventually(self._listens, "Mosquitto to listen")

    def stop(self):
        self.process.terminate()
        self.process.wait(TIMEOUT_S)

    def restart(self):
        self.stop()
        self.start()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def _listens(self):
        assert self.process.poll() is None, f"Mosquitto did not start with {self._file}"
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


@contextmanager
def any_broker(folder):
    """The config of a Mosquitto where installed, else of the embedded broker."""
    if MOSQUITTO:
        with Mosquitto(folder, max_queued_messages=1_000_000) as broker:
            yield broker.config
    else:
        with embedded_broker() as config:
            yield config


class Proxy:
    """A link to a port that can be cut."""

    def __init__(self, port):
        self._target = port
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]
        self.config = BrokerConfig(port=self.port)
        self.cuts = 0
        self.swallow_upstream = False
        """Drop what clients send, such as their acknowledgements, until the next cut."""
        self._open, self._sockets, self._budgets = True, [], {}
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        """Drop every connection, and refuse new ones until `restore`."""
        self._open = False
        self._drop()

    def restore(self):
        self._open = True

    def cut_after(self, size_bytes, direction="down"):
        """Drop every connection once, in the middle of whatever passes after so many bytes."""
        self._budgets[direction] = size_bytes

    def _drop(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        self.swallow_upstream = False
        self.cuts += 1

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                broker = socket.socket()
                if not self._open or broker.connect_ex((LOOPBACK, self._target)):
                    client.close()
                    broker.close()
                    continue
                self._sockets += [client, broker]
                for way in ((client, broker, "up"), (broker, client, "down")):
                    way[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._forward, args=way, daemon=True).start()

    def _forward(self, source, target, direction):
        with suppress(OSError):
            while data := source.recv(65536):
                if (budget := self._budgets.pop(direction, None)) is not None:
                    if budget < len(data):
                        with suppress(OSError):
                            target.sendall(data[:budget])
                        self._drop()
                        return
                    self._budgets[direction] = budget - len(data)
                if not (direction == "up" and self.swallow_upstream):
                    target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


class Peer:
    """Equipment and backend in one: publishes, and records what arrives on `topics`.

    It reconnects by itself, and with a `client_id` keeps its session. `configure` gets the paho
    client before it connects.
    """

    def __init__(self, port, *topics, client_id="", configure=lambda client: None):
        self.messages = []
        """paho's, in order of arrival."""
        self._changed, subscribed = threading.Condition(), threading.Event()
        self._published = self._confirmed = 0
        self.client = client = Client(CallbackAPIVersion.VERSION2, client_id, not client_id)
        filters = [(topic, 1) for topic in topics or ["cellgauge/v1/#"]]
        client.on_connect = lambda *_: client.subscribe(filters)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message, client.on_publish = self._on_message, self._on_confirmation
        client.reconnect_delay_set(0.05, 0.2)
        configure(client)
        client.connect(LOOPBACK, port)
        client.loop_start()
        assert subscribed.wait(TIMEOUT_S), "the broker did not answer the subscription"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, qos=1, retain=False):
        """A dictionary goes as JSON."""
        self._published += 1
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.client.publish(topic, payload, qos, retain)

    def flush(self):
        self.wait_for(lambda: self._confirmed >= self._published, "the broker's confirmations")

    def received(self, topic_filter="#"):
        """The decoded payloads on matching topics."""
        matching = (m for m in list(self.messages) if topic_matches_sub(topic_filter, m.topic))
        return [_decode(message.payload) for message in matching]

    def results(self, kind="+", battery="+"):
        return self.received(f"cellgauge/v1/+/{battery}/{kind}")

    def statuses(self):
        return self.received("cellgauge/v1/+/status")

    def wait_for(self, condition, what="the condition", timeout_s=TIMEOUT_S):
        deadline = time.monotonic() + timeout_s
        while True:
            seen = len(self.messages), self._confirmed
            if value := condition():
                return value
            with self._changed:
                assert self._changed.wait_for(
                    lambda seen=seen: (len(self.messages), self._confirmed) != seen,
                    deadline - time.monotonic(),
                ), f"timed out waiting for {what}; the last status was {self.statuses()[-1:]}"
            assert time.monotonic() < deadline, f"timed out waiting for {what}"
            time.sleep(0.005)  # lets a burst gather, since a condition may decode every message

    def wait_for_results(self, count, kind="+", battery="+"):
        self.wait_for(lambda: len(self.results(kind, battery)) >= count, f"{count} of {kind}")
        return self.results(kind, battery)

    def wait_for_status(self, condition=lambda status: status["state"] == "online"):
        """The latest status, once it meets the condition."""
        return self.wait_for(lambda: list(filter(condition, self.statuses()[-1:])), "a status")[0]

    def _on_message(self, _client, _data, message):
        with self._changed:
            self.messages.append(message)
            self._changed.notify_all()

    def _on_confirmation(self, *_):
        with self._changed:
            self._confirmed += 1
            self._changed.notify_all()


def _decode(payload):
    if payload[:1] == b"{":
        return json.loads(payload)
    return msgpack.unpackb(payload) if payload else None


def cellgauge(*arguments, **options):
    """Run a command to its end."""
    command = [sys.executable, "-m", "cellgauge", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, **options)


class AgentProcess:
    """`cellgauge run` with the given TOML. Far cheaper, in a thread: `lifecycle.running`."""

    def __init__(self, folder, toml, **options):
        self.config_path = Path(folder, "cellgauge.toml")
        self.config_path.write_text(toml)
        self.state_dir = Path(folder, "state")
        self.log = []
        """Lines of standard error, over all starts."""
        self._options = options

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def start(self):
        command = [sys.executable, "-m", "cellgauge", "run", "--config", self.config_path]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **self._options)
        self._start_line = len(self.log)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def wait_until_connected(self):
        def connected():
            assert self.process.poll() is None, "".join(self.log)
            return any("connected to" in line for line in self.log[self._start_line :])

        eventually(connected, "the agent to connect")

    def stop(self, how=signal.SIGTERM):
        """Its exit status."""
        self.process.send_signal(how)
        status = self.process.wait(TIMEOUT_S)
        self._reader.join()
        return status

    def _read_log(self):
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(line)

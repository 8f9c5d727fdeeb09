"""The service through Mosquitto, on simulated telemetry. Needs Linux."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks import resident
from benchmarks.figure import Figure
from benchmarks.load import Firehose, bench, interleaved, singles
from cellgauge.config.battery import Ratings
from cellgauge.monitor import Monitor
from cellgauge.sources.native import encode
from tests.support.broker import Mosquitto, Peer
from tests.support.telemetry import RATINGS, payloads, simulated

BARE_SUBSCRIBER = """
import sys, time, paho.mqtt.client as mqtt
left = int(sys.argv[2])
def on_message(client, *_):
    global left
    left -= 1
    if not left:
        client.disconnect()
protocol = mqtt.MQTTv5 if sys.argv[3] == "5" else mqtt.MQTTv311
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=protocol)
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("cellgauge/telemetry/+", 1)
started = time.process_time()
client.loop_forever()
print(time.process_time() - started)
"""


def measure() -> Iterator[Figure]:
    yield from one_sample_a_message()
    yield batches()
    yield from fleets()
    yield latency()
    yield from resident.figures()


def one_sample_a_message() -> list[Figure]:
    messages = list(interleaved(singles(simulated(1, interval_s=1)), 16, 2500))
    figures = []
    for protocol in ("5", "3.1.1"):
        reference = bare_paho_rate(messages, protocol)
        with bench(protocol) as rig:
            before_s = rig.cpu_s
            rig.firehose.send(messages)
            rig.drain()
            rate = len(messages) / (rig.cpu_s - before_s)
        figures.append(
            Figure(
                f"One sample a message, QoS 1, durable, MQTT {protocol}",
                f"{rate:,.0f} messages per CPU second ({rate / reference:.0%})",
                f"bare paho: {reference:,.0f}",
                "16,500",
                rate >= 16_500,
            )
        )
    return figures


def bare_paho_rate(messages: list[tuple[str, bytes]], protocol: str) -> float:
    """Messages per CPU second of a subscriber that does nothing with them."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder, max_queued_messages=0) as broker,
    ):
        arguments = [str(broker.port), str(len(messages)), protocol]
        command = [sys.executable, "-c", BARE_SUBSCRIBER, *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bare:
            assert bare.stdout
            bare.stdout.readline()
            Firehose(broker.port).send(messages)
            return len(messages) / float(bare.stdout.readline())


def batches() -> Figure:
    packed = payloads(simulated(16, interval_s=1), 100, end=False)[:-1]
    messages = list(interleaved(packed, 16, len(packed)))
    with bench() as rig:
        before_s, started = rig.cpu_s, time.monotonic()
        rig.firehose.send(messages)
        rig.drain()
        samples, wall_s = 100 * len(messages), time.monotonic() - started
        rate = samples / (rig.cpu_s - before_s)
    value = f"{rate:,.0f} samples per CPU second ({samples / wall_s:,.0f} a second)"
    return Figure("Batches of 100, MessagePack", value, "", "400,000", rate >= 400_000)


def fleets() -> list[Figure]:
    messages, figures = singles(simulated(1, interval_s=1)), []
    for batteries, duration_s, scale in ((1000, 30, 1), (10_000, 10, 10)):
        with bench() as rig:
            idle_mb = rig.resident_mb
            stream = list(interleaved(messages, batteries, duration_s + 1))
            rig.firehose.send(stream[:batteries])
            rig.drain()
            before_s = rig.cpu_s
            rig.firehose.send_paced(stream[batteries:], per_s=batteries)
            rig.drain()
            share, resident_mb = (rig.cpu_s - before_s) / duration_s, rig.resident_mb
        figures.append(
            Figure(
                f"{batteries:,} new batteries at 1 Hz",
                f"{share:.0%} of a core, {resident_mb:.0f} MB",
                f"one battery: {idle_mb:.0f} MB",
                f"{0.2 * scale:.0%}, {60 * scale} MB more",
                share <= 0.2 * scale and resident_mb <= idle_mb + 60 * scale,
            )
        )
    return figures


def latency(charges: int = 200) -> Figure:
    """From sending the sample that ends a charge until a subscriber has the result."""
    samples, monitor = simulated(charges), Monitor("b", Ratings(**RATINGS))
    ends = [
        index
        for index in range(len(samples))
        if any(result.kind == "charge" for result in monitor.feed(samples[index : index + 1]))
    ]
    delays_s, first = [], 0
    with bench() as rig, Peer(rig.port, "cellgauge/v1/+/b/charge") as peer:
        for number, end in enumerate(ends):
            rig.firehose.send([("b", encode(samples[first:end], binary=True))])
            time.sleep(0.05)
            sent = time.monotonic()
            rig.firehose.send([("b", encode(samples[end : end + 1], binary=True))])
            peer.wait_for(lambda number=number: len(peer.messages) > number)
            delays_s.append(peer.messages[number].timestamp - sent)
            first = end + 1
    median_ms, worst_ms = 1000 * np.percentile(delays_s, [50, 99])
    return Figure(
        "Last sample of a charge sent to result received, commit included",
        f"{worst_ms:.0f} ms at the 99th percentile",
        f"median: {median_ms:.1f} ms",
        "50 ms",
        bool(worst_ms <= 50),
    )

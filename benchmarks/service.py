"""The service through Mosquitto, on simulated telemetry. Needs Linux."""

import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.figure import Figure
from benchmarks.load import Firehose, bench, interleaved, singles
from cellgauge.config.battery import Ratings
from cellgauge.config.service import ServiceConfig, StorageConfig
from cellgauge.monitor import Monitor
from cellgauge.sources.native import encode
from cellgauge.units import DAY_S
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
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("cellgauge/telemetry/+", 1)
started = time.process_time()
client.loop_forever()
print(time.process_time() - started)
"""


def measure() -> list[Figure]:
    speed = [*one_sample_a_message(), batches(), *fleets(), latency()]
    memory = [soak(1000, cycles=12), soak(40, cycles=200)]  # a history stops growing near 100
    return [*speed, *memory, bytes_a_day("5"), bytes_a_day("3.1.1", duration_s=1200)]


def one_sample_a_message() -> list[Figure]:
    messages = list(interleaved(singles(simulated(1, interval_s=1)), 16, 2500))
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder, max_queued_messages=0) as broker,
    ):
        command = [sys.executable, "-c", BARE_SUBSCRIBER, str(broker.port), str(len(messages))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bare:
            assert bare.stdout
            bare.stdout.readline()
            Firehose(broker.port).send(messages)
            reference = len(messages) / float(bare.stdout.readline())
    figures = []
    for protocol in ("5", "3.1.1"):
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
                "60% of it",
                rate >= 0.6 * reference,
            )
        )
    return figures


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
                f"{batteries:,} batteries at 1 Hz",
                f"{share:.0%} of a core, {resident_mb:.0f} MB",
                f"one battery: {idle_mb:.0f} MB",
                f"{0.2 * scale:.0%}, {220 * scale:,} MB",
                share <= 0.2 * scale and resident_mb <= 220 * scale,
            )
        )
    return figures


def soak(batteries: int, cycles: int) -> Figure:
    """Whole cycles in fast motion, so that results, snapshots and pruning all take part."""
    packed = payloads(simulated(cycles), 100, end=False)
    resident_mb = []
    with bench(more='profile = "demo"\n[storage]\nsamples_mb = 5\nresults_mb = 5') as rig:
        for part in np.array_split(np.arange(len(packed)), 4):
            rig.firehose.send(interleaved([packed[i] for i in part], batteries, len(part)))
            rig.drain()
            resident_mb.append(rig.resident_mb)
    return Figure(
        f"Soak: {batteries:,} batteries through {cycles} cycles, by quarter",
        ", ".join(f"{size:.0f}" for size in resident_mb) + " MB",
        "",
        "220 MB, and within 2% over the second half",
        max(resident_mb) <= 220 and resident_mb[3] <= 1.02 * resident_mb[1],
    )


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


def bytes_a_day(protocol: str, duration_s: int = 3600, speed: float = 60) -> Figure:
    """Samples, commits and status all run `speed` times faster. Each commit is synced."""
    more = (
        f'profile = "demo"\n'
        f"[storage]\ncommit_interval_s = {StorageConfig().commit_interval_s / speed}\n"
        f"[service]\nstatus_interval_s = {ServiceConfig().status_interval_s / speed}"
    )
    stream = list(interleaved(singles(simulated(2, interval_s=1)), 16, duration_s))
    with bench(protocol, more) as rig:
        before = rig.agent.io_counters().write_bytes
        rig.firehose.send_paced(stream, per_s=16 * speed)
        rig.drain()
        written_mb = (rig.agent.io_counters().write_bytes - before) / 1e6 * DAY_S / duration_s
    sent_mb = sum(len(payload) for _, payload in stream) / 1e6 * DAY_S / duration_s
    return Figure(
        f"Written to disk by 16 batteries at 1 Hz, MQTT {protocol}",
        f"{written_mb:.0f} MB a day",
        f"their JSON: {sent_mb:.0f} MB",
        "250 MB",
        0 < written_mb <= 250,
    )

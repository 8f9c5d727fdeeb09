"""Simulated telemetry for the service, and the results that it must give."""

import json
from itertools import islice

from cellgauge.config import Config
from cellgauge.config.battery import Ratings
from cellgauge.monitor import Monitor
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedLife
from cellgauge.sources.native import encode

GATEWAY = "gw"
RATINGS = {"nominal_ah": NOMINAL_AH, "v_min": V_MIN, "v_max": V_MAX}


def simulated(cycles=2, seed=0, interval_s=60.0):
    life = SimulatedLife(seed).run(interval_s=interval_s)
    return Samples.join([cycle.samples for cycle in islice(life, cycles)])


def undisturbed(samples, battery="b", *, end=True):
    """The results of one monitor with no service around it."""
    monitor = Monitor(battery, Ratings(**RATINGS), gateway=GATEWAY)
    results = monitor.feed(samples) + (monitor.finish() if end else [])
    return [json.loads(result.model_dump_json()) for result in results]


def payloads(samples, size, *, binary=True, end=True):
    starts = range(0, len(samples), size)
    return [
        encode(samples[first : first + size], binary=binary, end=end and first == starts[-1])
        for first in starts
    ]


def send(peer, samples, battery="b", size=50, **options):
    for payload in payloads(samples, size, **options):
        peer.publish(telemetry_topic(battery), payload)
    peer.flush()


def without_repeats(results):
    """As a backend would: keep a result only if its seq is above the battery's last."""
    kept, last = [], {}
    for result in results:
        if result["seq"] > last.get(result["battery"], 0):
            last[result["battery"]] = result["seq"]
            kept.append(result)
    return kept


def service_config(folder, port, **tables):
    """For an agent in this process. `tables` add to the config."""
    broker = {"port": port} | tables.pop("broker", {})
    base = {"gateway": GATEWAY, "state_dir": folder / "state", "battery": [RATINGS]}
    return Config.model_validate(base | {"broker": broker} | tables)


def service_toml(port, broker="", more=""):
    ratings = "\n".join(f"{key} = {value}" for key, value in RATINGS.items())
    return (
        f'gateway = "{GATEWAY}"\n[broker]\nport = {port}\n{broker}\n'
        f"[[battery]]\n{ratings}\n{more}\n"
    )

"""Equipment that announces itself, through a real broker and the service."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from tests.support import bridges
from tests.support.broker import Peer, any_broker, eventually
from tests.support.sparkplug import EdgeNode
from tests.support.telemetry import service_config

PACK = {"nominal_ah": 100, "v_min": 2.5, "v_max": 3.65, "series": 16}
OLD_PAHO = Path(sys.prefix, "paho1")
PUBLISHER = """
import sys
from pysparkplug import DataType, Device, EdgeNode, Metric, get_current_timestamp as now

def metrics(millivolts, amperes):
    return [
        Metric(now(), "Battery/Voltage mV", DataType.UINT32, value=millivolts),
        Metric(now(), "Battery/Current", DataType.INT16, value=amperes),
    ]

node = EdgeNode("plant", "edge", [])
node.register(Device("rack", metrics(53_000, 0)))
node.connect("127.0.0.1", port=int(sys.argv[1]))
for line in sys.stdin:
    node.update_device("rack", metrics(*map(int, line.split())))
"""


class Wire:
    """Takes the place of a `Bench`, so that an `EdgeNode` publishes to the broker."""

    now_s = 0

    def __init__(self, peer):
        self._peer = peer

    def send(self, topic, payload, retained=False):
        self._peer.publish(topic, payload, qos=1 if "NDEATH" in topic else 0, retain=retained)

    def wait(self, seconds):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    sources = [{"preset": "home-assistant"}, {"preset": "sparkplug", "rebirth": True}]
    tables = {"source": sources, "battery": [PACK], "storage": {"commit_interval_s": 0.05}}
    with any_broker(folder / "broker") as broker, Peer(broker.port, "#") as peer:
        announcements, old = bridges.esphome_jk(40.0, -9.0)
        for topic, payload in announcements + old:
            peer.publish(topic, payload, retain=True)
        peer.flush()
        with running(service_config(folder, broker.port, **tables)):
            yield peer, folder / "state"


def stored(state_dir, battery):
    with StateReader(state_dir) as reader:
        known = battery in {each.battery for each in reader.batteries()}
        return Samples.join(list(reader.samples(battery)) if known else [])


def test_the_service_subscribes_to_a_discovered_battery_and_reads_no_retained_state(site):
    peer, state_dir = site
    peer.wait_for(
        lambda: any(s.get("ignored", {}).get("retained_without_time") for s in peer.statuses())
    )
    for topic, payload in bridges.esphome_jk(53.1, 20.0)[1]:
        peer.publish(topic, payload)
    eventually(lambda: len(stored(state_dir, "jk-bms")), "a sample")
    assert stored(state_dir, "jk-bms").rows.tolist()[0][1:] == (53.1, 20.0, 21.5, 64.0)


def test_a_charge_by_exception_is_counted_across_an_outage_with_history(site):
    peer, state_dir = site
    node, battery = EdgeNode(Wire(peer)), "site1-gw01-pack7"
    node.aliases, node.datatypes = {"Voltage": 0}, {"Voltage": "DOUBLE"}
    node.data(0, Voltage=52.0)  # it was born before the agent started
    peer.wait_for(lambda: any("/NCMD/gw01" in message.topic for message in peer.messages))
    node.birth(0, {"Voltage": 52.0, "Current": 50.0})
    for time_s in range(20, 201, 20):
        node.data(time_s, Voltage=52 + time_s / 600)
    node.death()
    node.birth(1000, {"Voltage": 52 + 1000 / 600, "Current": 50.0}, bd_seq=1)
    node.history(1000, [(t, {"Voltage": 52 + t / 600}) for t in range(220, 1000, 20)])
    node.data(1080, Voltage=53.8)
    node.death(bd_seq=1)
    eventually(lambda: 53.8 in stored(state_dir, battery).voltage_v, "the last reading")
    peer.publish(f"cellgauge/telemetry/{battery}", {"end": True})
    (charge,) = peer.wait_for_results(1, "charge", battery)
    assert charge["charge_ah"] == pytest.approx(15, rel=0.01)
    assert sum("CMD/" in message.topic for message in peer.messages) == 1


@pytest.mark.skipif(not OLD_PAHO.is_dir(), reason="`make test` installs what pysparkplug needs")
def test_pysparkplugs_own_edge_node_is_read_from_its_birth_to_its_will(site):
    peer, state_dir = site
    command = [sys.executable, "-u", "-c", PUBLISHER, str(peer.client.port)]
    environment = os.environ | {"PYTHONPATH": str(OLD_PAHO)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as publisher:
        try:
            peer.wait_for(lambda: any("DBIRTH/edge" in message.topic for message in peer.messages))
            publisher.stdin.write(b"52500 -30\n")
            publisher.stdin.flush()
            peer.wait_for(lambda: any("DDATA/edge" in message.topic for message in peer.messages))
        finally:
            publisher.kill()
    eventually(lambda: len(stored(state_dir, "plant-edge-rack")) == 2, "both samples")
    samples = stored(state_dir, "plant-edge-rack")
    assert (samples.voltage_v.tolist(), samples.current_a.tolist()) == ([53.0, 52.5], [0, -30])
    peer.wait_for(lambda: any("NDEATH/edge" in message.topic for message in peer.messages))

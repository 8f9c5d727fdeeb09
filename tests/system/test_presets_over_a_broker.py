"""Each preset's made-up messages, through a real broker and one service that has them all."""

import pytest

from cellgauge.samples import Samples
from cellgauge.service.lifecycle import running
from cellgauge.store.reader import StateReader
from tests.support.broker import Peer, any_broker, eventually
from tests.support.equipment import EQUIPMENT, START_S, TIMED, messages
from tests.support.telemetry import service_config

PACK = {"nominal_ah": 100, "v_min": 2.5, "v_max": 3.65, "series": 16}
CHARGE = [(START_S + 10 * n, 52 + n / 64, 50.0) for n in range(61)]  # 8.33 Ah


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    sources = {preset: {"preset": preset} for preset in EQUIPMENT}
    sources["victron"]["where"] = {"portal": "c0ffee"}
    for preset in ("ocpp-1.6", "ocpp-2.0.1"):
        sources[preset] |= {"topic": f"{preset}/ocpp/{{station}}/#", "battery": preset}
    tables = {"source": list(sources.values()), "storage": {"commit_interval_s": 0.05}}
    with (
        any_broker(folder / "broker") as broker,
        Peer(broker.port, "cellgauge/v1/#", "R/#") as peer,
    ):
        for preset in EQUIPMENT.keys() - TIMED:  # left from long ago
            for topic, payload in messages(preset, START_S, 40.0, -9.0):
                peer.publish(topic, payload, retain=True)
        peer.flush()
        with running(service_config(folder, broker.port, battery=[PACK], **tables)):
            for reading in CHARGE:
                for preset in EQUIPMENT:
                    prefix = f"{preset}/" if preset.startswith("ocpp") else ""
                    for topic, payload in messages(preset, *reading, first=reading is CHARGE[0]):
                        peer.publish(prefix + topic, payload)
            yield peer, folder / "state"


@pytest.mark.parametrize("preset", EQUIPMENT)
def test_every_reading_arrives_once_and_no_retained_one(site, preset):
    peer, state_dir = site
    battery = preset if preset.startswith("ocpp") else EQUIPMENT[preset][1]

    def stored():
        with StateReader(state_dir) as reader:
            return Samples.join(list(reader.samples(battery)))

    eventually(lambda: CHARGE[-1][1] in stored().voltage_v.round(6), "the last reading")
    assert stored().voltage_v == pytest.approx([voltage_v for _, voltage_v, _ in CHARGE])
    assert set(stored().current_a) == {50.0}
    if preset in TIMED:
        peer.publish(f"cellgauge/telemetry/{battery}", {"end": True})
        (charge,) = peer.wait_for_results(1, "charge", battery)
        assert charge["charge_ah"] == pytest.approx(50 / 6, rel=0.02)


def test_victron_is_asked_to_publish(site):
    peer, _ = site
    requests = peer.wait_for(lambda: [m for m in peer.messages if m.topic.startswith("R/")])
    assert (requests[0].topic, requests[0].payload) == ("R/c0ffee/keepalive", b"")

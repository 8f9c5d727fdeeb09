"""A depot's chargers through Mosquitto, while the agent is killed in mid-transaction."""

import json
import signal
from itertools import zip_longest

import pytest

from cellgauge.store.reader import StateReader
from tests.support.broker import AgentProcess, Mosquitto, Peer, eventually, needs_mosquitto
from tests.support.chargers import START_S, Everest, NewEverest, Ocpp16, Ocpp201, charge
from tests.support.telemetry import without_repeats

pytestmark = needs_mosquitto

CAR, VAN, BUS, LATE = "0A1B2C3D4E5F", "04A2B7C1D95E80", "DE8ACC12E46L89", "5E6F7A8B9C0D"
CONFIG = f"""
[service]
status_interval_s = 0.2
[storage]
commit_interval_s = 0.05
[[battery]]
nominal_ah = 150
v_min = 3.0
v_max = 4.2
series = 96
[[source]]
preset = "ocpp-2.0.1"
match = "shop*"
[[source]]
preset = "ocpp-2.0.1"
identify = "vehicle"
[[source]]
preset = "ocpp-1.6"
identify = "vehicle"
[[source]]
preset = "everest"
identify = "vehicle"
[vehicles.names]
bus-12 = "{BUS}"
"""


def sessions():
    """Each charge has its own current, by which its results are known."""
    unnamed, readings = Ocpp201(None, connector=3, number=3), charge(current_a=48.0)
    late = unnamed.start(START_S - 5) + [m for each in readings for m in unnamed.reading(*each)]
    late += unnamed.authorized(START_S + 301, LATE) + unnamed.end(readings)
    side_by_side = {
        24: Ocpp201(CAR, connector=1, number=1),
        36: Ocpp201(VAN, connector=2, number=2),
        60: Ocpp16(BUS, "yard", answers=False),
        72: Ocpp16(None, "yard", connector=1, number=5),
        84: Ocpp201(CAR, "shop", connector=1, number=1),
        96: Ocpp201(VAN, "shop", connector=2, number=2),
    }
    streams = [each.whole(charge(current_a=float(a))) for a, each in side_by_side.items()]
    first = [message for turn in zip_longest(late, *streams) for message in turn if message]
    second = Everest("0a:1b:2c:3d:4e:5f", "gate").whole(charge(START_S + 9000, 108.0))
    return first, second + NewEverest(None, "hall", card=VAN).whole(charge(START_S + 9000, 120.0))


@pytest.fixture(scope="module")
def depot(tmp_path_factory):
    folder, (first, second) = tmp_path_factory.mktemp("depot"), sessions()

    def send(messages):
        for topic, payload in messages:
            peer.publish(topic, json.dumps(payload))
        peer.flush()

    def stored_messages():
        with StateReader(agent.state_dir) as state:
            return state.status()["counters"]["messages"]

    with (
        Mosquitto(folder / "broker") as broker,
        Peer(broker.port) as peer,
        AgentProcess(folder, f"[broker]\nport = {broker.port}\n{CONFIG}") as agent,
    ):
        peer.wait_for_status()
        send(first[:60])
        eventually(lambda: stored_messages() == 60, "the starts to be acknowledged")
        send(first[60:120])
        agent.stop(signal.SIGKILL)
        send(first[120:] + second[:30])
        agent.start()
        peer.wait_for_results(7, "charge")
        assert agent.stop() == 0
        agent.start()
        send(second[30:])
        peer.wait_for(lambda: len(charges(peer)) >= 9)
        assert agent.stop() == 0
        yield peer, agent


def charges(peer):
    return [result for result in without_repeats(peer.results()) if result["kind"] == "charge"]


def test_each_charge_is_whole_and_goes_to_its_battery_once(depot):
    found = charges(depot[0])
    by_current = {round(result["charge_ah"] * 12): result["battery"] for result in found}
    assert len(found) == 9 and sorted(by_current) == list(range(24, 121, 12))
    assert (by_current[24], by_current[36]) == (by_current[108], by_current[120])
    assert len({by_current[current_a] for current_a in (24, 36, 48)}) == 3
    assert "-at-" not in by_current[48]
    assert [by_current[current_a] for current_a in (60, 72, 84, 96)] == [
        "bus-12",
        "vehicle-at-yard-1-20260921T141320Z",
        "shop-1",
        "shop-2",
    ]


def test_no_token_is_published_logged_or_stored(depot):
    peer, agent = depot
    places = [message.topic.encode() + message.payload for message in peer.messages]
    places += [line.encode() for line in agent.log]
    places += [path.read_bytes() for path in agent.state_dir.iterdir()]
    text = b"".join(places).upper().replace(b":", b"")
    assert [token for token in (CAR, VAN, BUS, LATE) if token.encode() in text] == []

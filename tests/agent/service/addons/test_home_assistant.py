"""Discovery messages over restarts and refusals."""

from contextlib import closing

import pytest

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt import link
from cellgauge.mqtt.client import BrokerError
from cellgauge.mqtt.sender import Sender
from cellgauge.service import loop
from cellgauge.service.lifecycle import running
from tests.support.broker import Peer
from tests.support.telemetry import send, service_config, simulated, undisturbed, without_repeats

CONFIGS = "homeassistant/sensor/+/+/config"


def announced(peer):
    return {sensor["unique_id"] for sensor in peer.received(CONFIGS)}


def test_after_agent_and_broker_restarted_every_stored_battery_is_announced(tmp_path, mosquitto):
    broker, count = mosquitto(), len(undisturbed(samples := simulated(1)))
    config = service_config(tmp_path, broker.port, home_assistant={})
    with Peer(broker.port, CONFIGS, "cellgauge/v1/#") as peer, running(config):
        for battery in "abc":
            send(peer, samples, battery)
        peer.wait_for_results(3 * count)
        sensors = announced(peer)
    assert len(sensors) >= 15
    broker.restart()
    with Peer(broker.port, CONFIGS) as peer, running(config):
        peer.wait_for(lambda: announced(peer) == sensors)
        peer.messages.clear()
        peer.publish("homeassistant/status", "online")
        peer.wait_for(lambda: announced(peer) == sensors)


@pytest.mark.parametrize(("protocol", "max_queued_messages"), [("5", 1000), ("5", 0), ("3.1.1", 0)])
def test_a_refused_announcement_is_reported_and_holds_no_result_back(
    tmp_path, mosquitto, monkeypatch, protocol, max_queued_messages
):
    """With no limit on its queue, Mosquitto before 2.0.22 hangs up after each refusal."""
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.01)
    (acl := tmp_path / "acl").write_text("topic cellgauge/#\n")
    port = mosquitto(acl_file=acl, max_queued_messages=max_queued_messages).port
    if protocol == "3.1.1" and not hangs_up_on_a_refusal(port):
        pytest.skip("this Mosquitto drops a denied message unseen")
    expected = undisturbed(samples := simulated(1))
    config = service_config(tmp_path, port, broker={"protocol": protocol}, home_assistant={})
    with Peer(port) as peer, running(config):
        send(peer, samples)
        peer.wait_for(lambda: without_repeats(peer.results()) == expected)
        status = peer.wait_for_status(lambda status: status.get("problems"))
    (problem,) = status["problems"]
    assert problem["code"] == "publish_refused" and "homeassistant/sensor/" in problem["message"]
    assert status["counters"]["publishes_refused"] > 0


def hangs_up_on_a_refusal(port):
    with closing(Sender(BrokerConfig(port=port, protocol="3.1.1"))) as sender:
        try:
            for _ in range(2):
                sender.send("denied", b"")
                sender.flush()
        except BrokerError:
            return True
    return False

"""The service follows a router whose filters change while it runs."""

import json

import pytest

from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.service import intake, loop, subscription_keeper
from cellgauge.service.lifecycle import running
from cellgauge.sources.router import Router
from tests.support.broker import Peer, eventually
from tests.support.telemetry import service_config

MANY = [f"learnt/{n}" for n in range(20)]


@pytest.fixture
def heard(monkeypatch):
    """The topics that reach a router which takes its filters from messages on `teach`."""
    topics = []

    class Learning(Router):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.subscriptions = self.configured = [*self.subscriptions, "teach"]

        def route(self, topic, payload, **_):
            topics.append(topic)
            if topic == "teach":
                self.subscriptions = self.configured + json.loads(payload)
            return []

    monkeypatch.setattr(intake, "Router", Learning)
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    return topics


@pytest.fixture
def port(mosquitto):
    return mosquitto(set_tcp_nodelay="true").port


def reaches(peer, heard, topic):
    """A message on a configured topic, sent behind it, shows when to stop waiting."""
    heard.clear()
    peer.publish(topic, b"1")
    peer.publish(telemetry_topic("marker"), b"1")
    eventually(lambda: telemetry_topic("marker") in heard)
    return topic in heard


def test_new_filters_are_subscribed_and_gone_ones_unsubscribed(tmp_path, port, heard):
    with running(service_config(tmp_path, port)), Peer(port) as peer:
        peer.publish("teach", json.dumps(MANY))
        eventually(lambda: reaches(peer, heard, MANY[-1]))
        peer.publish("teach", json.dumps(MANY[:1]))
        eventually(lambda: not reaches(peer, heard, MANY[-1]))
        assert reaches(peer, heard, MANY[0])


def test_learnt_filters_outlast_a_restart_until_there_was_time_to_learn_them_again(
    tmp_path, port, heard, monkeypatch
):
    config = service_config(tmp_path, port)
    with Peer(port) as peer:
        with running(config):
            peer.publish("teach", json.dumps(["kept", "gone"]))
            eventually(lambda: reaches(peer, heard, "gone"))
        with running(config):
            assert reaches(peer, heard, "kept") and reaches(peer, heard, "gone")
        peer.publish("teach", json.dumps(["kept"]), retain=True)
        monkeypatch.setattr(subscription_keeper, "RELEARN_S", 0.2)
        with running(config):
            eventually(lambda: not reaches(peer, heard, "gone"))
            assert reaches(peer, heard, "kept")

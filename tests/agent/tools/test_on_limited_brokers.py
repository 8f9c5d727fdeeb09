"""Commands on brokers that grant less than they ask for."""

import random

import pytest

from cellgauge.models.archive import pack
from cellgauge.models.installed import InstalledBundles
from cellgauge.models.manifest import MODEL_CARD
from cellgauge.mqtt.client import BrokerError, connect
from cellgauge.mqtt.tap import Tap
from cellgauge.mqtt.topics import update_topic
from cellgauge.service import loop
from cellgauge.service.lifecycle import running
from tests.support.broker import Peer, eventually
from tests.support.commands import run
from tests.support.limits import Limits
from tests.support.releases import KEY, OTHER_KEY, PROFILE, PUBLIC_KEY, release, signed
from tests.support.site import write_log
from tests.support.telemetry import service_config, service_toml, simulated

both_protocols = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


@pytest.fixture
def command(tmp_path):
    """Runs a command with a config for the port."""

    def run_with(port, *arguments, protocol="5"):
        (path := tmp_path / "tool.toml").write_text(service_toml(port, f'protocol = "{protocol}"'))
        return run(*arguments, "--config", path)

    return run_with


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    """Runs a service on the port, with version 1 installed."""
    monkeypatch.setattr(loop, "TICK_S", 0.05)
    InstalledBundles(tmp_path / "state").install(release(tmp_path, 1), lambda _: None)
    tables = {"battery": [{"profile": PROFILE}], "updates": {"trusted_keys": [PUBLIC_KEY]}}
    return lambda port: running(service_config(tmp_path, port, **tables))


def large_bundle(folder, version, key=KEY):
    """Of 300 kB when packed."""
    card = random.Random(version).randbytes(290_000).hex().encode()
    path = folder / f"{version}.zip"
    path.write_bytes(pack(signed(release(folder, version) | {MODEL_CARD: card}, key)))
    return path


def wait_for_version(peer, version):
    return peer.wait_for_status(lambda s: s.get("models") == {PROFILE: f"{PROFILE}@{version}"})


@both_protocols
def test_a_bundle_in_parts_reaches_gateways_that_are_there_and_that_come_later(
    tmp_path, mosquitto, command, gateway, protocol
):
    port = mosquitto(max_packet_size=128_000).port

    def push(version, *flags):
        bundle = large_bundle(tmp_path, version)
        return command(port, "models", "push", bundle, "--json", *flags, protocol=protocol)

    assert push(2).objects[0]["parts"] > 2
    with Peer(port) as peer, gateway(port):
        wait_for_version(peer, 2)
        push(3)
        wait_for_version(peer, 3)
        push(4, "--no-retain")
        report = wait_for_version(peer, 4)["addons"]["model_updates"]
    assert (report["refused"], report["waiting_for"]) == (0, [])


def test_the_signature_is_checked_on_the_joined_parts(tmp_path, mosquitto, command, gateway):
    port = mosquitto().port
    with Peer(port) as peer, gateway(port):
        bundle = large_bundle(tmp_path, 2, OTHER_KEY)
        assert " parts" in command(port, "models", "push", bundle, "--max-kb", 100).out
        status = peer.wait_for_status(lambda s: s["addons"]["model_updates"]["refused"])
    assert "trusted_keys" in status["addons"]["model_updates"]["last"]["message"]
    assert status["models"] == {PROFILE: f"{PROFILE}@1"}


def test_a_bundle_that_fits_goes_whole_as_earlier_gateways_need_it(tmp_path, mosquitto, command):
    port, bundle = mosquitto(max_packet_size=2_000_000).port, large_bundle(tmp_path, 2)
    command(port, "models", "push", bundle)
    with Peer(port, "cellgauge/models/#") as late:
        (message,) = late.wait_for(lambda: late.messages)
    assert (message.topic, message.payload) == (update_topic(PROFILE), bundle.read_bytes())


def test_a_push_without_retain_or_qos_1_arrives_and_says_who_will_miss_it(
    tmp_path, mosquitto, command, gateway
):
    port = mosquitto(retain_available="false", max_qos=0, max_packet_size=128_000).port
    with Peer(port) as peer, gateway(port):
        outcome = command(port, "models", "push", large_bundle(tmp_path, 2))
        assert outcome.status == 0 and "comes later" in outcome.err
        wait_for_version(peer, 2)


def test_a_push_that_no_size_helps_ends_with_its_causes(tmp_path, mosquitto, command):
    port, bundle = mosquitto(retain_available="false").port, large_bundle(tmp_path, 2)
    outcome = command(port, "models", "push", bundle, protocol="3.1.1")
    assert outcome.status == 2 and "retained messages" in outcome.err


@both_protocols
def test_replay_fits_its_batches_to_the_broker(tmp_path, mosquitto, command, protocol):
    port, samples = mosquitto(max_packet_size=2000).port, simulated(2)
    log = write_log(tmp_path / "log.csv", samples)
    with Peer(port, "cellgauge/telemetry/b") as peer:
        outcome = command(port, "replay", log, "--battery", "b", "--no-msgpack", protocol=protocol)
        assert outcome.status == 0, outcome.err
        peer.wait_for(lambda: any(batch.get("end") for batch in peer.received()))
    times_s = [time_s for batch in peer.received() for time_s in batch.get("time_s", ())]
    assert times_s == pytest.approx(samples.time_s.tolist())


def test_doctor_says_what_the_broker_grants_and_lacks(mosquitto, command):
    port = mosquitto(retain_available="false", max_qos=0, max_packet_size=128_000).port
    with Limits(port, expiry_s=3600) as strict:
        outcome = command(strict.port, "doctor", "--listen", 0)
    assert outcome.status == 0 and "password" not in outcome.text
    for words in ("kept for 60 min", "128,000 bytes", "retains no", "no QoS 1", "session expiry"):
        assert words in outcome.text


@pytest.mark.parametrize(
    ("code", "words"),
    [(0x9A, "retained messages"), (0x9B, "QoS 1"), (0x89, "try again"), (0x80, "broker's log")],
)
def test_a_refusal_blames_the_password_only_when_the_broker_does(mosquitto, code, words):
    with (
        Limits(mosquitto().port, refusal=code) as strict,
        pytest.raises(BrokerError, match=words) as refusal,
    ):
        connect(strict.config)
    assert "password" not in str(refusal.value)


def test_the_keep_alive_of_the_broker_replaces_ours(mosquitto):
    assert connect(mosquitto(max_keepalive=10).config).keepalive == 10


def test_a_tap_takes_more_filters_while_it_runs_eight_at_a_time(mosquitto):
    port, topics = mosquitto().port, [f"sensor/{n}" for n in range(30)]
    with Limits(port) as strict, Peer(port) as peer:
        for topic in topics:
            peer.publish(topic, b"1", retain=True)
        peer.flush()
        with Tap(strict.config, topics[:10]) as tap:
            tap.subscribe(topics[5:])
            heard = []
            eventually(lambda: heard.extend(tap.take(0.05)) or len(heard) >= len(topics))
    assert sorted(arrival.topic for arrival in heard) == sorted(topics)

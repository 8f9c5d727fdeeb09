"""Who the agent trusts, and how it proves who it is."""

import datetime
import ipaddress
import shutil
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cellgauge.config.broker import LOOPBACK, BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt import client
from cellgauge.mqtt.client import BrokerError, Session, connect, open_connection
from cellgauge.mqtt.embedded import embedded_broker, free_port
from cellgauge.mqtt.link import FIRST_RETRY_S, LAST_RETRY_S, Link
from cellgauge.mqtt.topics import telemetry_topic
from cellgauge.service.lifecycle import Agent, running
from cellgauge.store.reader import StateReader
from tests.support.broker import Peer, eventually
from tests.support.telemetry import payloads, send, service_config, simulated, undisturbed

SECRET = "correct horse"
SESSION = Session("test", "will", b"")


def certificate(folder, name, issuer=None):
    """Writes name.pem and name.key, valid for 127.0.0.1. With no issuer it is an authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        issuer_name, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
    )
    signs = x509.KeyUsage(True, False, False, False, False, issuer is None, False, False, False)
    for extension in (
        x509.BasicConstraints(issuer is None, None),
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))]),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()),
        signs,
    ):
        builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(
        builder.sign(issuer_key, hashes.SHA256()).public_bytes(pem)
    )
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (folder / f"{name}.key").write_bytes(private)
    return subject, key


def publish_packet(topic, packet_id):
    """In MQTT 3.1.1, at QoS 1, with no payload."""
    return bytes([0x32, len(topic) + 4, 0, len(topic), *topic, 0, packet_id])


@contextmanager
def scripted_link(packets, secure=None, **table):
    """The service's link to a broker that sends these right behind its CONNACK, in one write.

    Mosquitto would neither pass on a bad topic nor put two packets into one TLS record.
    """

    def accept():
        stream, _ = listener.accept()
        stream = secure.wrap_socket(stream, server_side=True) if secure else stream
        stream.recv(4096)
        stream.sendall(b"\x20\x02\x00\x00" + packets)
        return stream

    with socket.create_server((LOOPBACK, 0)) as listener, ThreadPoolExecutor() as pool:
        accepted, heard = pool.submit(accept), []
        broker = BrokerConfig(port=listener.getsockname()[1], protocol="3.1.1", **table)
        link = Link(broker, SESSION, lambda: None)
        link.on_message = heard.append
        link.adopt(open_connection(broker, SESSION), 0)
        with accepted.result() as broker_end, closing(link):
            yield link, broker_end, heard


@pytest.fixture
def tls(tmp_path, mosquitto):
    """The `[broker]` table for a Mosquitto that demands a client certificate."""
    authority = certificate(tmp_path, "ca")
    certificate(tmp_path, "broker", authority)
    certificate(tmp_path, "agent", authority)
    certificate(tmp_path, "stranger")
    broker = mosquitto(
        cafile=tmp_path / "ca.pem",
        certfile=tmp_path / "broker.pem",
        keyfile=tmp_path / "broker.key",
        require_certificate="true",
    )
    files = {"ca_file": "ca.pem", "cert_file": "agent.pem", "key_file": "agent.key"}
    return {"port": broker.port} | {key: str(tmp_path / name) for key, name in files.items()}


def test_telemetry_and_results_pass_over_tls_with_a_client_certificate(tmp_path, tls):
    def secure(paho):
        paho.tls_set(tls["ca_file"], tls["cert_file"], tls["key_file"])

    expected = undisturbed(samples := simulated(interval_s=5))
    config = service_config(tmp_path, tls["port"], broker=tls)
    with running(config), Peer(tls["port"], configure=secure) as peer:
        send(peer, samples, size=2000)
        assert peer.wait_for_results(len(expected)) == expected


def test_a_broker_is_verified_by_authority_and_by_name(tmp_path, tls):
    for change in (
        {"ca_file": tmp_path / "stranger.pem"},
        {"ca_file": None},
        {"host": "localhost"},
    ):
        with pytest.raises(BrokerError, match="not trusted"):
            connect(BrokerConfig(**tls | change))
    with pytest.raises(BrokerError, match=r"cert_file|tls"):
        connect(BrokerConfig(**tls | {"cert_file": None, "key_file": None}))


@pytest.mark.skipif(not shutil.which("mosquitto_passwd"), reason="needs mosquitto_passwd")
def test_a_password_comes_from_a_file_or_the_environment_and_is_never_logged(
    tmp_path, mosquitto, monkeypatch, caplog
):
    caplog.set_level("DEBUG", "cellgauge")
    users, file = tmp_path / "users", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "gw", SECRET], check=True)
    port = mosquitto(allow_anonymous="false", password_file=users).port
    monkeypatch.setenv("BROKER_SECRET", SECRET)
    connect(BrokerConfig(port=port, username="gw", password_env="BROKER_SECRET")).disconnect()

    def correct_the_file():
        eventually(lambda: "refused the connection" in caplog.text)
        file.write_text(f"\ufeff{SECRET}\r\n")

    file.write_text(f"{SECRET} wrong")
    threading.Thread(target=correct_the_file, daemon=True).start()
    config = service_config(tmp_path, port, broker={"username": "gw", "password_file": file})
    with running(config), StateReader(config.state_dir) as state:
        stored = eventually(state.status)
    assert SECRET not in f"{caplog.text} {stored} {config!r}"


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"username": "gw", "password_env": "NO_SUCH_VARIABLE"}, "broker.password_env"),
        ({"username": "gw", "password_file": "no-such-file"}, "broker.password_file"),
        ({"ca_file": "no-such-file"}, "broker.ca_file"),
    ],
)
def test_a_missing_credential_stops_the_start_by_its_key(tmp_path, table, named):
    with pytest.raises(InputError, match=named):
        Agent(service_config(tmp_path, free_port(), broker=table)).run()


def test_mqtt_5_is_preferred_and_3_1_1_is_the_fallback(mosquitto, monkeypatch):
    monkeypatch.setattr(client, "TRIAL_TIMEOUT_S", 60)
    assert connect(mosquitto().config).protocol == MQTTProtocolVersion.MQTTv5
    with embedded_broker() as old:
        unknown = BrokerConfig(port=old.port)
        assert connect(unknown).protocol == MQTTProtocolVersion.MQTTv311
        monkeypatch.setattr(client, "TRIAL_TIMEOUT_S", 0.1)
        assert open_connection(unknown, SESSION).client.protocol == MQTTProtocolVersion.MQTTv311


def test_the_properties_of_an_mqtt_5_message_are_passed_over(tmp_path, mosquitto):
    broker, expected = mosquitto(), undisturbed(samples := simulated(1))
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "x" * 300)
    with running(service_config(tmp_path, broker.port)), Peer(broker.port) as peer:
        publisher = connect(broker.config)
        (payload,) = payloads(samples, len(samples))
        publisher.publish(telemetry_topic("b"), payload, qos=1, properties=properties)
        assert peer.wait_for_results(len(expected)) == expected


@pytest.mark.parametrize(("qos", "retain"), [(1, False), (1, True), (0, True)])
def test_a_property_that_paho_cannot_read_holds_up_no_other_message(
    tmp_path, mosquitto, qos, retain
):
    broker, expected = mosquitto(), undisturbed(samples := simulated(1))
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = "\ufefftext/plain"
    with running(service_config(tmp_path, broker.port)), Peer(broker.port) as peer:
        publisher = connect(broker.config)
        publisher.publish(telemetry_topic("other"), b"?", qos, retain, properties)
        (payload,) = payloads(samples, len(samples))
        publisher.publish(telemetry_topic("b"), payload, qos=1)
        peer.wait_for(lambda: expected[-1] in peer.results())
        assert list({result["seq"]: result for result in peer.results()}.values()) == expected


def test_messages_that_share_a_tls_record_are_all_read(tmp_path):
    certificate(tmp_path, "broker", certificate(tmp_path, "ca"))
    secure = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    secure.load_cert_chain(tmp_path / "broker.pem", tmp_path / "broker.key")
    burst = b"".join(publish_packet(b"news", packet_id) for packet_id in range(1, 51))
    with scripted_link(burst, secure, ca_file=tmp_path / "ca.pem") as (link, _, heard):
        eventually(link.read)
    assert [message.packet_id for message in heard] == list(range(1, 51))


def test_only_the_owner_acknowledges_a_message_even_if_its_topic_is_no_text():
    packets = publish_packet(b"a/\xff", 7) + publish_packet(b"b", 8)
    with scripted_link(packets) as (link, broker_end, heard):
        eventually(lambda: link.read() and len(heard) == 2)
        link.write()
        link.acknowledge([7])
        link.say_goodbye()
        with broker_end.makefile("rb") as stream:
            assert stream.read() == b"\x40\x02\x00\x07" + b"\xe0\x00"  # PUBACK, DISCONNECT
    assert [message.topic for message in heard] == ["a/\ufffd", "b"]


def test_the_embedded_broker_hands_retained_messages_to_their_subscribers_alone():
    with embedded_broker() as broker, Peer(broker.port, "kept/#") as first:
        for topic, payload in (("kept/a", b"1"), ("kept/b", b"2"), ("kept/b", b""), ("own", b"3")):
            first.publish(topic, payload, retain=True)
        first.publish("kept/last", b"")
        first.wait_for(lambda: len(first.messages) == 4)
        with Peer(broker.port, "own") as stranger, Peer(broker.port, "kept/#") as later:
            first.publish("own", b"4")
            first.publish("kept/live", b"5")
            for peer, expected in ((stranger, [b"3", b"4"]), (later, [b"1", b"5"])):
                peer.wait_for(lambda peer=peer: len(peer.messages) >= 2)
                heard = [(message.payload, message.retain) for message in peer.messages]
                assert heard == list(zip(expected, (True, False), strict=True))


def test_attempts_to_connect_back_off_up_to_a_limit():
    answered = threading.Event()
    link, attempts = Link(BrokerConfig(port=free_port()), SESSION, answered.set), []
    now = 0.0
    while len(attempts) < 14:
        before = link.attempts
        link.maintain(now)
        if link.attempts > before:
            assert answered.wait(60)
            answered.clear()
            attempts.append(now)
        now += FIRST_RETRY_S / 10
    waits = np.diff(attempts)
    assert waits[0] < 2 * FIRST_RETRY_S
    assert LAST_RETRY_S / 2 <= waits[-1] <= LAST_RETRY_S + FIRST_RETRY_S
    assert "cannot reach the broker" in link.failure

"""A connected paho client from a broker's config, for the service and for commands alike."""

import socket
import ssl
import time
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.paho_internals import FastClient
from cellgauge.units import DAY_S

V5, V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
PROTOCOLS = {"auto": (V5, V311), "5": (V5,), "3.1.1": (V311,)}
CONNECT_TIMEOUT_S = 10.0
TRIAL_TIMEOUT_S = 3.0  # some brokers of MQTT 3.1.1 meet version 5 with silence
SESSION_EXPIRY_S = round(30 * DAY_S)
RECEIVE_MAXIMUM = 10_000  # MQTT 5: messages that the broker may send ahead of our acknowledgement
SEND_WINDOW = 20  # messages that we send ahead of the broker's: Mosquitto's default


class BrokerError(InputError):
    """A broker that cannot be reached, or that will not have us."""


class _OtherProtocol(BrokerError):
    """The broker may speak another version of MQTT."""


@dataclass(frozen=True)
class Session:
    """A session that the broker keeps while we are away. Its client is a `FastClient`."""

    client_id: str
    will_topic: str
    will: bytes = field(repr=False)


@dataclass(frozen=True)
class Connection:
    client: Client
    session_present: bool
    send_window: int
    round_trip_s: float


def connect(broker: BrokerConfig) -> Client:
    """A client with a clean session that the broker has accepted. No loop is started yet."""
    return open_connection(broker).client


def open_connection(broker: BrokerConfig, session: Session | None = None) -> Connection:
    """Raises an InputError that names the cause."""
    *preferred, last = (V311,) if broker.embedded else PROTOCOLS[broker.protocol]
    for protocol in preferred:
        try:
            return _handshake(broker, protocol, session, TRIAL_TIMEOUT_S)
        except _OtherProtocol:
            continue
    return _handshake(broker, last, session, CONNECT_TIMEOUT_S)


def check_credentials(broker: BrokerConfig) -> None:
    """Find a missing password or certificate now, and not at each attempt to connect."""
    broker.password()
    _tls_context(broker)


def _handshake(
    broker: BrokerConfig, protocol: MQTTProtocolVersion, session: Session | None, timeout_s: float
) -> Connection:
    client = _new_client(broker, protocol, session)
    answers: list[tuple[ConnectFlags, ReasonCode, Properties]] = []
    client.on_connect = lambda _client, _data, *answer: answers.append(answer)
    try:
        client.connect(broker.host, broker.port, broker.keepalive_s, **_options(protocol, session))
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except ssl.SSLCertVerificationError as error:
        raise BrokerError(
            f"the certificate of {broker.address} is not trusted ({error.verify_message}): "
            "check ca_file, host and this machine's clock"
        ) from error
    except OSError as error:
        raise BrokerError(
            f"cannot reach the broker at {broker.address} ({error.strerror or error}): "
            "check that it runs, and host, port and tls"
        ) from error
    asked = time.monotonic()
    outcome = MQTTErrorCode.MQTT_ERR_SUCCESS
    while not (answers or outcome) and time.monotonic() - asked < timeout_s:
        outcome = client.loop(0.1)
    client.on_connect = None
    if answers and not answers[0][1].is_failure:
        flags, _, properties = answers[0]
        window = min(SEND_WINDOW, getattr(properties, "ReceiveMaximum", SEND_WINDOW))
        return Connection(client, flags.session_present, window, time.monotonic() - asked)
    client.disconnect()
    raise _refusal(broker, answers[0][1] if answers else None)


def _refusal(broker: BrokerConfig, reason: ReasonCode | None) -> BrokerError:
    if reason is None:
        return _OtherProtocol(
            f"{broker.address} did not answer as an MQTT broker: "
            "check port, protocol, tls and cert_file"
        )
    if reason == "Unsupported protocol version":
        return _OtherProtocol(f"{broker.address} does not speak this MQTT version: check protocol")
    return BrokerError(
        f"{broker.address} refused the connection ({reason}): "
        "check username, password and client_id"
    )


def _new_client(
    broker: BrokerConfig, protocol: MQTTProtocolVersion, session: Session | None
) -> Client:
    client = (FastClient if session else Client)(
        CallbackAPIVersion.VERSION2,
        client_id=session.client_id if session else "",
        clean_session=None if protocol == V5 else session is None,
        protocol=protocol,
    )
    client.connect_timeout = CONNECT_TIMEOUT_S
    if broker.username is not None:
        client.username_pw_set(broker.username, broker.password())
    if context := _tls_context(broker):
        client.tls_set_context(context)
    if session:
        client.will_set(session.will_topic, session.will, qos=1, retain=True)
    return client


def _options(protocol: MQTTProtocolVersion, session: Session | None) -> dict[str, Any]:
    if protocol != V5 or session is None:
        return {}
    properties = Properties(PacketTypes.CONNECT)
    properties.ReceiveMaximum, properties.SessionExpiryInterval = RECEIVE_MAXIMUM, SESSION_EXPIRY_S
    return {"clean_start": False, "properties": properties}


def _tls_context(broker: BrokerConfig) -> ssl.SSLContext | None:
    """Always verifies the broker's certificate and name."""
    if not broker.tls:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            key = "cert_file and key_file"
            # Without a password, OpenSSL would prompt for that of an encrypted key.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    except OSError as error:
        raise InputError(
            f"{key}: cannot load ({error.strerror or error}): give readable, unencrypted PEM"
        ) from error
    return context

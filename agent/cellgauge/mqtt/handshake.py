"""One CONNECT and the broker's answer: a connection with its terms, or the cause of a refusal."""

import socket
import ssl
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.connection import Connection
from cellgauge.results.status import BrokerTerms

V5, V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
CONNECT_TIMEOUT_S = 10.0
RECEIVE_MAXIMUM = 10_000  # MQTT 5: messages that the broker may send ahead of our acknowledgement
SEND_WINDOW = 20  # messages that we send ahead of the broker's: Mosquitto's default


class BrokerError(InputError):
    """A broker that cannot be reached, or that will not have us."""


class LoginRefused(BrokerError):
    """The broker does not know us, or does not let us in."""


class WillRefused(BrokerError):
    """The broker has no retained messages, or no QoS 1."""


class OtherProtocol(BrokerError):
    """The broker may speak another version of MQTT."""


class HungUp(OtherProtocol):
    """The broker closed the connection without an answer."""


class Will(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool


@dataclass(frozen=True)
class Request:
    protocol: MQTTProtocolVersion
    timeout_s: float
    client_id: str = ""
    expiry_s: int = 0
    """How long the broker shall keep the session. With 0 it starts clean."""
    will: Will | None = None
    """Only the service has one, and only the service acknowledges messages itself."""


def handshake(broker: BrokerConfig, request: Request) -> Connection:
    """Handles nothing behind the broker's answer, so it acknowledges no waiting message."""
    client = _new_client(broker, request)
    answers: list[tuple[ConnectFlags, ReasonCode, Properties]] = []
    client.on_connect = lambda _client, _data, *answer: answers.append(answer)
    try:
        client.connect(broker.host, broker.port, broker.keepalive_s, **_options(request))
        if isinstance(stream := client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
    while not (answers or outcome) and time.monotonic() - asked < request.timeout_s:
        outcome = client.loop(0.1)
    client.on_connect = None
    if not answers:
        client.disconnect()
        raise (HungUp if outcome else OtherProtocol)(
            f"{broker.address} did not answer as an MQTT broker: "
            "check port, protocol, tls and cert_file"
        )
    flags, reason, granted = answers[0]
    if reason.is_failure:
        client.disconnect()
        raise _refusal(broker, str(reason))
    window = min(SEND_WINDOW, getattr(granted, "ReceiveMaximum", SEND_WINDOW))
    terms = _terms(broker, request, granted)
    return Connection(client, flags.session_present, window, time.monotonic() - asked, terms)


def _terms(broker: BrokerConfig, request: Request, granted: Properties) -> BrokerTerms:
    """A property that the broker leaves out means that it grants what was asked."""
    qos, retain = (request.will.qos, request.will.retain) if request.will else (1, True)
    expiry_s = getattr(granted, "SessionExpiryInterval", request.expiry_s)
    return BrokerTerms(
        protocol="5" if request.protocol == V5 else "3.1.1",
        qos=min(qos, getattr(granted, "MaximumQoS", 1)),
        retain=retain and bool(getattr(granted, "RetainAvailable", True)),
        keepalive_s=getattr(granted, "ServerKeepAlive", broker.keepalive_s),
        max_packet_bytes=getattr(granted, "MaximumPacketSize", None),
        session_expiry_s=expiry_s if request.protocol == V5 else None,
    )


def _refusal(broker: BrokerConfig, reason: str) -> BrokerError:
    refused = f"{broker.address} refused the connection ({reason})"
    match reason:
        case "Unsupported protocol version":
            return OtherProtocol(f"{refused}: check protocol")
        case "Bad user name or password" | "Not authorized" | "Bad authentication method":
            return LoginRefused(f"{refused}: check username, password and client_id")
        case "Client identifier not valid":  # in 3.1.1, also Mosquitto's word for max_keepalive
            return BrokerError(f"{refused}: check client_id, or lower keepalive_s")
        case "Retain not supported" | "QoS not supported":
            return WillRefused(f"{refused}: allow retained messages and QoS 1 in the broker")
        case "Packet too large":
            return BrokerError(f"{refused}: raise the broker's limit on the size of a packet")
        case "Server unavailable" | "Server busy" | "Quota exceeded" | "Connection rate exceeded":
            return BrokerError(f"{refused}: it is overloaded or at a limit, so try again later")
        case _:
            return BrokerError(f"{refused}: the broker's log should say why")


def _new_client(broker: BrokerConfig, request: Request) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id=request.client_id,
        clean_session=None if request.protocol == V5 else not request.expiry_s,
        protocol=request.protocol,
        # A command's client must not come back by itself: see `client.py`.
        reconnect_on_failure=request.will is not None,
        manual_ack=request.will is not None,
    )
    client.connect_timeout = CONNECT_TIMEOUT_S
    if broker.username is not None:
        client.username_pw_set(broker.username, broker.password())
    if context := tls_context(broker):
        client.tls_set_context(context)
    if request.will:
        client.will_set(*request.will)
    return client


def _options(request: Request) -> dict[str, Any]:
    if request.protocol != V5 or not request.expiry_s:
        return {}
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval = request.expiry_s
    if request.will:
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
    return {"clean_start": False, "properties": properties}


def tls_context(broker: BrokerConfig) -> ssl.SSLContext | None:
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

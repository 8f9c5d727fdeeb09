"""Connecting on the best terms that a broker grants, for the service and for commands alike.

A broker may replace the client id with the username, and then a clean start would wipe the stored
session of whoever else has that login. So a command first asks to resume a session under an id
that nobody has used. If there is one, it is another client's, and the command leaves it as it is.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cellgauge.config.broker import BrokerConfig
from cellgauge.mqtt.connection import Connection
from cellgauge.mqtt.handshake import (
    CONNECT_TIMEOUT_S,
    V5,
    V311,
    BrokerError,
    HungUp,
    OtherProtocol,
    Request,
    Will,
    WillRefused,
    handshake,
    tls_context,
)
from cellgauge.results.status import BrokerTerms
from cellgauge.units import DAY_S

PROTOCOLS = {"auto": (V5, V311), "5": (V5,), "3.1.1": (V311,)}
TRIAL_TIMEOUT_S = 3.0  # some brokers of MQTT 3.1.1 meet version 5 with silence
SESSION_EXPIRY_S = round(30 * DAY_S)
NEVER_EXPIRES = 0xFFFF_FFFF
WILLS = ((1, True), (1, False), (0, True), (0, False))  # QoS and retain, the best first


class SessionInUse(BrokerError):
    """The broker accepted the login, and gave us the session of another client."""

    def __init__(self, broker: BrokerConfig, terms: BrokerTerms | None = None) -> None:
        super().__init__(
            f"{broker.address} gives one client id to all who share a login "
            "(use_username_as_clientid), and another client has a session under this one. That "
            "session was left as it is: give this command a username or certificate of its own"
        )
        self.terms = terms


@dataclass(frozen=True)
class Session:
    """A session that the broker keeps while we are away."""

    client_id: str
    will_topic: str
    will: bytes = field(repr=False)


def connect(broker: BrokerConfig) -> Client:
    """A client with a clean session that the broker has accepted. No loop is started yet."""
    return open_connection(broker).client


def open_connection(broker: BrokerConfig, session: Session | None = None) -> Connection:
    """With no session, it is a command's. Raises an InputError that names the cause."""
    if session:
        return _in_best_protocol(broker, partial(_resume, session))
    is_anonymous = broker.username is None and broker.cert_file is None
    return _in_best_protocol(broker, handshake if is_anonymous else _probe_and_start_clean)


def open_trial_connection(broker: BrokerConfig) -> Connection:
    """A command's connection whose terms hold the session expiry that the service would get."""
    return _in_best_protocol(broker, _probe_and_start_clean)


def check_credentials(broker: BrokerConfig) -> None:
    """Find a missing password or certificate now, and not at each attempt to connect."""
    broker.password()
    tls_context(broker)


def _in_best_protocol(
    broker: BrokerConfig, attempt: Callable[[BrokerConfig, Request], Connection]
) -> Connection:
    *preferred, last = (V311,) if broker.embedded else PROTOCOLS[broker.protocol]
    for protocol in preferred:
        with suppress(OtherProtocol):
            return attempt(broker, Request(protocol, TRIAL_TIMEOUT_S))
    return attempt(broker, Request(last, CONNECT_TIMEOUT_S))


def _probe_and_start_clean(broker: BrokerConfig, request: Request) -> Connection:
    request = replace(request, client_id=_unused_id())
    # What we ask for becomes the expiry of the session that we find, so it must not be shorter.
    probe = handshake(broker, replace(request, expiry_s=NEVER_EXPIRES))
    terms = probe.terms
    if terms.session_expiry_s:
        terms.session_expiry_s = min(terms.session_expiry_s, SESSION_EXPIRY_S)
    if probe.session_present:
        probe.disconnect()
        raise SessionInUse(broker, terms)
    if request.protocol == V5:
        ending = Properties(PacketTypes.DISCONNECT)
        ending.SessionExpiryInterval = 0
        probe.disconnect(ending)
        request = replace(request, client_id=_unused_id())  # AWS allows an id one connect a second
    else:
        probe.disconnect()  # the clean start under the same id ends the probe's session
    connection = handshake(broker, request)
    connection.terms = terms
    return connection


def _resume(session: Session, broker: BrokerConfig, request: Request) -> Connection:
    request = replace(request, client_id=session.client_id, expiry_s=SESSION_EXPIRY_S)
    first = _with_best_will(broker, request, session)
    if request.protocol == V5 or _has_qos_1_and_retain(first.terms):
        return first
    # In 3.1.1 a refused will looks like a bad link, so the refusal has to repeat itself.
    first.disconnect()
    second = _with_best_will(broker, request, session)
    if second.terms == first.terms or _has_qos_1_and_retain(second.terms):
        second.session_present = first.session_present
        return second
    second.disconnect()
    raise BrokerError(f"the connection to {broker.address} keeps breaking: check the network")


def _with_best_will(broker: BrokerConfig, request: Request, session: Session) -> Connection:
    """A broker without retained messages or QoS 1 refuses a will that asks for them."""
    *preferred, plain = (Will(session.will_topic, session.will, *flags) for flags in WILLS)
    for will in preferred:
        with suppress(WillRefused if request.protocol == V5 else HungUp):
            return handshake(broker, replace(request, will=will))
    return handshake(broker, replace(request, will=plain))


def _has_qos_1_and_retain(terms: BrokerTerms) -> bool:
    return (terms.qos, terms.retain) == WILLS[0]


def _unused_id() -> str:
    return f"cellgauge{secrets.token_hex(7)}"  # 23 letters and digits: every broker must take it

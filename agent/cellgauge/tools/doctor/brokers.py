"""The way to a broker, one layer at a time, so that a failure names the right one."""

import socket
import ssl
import stat
import time
from collections.abc import Generator, Iterator
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.mqtt.client import SessionInUse, check_credentials, open_trial_connection
from cellgauge.mqtt.handshake import LoginRefused
from cellgauge.mqtt.terms import shortcomings
from cellgauge.results.status import BrokerTerms
from cellgauge.tools.doctor.finding import Finding
from cellgauge.units import DAY_S
from cellgauge.views.words import duration, moment

REACH_TIMEOUT_S = 5.0
RENEW_WITHIN_S = 30 * DAY_S
SMALL_PACKET_BYTES = 16_000  # results take a few kB


def check_broker(config: Config, table: str) -> Generator[Finding, None, bool]:
    """Returns whether the broker let us in, with a session of our own."""
    broker: BrokerConfig = getattr(config, table)
    where = "" if table == "broker" else f"{table}: "
    findings = list(_layers(broker))
    for finding in findings:
        yield Finding(finding.check, finding.outcome, where + finding.message)
    outcomes = {(finding.check, finding.outcome) for finding in findings}
    return ("credentials", "ok") in outcomes and ("session", "warn") not in outcomes


def _layers(broker: BrokerConfig) -> Iterator[Finding]:
    unreachable = _reach(broker)
    yield unreachable or Finding("broker", "ok", f"{broker.address} is listening")
    try:
        check_credentials(broker)
    except InputError as error:
        yield Finding("credentials" if "password" in str(error)[:8] else "tls", "fail", str(error))
        return
    yield from _check_files(broker)
    if unreachable:
        return
    who = "with no username" if broker.username is None else "with the configured username"
    accepted = Finding("credentials", "ok", f"accepted {who}")
    try:
        connection = open_trial_connection(broker)
    except SessionInUse as error:
        yield accepted
        yield Finding("session", "warn", f"{error}, if it is to listen")
        if error.terms:
            yield from _judge_terms(error.terms, broker)
    except InputError as error:
        yield Finding(_layer_of(error, broker), "fail", str(error))
    else:
        link = _describe_link(broker, connection.client.socket())
        connection.disconnect()
        yield from (link, accepted)
        yield from _judge_terms(connection.terms, broker)


def _judge_terms(terms: BrokerTerms, broker: BrokerConfig) -> Iterator[Finding]:
    if terms.session_expiry_s is None:
        yield Finding("limits", "skip", "MQTT 3.1.1 names none; the status tells what is met")
        return
    granted = [
        "MQTT 5",
        f"sessions kept for {duration(terms.session_expiry_s)}",
        f"keep-alive {terms.keepalive_s} s",
    ]
    if limit := terms.max_packet_bytes:
        granted.append(f"packets up to {limit:,} bytes")
    yield Finding("limits", "ok", ", ".join(granted))
    for _, message in shortcomings(terms, broker.address):
        yield Finding("limits", "warn", message)
    if limit and limit < SMALL_PACKET_BYTES:
        message = f"a result over {limit:,} bytes cannot be sent: raise the broker's limit"
        yield Finding("limits", "warn", message)


def _reach(broker: BrokerConfig) -> Finding | None:
    try:
        socket.create_connection((broker.host, broker.port), REACH_TIMEOUT_S).close()
    except socket.gaierror:
        return Finding("broker", "fail", f"the name {broker.host} is unknown: check host, and DNS")
    except OSError as error:
        fix = "check that it runs, and host, port and the firewall"
        if broker.embedded:
            fix = "the embedded broker runs only within the service, so start `cellgauge run`"
        cause = error.strerror or error
        return Finding("broker", "fail", f"cannot reach {broker.address} ({cause}): {fix}")
    return None


def _layer_of(error: InputError, broker: BrokerConfig) -> str:
    if isinstance(error, LoginRefused):
        return "credentials"
    return "tls" if broker.tls and "refused the connection" not in str(error) else "broker"


def _describe_link(broker: BrokerConfig, link: object) -> Finding:
    if isinstance(link, ssl.SSLSocket) and (certificate := link.getpeercert(binary_form=True)):
        expiry_s = x509.load_der_x509_certificate(certificate).not_valid_after_utc.timestamp()
        trusted = f"{link.version()}, with a certificate that is trusted until {moment(expiry_s)}"
        return _expiry("the broker's certificate", expiry_s) or Finding("tls", "ok", trusted)
    if (broker.password_file or broker.password_env) and not _is_local(broker.host):
        return Finding(
            "tls", "warn", "off, so the password crosses the network bare: set tls = true"
        )
    return Finding("tls", "skip", "not configured")


def _check_files(broker: BrokerConfig) -> Iterator[Finding]:
    for key in ("password_file", "key_file"):
        path: Path | None = getattr(broker, key)
        if path and path.stat().st_mode & stat.S_IROTH:
            yield Finding("credentials", "warn", f"anyone here can read {key}: chmod o-r {path}")
    for key in ("ca_file", "cert_file"):
        if path := getattr(broker, key):
            try:
                chain = x509.load_pem_x509_certificates(path.read_bytes())
            except ValueError:
                continue  # OpenSSL has accepted it, and the handshake will judge it
            ends_s = [certificate.not_valid_after_utc.timestamp() for certificate in chain]
            if finding := _expiry(key, max(ends_s) if key == "ca_file" else min(ends_s)):
                yield finding


def _expiry(what: str, expiry_s: float) -> Finding | None:
    left_s, when = expiry_s - time.time(), moment(expiry_s)
    if left_s < 0:
        return Finding("tls", "fail", f"{what} expired at {when}: renew it, or correct the clock")
    if left_s < RENEW_WITHIN_S:
        return Finding("tls", "warn", f"{what} expires at {when}: renew it")
    return None


def _is_local(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

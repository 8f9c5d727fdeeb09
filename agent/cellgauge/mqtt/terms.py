"""What follows from the terms that a broker granted."""

from collections.abc import Iterator

from cellgauge.results.status import BrokerTerms
from cellgauge.units import DAY_S, MINUTE_S

SHORT_SESSION_S = DAY_S


def packet_bytes(topic: str, payload: bytes) -> int:
    """The size of a PUBLISH in MQTT 5 at QoS 1, which is three bytes at most above any other."""
    rest = 2 + len(topic.encode()) + 2 + 1 + len(payload)  # topic, packet id, no properties
    length_bytes = (rest.bit_length() + 6) // 7
    return 1 + length_bytes + rest


def shortcomings(terms: BrokerTerms, address: str) -> Iterator[tuple[str, str]]:
    """A code and a message for each promise that this broker keeps the agent from keeping."""
    if not terms.retain:
        cost = "a subscriber that comes later sees no status and no result until the next"
        yield "no_retain", f"{address} retains no message, so {cost}: allow retained messages"
    if terms.qos < 1:
        cost = "it keeps nothing for the agent or a backend that is away"
        yield "no_qos_1", f"{address} has no QoS 1, so {cost}: allow QoS 1"
    if terms.session_expiry_s is not None and terms.session_expiry_s < SHORT_SESSION_S:
        kept = f"keeps the agent's session for only {terms.session_expiry_s / MINUTE_S:g} min"
        cost = "a longer outage loses the messages that wait there"
        yield "short_session", f"{address} {kept}, so {cost}: raise its session expiry"

"""Sending a signed bundle to gateways: whole if the broker takes it, else in parts."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.models import archive, signing
from cellgauge.models.installed import open_draft
from cellgauge.mqtt import parts
from cellgauge.mqtt.sender import Sender, TooLarge
from cellgauge.mqtt.terms import packet_bytes
from cellgauge.mqtt.topics import part_topic, update_topic

USUAL_PACKET_BYTES = 120_000  # AWS IoT Core takes 128 kB
SMALLEST_PACKET_BYTES = 500


class Pushed(NamedTuple):
    label: str
    topic: str
    parts: int
    """1 if it went whole."""
    retained: bool


def push(
    path: Path,
    config: Config,
    broker: BrokerConfig,
    gateway: str | None,
    *,
    retain: bool,
    max_packet_bytes: int | None = None,
) -> Pushed:
    """Without a gateway, it goes to the whole fleet."""
    if gateway is not None and (not gateway or set("/+#") & set(gateway)):
        raise InputError(f"--gateway {gateway!r} must be one gateway's name, without / + or #")
    files = archive.read_bundle(path, config.updates.max_bundle_mb)
    signing.verify(files, config.updates.trusted_keys or [signing.signer(files)])
    with TemporaryDirectory() as scratch:
        draft = open_draft(files, Path(scratch, "bundle"))
    topic = update_topic(draft.manifest.profile, gateway)
    with closing(Sender(broker)) as sender:
        if max_packet_bytes:
            sender.limit_bytes = min(sender.limit_bytes, max_packet_bytes)
        retain = retain and sender.terms.retain
        count = _send(sender, topic, archive.pack(files), retain)
    return Pushed(draft.label, topic, count, retain)


def _send(sender: Sender, topic: str, payload: bytes, retain: bool) -> int:
    """Returns the number of messages. Each refusal lowers the sender's limit."""
    messages = [payload]
    while True:
        try:
            _send_all(sender, topic, messages, retain)
        except TooLarge:
            packet = int(min(sender.limit_bytes, USUAL_PACKET_BYTES))
            part_bytes = packet - _overhead_bytes(topic)
            if packet < SMALLEST_PACKET_BYTES or part_bytes < parts.smallest_part_bytes(payload):
                raise
            messages = parts.split(payload, part_bytes)
        else:
            return len(messages)


def _send_all(sender: Sender, topic: str, messages: list[bytes], retain: bool) -> None:
    """Gateways fetch retained parts once they see the first, so that goes last.

    Parts that are not retained cannot be fetched, so all take the topic that gateways listen to.
    """
    first, *others = messages
    if retain:
        for number, message in enumerate(others, 1):
            sender.send(part_topic(topic, number), message, retain=True)
        sender.flush()
        sender.send(topic, first, retain=True)
    else:
        for message in messages:
            sender.send(topic, message)
    sender.flush()


def _overhead_bytes(topic: str) -> int:
    """The most that a packet adds to a part."""
    longest = bytes(USUAL_PACKET_BYTES)
    return packet_bytes(part_topic(topic, parts.MAX_PARTS), longest) - len(longest)

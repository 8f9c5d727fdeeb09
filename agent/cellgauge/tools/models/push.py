"""Sending a signed bundle to gateways."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from cellgauge.config import Config
from cellgauge.config.broker import BrokerConfig
from cellgauge.errors import InputError
from cellgauge.models import archive, signing
from cellgauge.models.installed import open_draft
from cellgauge.mqtt.client import connect
from cellgauge.mqtt.topics import update_topic

PUSH_TIMEOUT_S = 120.0


def push(
    path: Path, config: Config, broker: BrokerConfig, gateway: str | None, *, retain: bool
) -> tuple[str, str]:
    """Returns the bundle's label and the topic. Without a gateway, it goes to the whole fleet."""
    if gateway is not None and (not gateway or set("/+#") & set(gateway)):
        raise InputError(f"--gateway {gateway!r} must be one gateway's name, without / + or #")
    files = archive.read_bundle(path, config.updates.max_bundle_mb)
    signing.verify(files, config.updates.trusted_keys or [signing.signer(files)])
    with TemporaryDirectory() as scratch:
        draft = open_draft(files, Path(scratch, "bundle"))
    topic = update_topic(draft.manifest.profile, gateway)
    _publish(broker, topic, archive.pack(files), retain)
    return draft.label, topic


def _publish(broker: BrokerConfig, topic: str, payload: bytes, retain: bool) -> None:
    client, answers = connect(broker), []
    client.on_publish = lambda _client, _data, _id, reason, _properties: answers.append(reason)
    client.publish(topic, payload, qos=1, retain=retain)
    deadline, lost = time.monotonic() + PUSH_TIMEOUT_S, False
    while not (answers or lost) and time.monotonic() < deadline:
        lost = bool(client.loop(0.1))
    client.disconnect()
    if not answers or answers[0].is_failure:
        raise InputError(
            f"{broker.address} did not take the bundle ({answers[0] if answers else 'no answer'}): "
            f"check its ACL for {topic}, and that it allows {len(payload):,} bytes"
        )

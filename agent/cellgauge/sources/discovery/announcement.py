"""The sensors of one discovery message, in the form for one sensor or for a whole device."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from cellgauge.config.field_path import word
from cellgauge.sources.battery_detection.names import MAX_NAME_CHARACTERS, Signal
from cellgauge.sources.discovery.template import MAX_CHARACTERS
from cellgauge.sources.payload import PayloadError, as_number, decode

MAX_ANNOUNCEMENT_BYTES = 2**20
MAX_AVAILABILITIES = 4
_OWN_PREFIX = "cellgauge/"  # our results, and telemetry that is read as it is

_LONG_FORMS = {
    "avty": "availability",
    "avty_mode": "availability_mode",
    "avty_t": "availability_topic",
    "avty_tpl": "availability_template",
    "cmps": "components",
    "cns": "connections",
    "dev": "device",
    "dev_cla": "device_class",
    "exp_aft": "expire_after",
    "ids": "identifiers",
    "mdl": "model",
    "o": "origin",
    "p": "platform",
    "pl_avail": "payload_available",
    "pl_not_avail": "payload_not_available",
    "stat_t": "state_topic",
    "t": "topic",
    "uniq_id": "unique_id",
    "unit_of_meas": "unit_of_measurement",
    "val_tpl": "value_template",
}
_SHARED = ("~", "availability", "device", "origin", "payload_", "state_topic")  # how keys start


class Availability(NamedTuple):
    topic: str
    template: str
    online: str
    offline: str


class Sensor(NamedTuple):
    device: str
    """The device's identifier."""
    node: str
    """The level of its topics that stands for the device."""
    device_name: str
    model: str
    signal: Signal
    topic: str
    template: str
    expire_after_s: float | None
    availability: tuple[Availability, ...]
    availability_mode: str


def sensors_of(prefix: str, topic: str, payload: bytes) -> Iterator[Sensor]:
    """An empty payload has no sensors."""
    if len(payload) > MAX_ANNOUNCEMENT_BYTES:
        raise PayloadError(
            "too_large", f"the announcement is past the limit of {MAX_ANNOUNCEMENT_BYTES:,} bytes"
        )
    if (document := decode(payload)) == "":
        return
    if type(document) is not dict:
        raise PayloadError("malformed", "the announcement is no JSON object")
    component, *node, entity, _ = topic[len(prefix) + 1 :].split("/")
    options = _spelt_out(document)
    if component == "sensor":
        yield from _sensor(options, "".join(node), entity)
        return
    shared = {key: value for key, value in options.items() if key.startswith(_SHARED)}
    components = options.get("components")
    for key, own in components.items() if type(components) is dict else ():
        if (own := _spelt_out(own)).get("platform") == "sensor" and len(own) > 1:
            yield from _sensor(shared | own, entity, word(key))


def is_plain_topic(topic: str) -> bool:
    """Whether it is safe to subscribe to: a broker hangs up on a bad filter."""
    is_whole = 0 < len(topic) <= MAX_NAME_CHARACTERS
    return is_whole and topic.isprintable() and topic[0] != "$" and not {"+", "#"} & {*topic}


def _sensor(options: dict[str, Any], node: str, entity: str) -> Iterator[Sensor]:
    topic, device = _topic(options, options.get("state_topic")), _spelt_out(options.get("device"))
    is_ours = _spelt_out(options.get("origin")).get("name") == "cellgauge"
    if not topic or is_ours or topic.startswith(_OWN_PREFIX):
        return
    device_class = _text(options.get("device_class"))
    # A sensor with no name at all is called after its class. An empty one takes the device's.
    name = _text(options.get("name")) or device_class or _text(entity)
    unit, key = _text(options.get("unit_of_measurement")), options.get("unique_id") or entity
    expire_after_s = as_number(options.get("expire_after")) or math.nan
    node = _text(node or topic.partition("/")[0])
    yield Sensor(
        _identifier(device) or node,
        node,
        _text(device.get("name")),
        _text(device.get("model")),
        Signal(name, unit, device_class, _text(key)),
        topic,
        _text(options.get("value_template"), MAX_CHARACTERS + 1),
        expire_after_s if expire_after_s > 0 else None,
        _availability(options),
        _text(options.get("availability_mode")),
    )


def _availability(options: dict[str, Any]) -> tuple[Availability, ...]:
    listed = options.get("availability") or {
        "topic": options.get("availability_topic"),
        "value_template": options.get("availability_template"),
    }
    found = []
    for entry in map(_spelt_out, listed[:MAX_AVAILABILITIES] if type(listed) is list else [listed]):
        online, offline = (
            _text(entry.get(key, options.get(key, default)))
            for key, default in (
                ("payload_available", "online"),
                ("payload_not_available", "offline"),
            )
        )
        if is_plain_topic(topic := _topic(options, entry.get("topic"))):
            template = _text(entry.get("value_template"), MAX_CHARACTERS + 1)
            found.append(Availability(topic, template, online, offline))
    return tuple(found)


def _identifier(device: dict[str, Any]) -> str:
    found = device.get("identifiers")
    if type(found) is list:
        found = found[0] if found else None
    match device.get("connections"):
        case [[_, address], *_] if not found:
            found = address
    return _text(found) or _text(device.get("name"))


def _topic(options: dict[str, Any], given: Any) -> str:
    """`~` at either end stands for the base topic."""
    topic, base = word(given), word(options.get("~"))
    if base and topic.startswith("~"):
        topic = base + topic[1:]
    elif base and topic.endswith("~"):
        topic = topic[:-1] + base
    return _text(topic, MAX_NAME_CHARACTERS + 1)


def _spelt_out(options: Any) -> dict[str, Any]:
    items = options.items() if type(options) is dict else ()
    return {_LONG_FORMS.get(key, word(key)): value for key, value in items}


def _text(value: Any, most: int = MAX_NAME_CHARACTERS) -> str:
    """One copy serves all sensors that have it. JSON may hold half a character, and UTF-8 not."""
    return sys.intern(word(value)[:most].encode(errors="replace").decode())

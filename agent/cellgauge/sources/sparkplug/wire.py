"""Sparkplug B's protobuf payload. The schema holds only the fields that we use."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cellgauge.errors import InputError
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.battery_detection.names import MAX_NAME_CHARACTERS
from cellgauge.sources.payload import MAX_BATCH, MAX_DEPTH, MAX_PAYLOAD_BYTES, PayloadError
from cellgauge.sources.values import too_many_cells

try:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
    from google.protobuf.message import DecodeError
except ImportError as error:
    raise InputError(
        'preset = "sparkplug" needs protobuf: install cellgauge with its extra `sparkplug`, or '
        "run `pip install protobuf` in its environment"
    ) from error

# A message within another is declared as bytes, so it is counted before it is unpacked.
_SCHEMA = {
    "Payload": "uint64 timestamp 1, bytes metrics* 2, uint64 seq 3, bytes uuid 4, bytes body 5",
    "Metric": "bytes name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4, "
    "bool is_historical 5, bool is_null 7, bytes properties 9, uint64 int_value 10, "
    "uint64 long_value 11, float float_value 12, double double_value 13, bool boolean_value 14, "
    "bytes bytes_value 16, bytes template_value 18",
    "Template": "bytes metrics* 2, bool is_definition 5",
    "PropertySet": "bytes keys* 1, bytes values* 2",
    "PropertyValue": "uint64 int_value 3, bytes string_value 8",
}
_VALUE_FIELDS = ("float_value", "double_value", "int_value", "long_value", "bytes_value")
_NUMBERS = ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")
SCALAR_TYPES = {code: np.dtype(f"<{kind}") for code, kind in enumerate(_NUMBERS, 1)}
ARRAY_TYPES = {code: np.dtype(f"<{kind}") for code, kind in enumerate(_NUMBERS, 22)}
_BOOLEAN = 11
_GOOD_QUALITY = 192
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


def _build_classes() -> dict[str, Any]:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    kinds = descriptor_pb2.FieldDescriptorProto
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for kind, field, number in map(str.split, fields.split(",")):
            message.field.add(
                name=field.rstrip("*"),
                number=int(number),
                type=getattr(kinds, f"TYPE_{kind.upper()}"),
                label=kinds.LABEL_REPEATED if field.endswith("*") else kinds.LABEL_OPTIONAL,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {n: message_factory.GetMessageClass(pool.FindMessageTypeByName(n)) for n in _SCHEMA}


_CLASSES = _build_classes()


class Metric(NamedTuple):
    name: str
    alias: int | None
    time_s: float | None
    datatype: int
    """0 if it is left out, as it may be after the birth."""
    is_historical: bool
    raw: int | float | bytes | None
    """None if it is null, of bad quality, or no number."""
    unit: str
    members: list[Metric]
    """The members, if the metric is an instance of a template."""

    def number(self, datatype: int) -> float:
        """A signed integer travels as an unsigned one, as wide as its type or as its field."""
        if isinstance(self.raw, float):
            return self.raw
        if not isinstance(self.raw, int) or datatype not in SCALAR_TYPES:
            return math.nan
        if SCALAR_TYPES[datatype].kind != "i":
            return float(self.raw)
        half = 2 ** (8 * SCALAR_TYPES[datatype].itemsize - 1)
        return float((self.raw + half) % (2 * half) - half)

    def numbers(self, datatype: int) -> list[float]:
        if not isinstance(self.raw, bytes) or datatype not in ARRAY_TYPES:
            return []
        if (count := len(self.raw) // ARRAY_TYPES[datatype].itemsize) > MAX_CELLS:
            raise too_many_cells(count)
        return np.frombuffer(self.raw, ARRAY_TYPES[datatype], count).tolist()


class Payload:
    def __init__(self, data: bytes) -> None:
        message = _parse("Payload", data)
        if message.uuid == _COMPRESSED:
            message = _parse("Payload", _inflate(message.body))
        self._message, self._count = message, 0
        self.seq: int | None = message.seq if message.HasField("seq") else None
        self.time_s: float | None = message.timestamp / 1e3 or None

    def metrics(self) -> list[Metric]:
        return list(self._metrics(self._message, 0))

    def _metrics(self, parent: Any, depth: int) -> Iterator[Metric]:
        self._count += len(parent.metrics)
        if self._count > MAX_BATCH or depth > MAX_DEPTH:
            raise PayloadError(
                "too_large", f"the limits are {MAX_BATCH:,} metrics, nested {MAX_DEPTH} deep"
            )
        for data in parent.metrics:
            metric, members = _parse("Metric", data), []
            if metric.template_value:
                template = _parse("Template", metric.template_value)
                members = [] if template.is_definition else list(self._metrics(template, depth + 1))
            unit, is_good = _properties(metric.properties)
            values = (getattr(metric, field) for field in _VALUE_FIELDS if metric.HasField(field))
            yield Metric(
                _text(metric.name),
                metric.alias if metric.HasField("alias") else None,
                metric.timestamp / 1e3 or None,
                metric.datatype,
                metric.is_historical,
                next(values, None) if is_good and not metric.is_null else None,
                unit,
                members,
            )


def rebirth_request(now_s: float) -> bytes:
    now_ms = max(round(1e3 * now_s), 0)
    metric = _CLASSES["Metric"](
        name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True
    )
    payload = _CLASSES["Payload"](timestamp=now_ms, metrics=[metric.SerializeToString()])
    return payload.SerializeToString()


def _properties(data: bytes) -> tuple[str, bool]:
    """The unit, and whether the quality is good."""
    unit, is_good = "", True
    if data:
        properties = _parse("PropertySet", data)
        for key, value in zip(properties.keys, properties.values, strict=False):
            if key.lower() in (b"engunit", b"engunits", b"unit", b"units"):
                unit = _text(_parse("PropertyValue", value).string_value).strip()
            elif key == b"Quality":
                quality = _parse("PropertyValue", value)
                is_good = not quality.HasField("int_value") or quality.int_value == _GOOD_QUALITY
    return unit, is_good


def _parse(kind: str, data: bytes) -> Any:
    if len(data) > MAX_PAYLOAD_BYTES:
        raise PayloadError("too_large", f"the payload is past {MAX_PAYLOAD_BYTES:,} bytes")
    try:
        return _CLASSES[kind].FromString(data)
    except DecodeError:
        raise PayloadError("malformed", "the payload is not Sparkplug B's protobuf") from None


def _inflate(data: bytes) -> bytes:
    try:
        return zlib.decompressobj(_ZLIB_OR_GZIP).decompress(data, MAX_PAYLOAD_BYTES + 1)
    except zlib.error:
        raise PayloadError("malformed", "the compressed body is neither DEFLATE nor GZIP") from None


def _text(data: bytes) -> str:
    return data[:MAX_NAME_CHARACTERS].decode(errors="replace")

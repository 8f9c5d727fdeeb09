"""Bytes from the network to plain values, within limits that bound time and memory."""

from __future__ import annotations

import json
import math
import reprlib
from itertools import chain, count
from typing import Any

import msgpack

from cellgauge.errors import InputError
from cellgauge.units import HIGHEST_TIME_S

MAX_PAYLOAD_BYTES = 8 * 2**20
MAX_DEPTH = 16
MAX_BATCH = 100_000
MAX_CONTAINERS = 2 * MAX_BATCH  # an empty list is one byte on the wire, and 64 in memory

MISSING_WORDS = frozenset({"", "null", "none", "unavailable", "unknown", "n/a", "na", "-"})

_CONTAINERS = frozenset({dict, list})
_MSGPACK_MARKS = frozenset({*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF})  # a map or a list opens
_OPEN_BRACE = ord("{")
_read_json = json.JSONDecoder().raw_decode


class PayloadError(InputError):
    """A message that cannot be used. `cause` is the key under which it is counted."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def decode(payload: bytes) -> Any:
    """A JSON or MessagePack map or list. Anything else is a bare value, returned as text."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(
            "too_large",
            f"the payload has {len(payload):,} bytes, and the limit is {MAX_PAYLOAD_BYTES:,}: "
            "send smaller batches",
        )
    try:
        document = _parse(payload)
    except (RecursionError, msgpack.StackError):
        raise _too_deep() from None
    except (ValueError, TypeError) as error:
        cause = str(error) or type(error).__name__
        raise PayloadError("malformed", f"neither JSON nor MessagePack: {cause}") from None
    if type(document) is not dict or not _CONTAINERS.isdisjoint(map(type, document.values())):
        _check_depth(document)
    return document


def number(value: Any, name: str) -> float:
    """A finite number, or NaN for every spelling of a missing value."""
    if (reading := as_number(value)) is None:
        raise PayloadError("not_a_number", f"{name} is {quote(value)}: send a number, or null")
    return reading


def as_number(value: Any) -> float | None:
    """As `number`, but None for what is neither a number nor missing."""
    if value is None or (type(value) is str and value.strip().lower() in MISSING_WORDS):
        return math.nan
    if type(value) not in (float, int, str):
        return None
    try:
        reading = float(value)
    except OverflowError:
        return math.nan
    except ValueError:
        return None
    return reading if math.isfinite(reading) else math.nan


def check_time(time_s: float) -> float:
    if not -HIGHEST_TIME_S < time_s < HIGHEST_TIME_S:
        raise PayloadError(
            "bad_time",
            f"the time {time_s:g} is no number of seconds below the limit of {HIGHEST_TIME_S:g}: "
            "is it in milliseconds?",
        )
    return time_s


def check_batch(length: int, limit: int = MAX_BATCH) -> None:
    if length > limit:
        raise PayloadError(
            "batch_too_long",
            f"the batch has {length:,} samples, and the limit is {limit:,}: split it",
        )


def quote(value: Any) -> str:
    """Their value in our message: short, and with control characters escaped."""
    return reprlib.repr(value)


def _parse(payload: bytes) -> Any:
    if not payload:
        return ""
    if payload[0] in _MSGPACK_MARKS:
        return _parse_msgpack(payload)
    plain = payload[0] == _OPEN_BRACE and payload[1:2] != b"\0"
    text = payload.decode("utf-8" if plain else json.detect_encoding(payload))
    text = text.strip(" \t\r\n\0")  # firmware often sends its C string's terminator
    if not plain and not text.startswith(("{", "[", '"')):
        return text
    if len(text) > MAX_CONTAINERS and text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise _too_many_containers()
    document, end = _read_json(text)
    if end != len(text):
        raise ValueError(f"more follows the first value, at character {end}")
    return document


def _parse_msgpack(payload: bytes) -> Any:
    if len(payload) <= MAX_CONTAINERS:
        return msgpack.unpackb(payload)
    seen = count(1)

    def counted(container: Any) -> Any:
        if next(seen) > MAX_CONTAINERS:
            raise _too_many_containers()
        return container

    return msgpack.unpackb(
        payload, list_hook=counted, object_hook=counted, ext_hook=lambda *_: counted(None)
    )


def _check_depth(document: Any) -> None:
    level = [document] if type(document) in _CONTAINERS else []
    for _ in range(MAX_DEPTH):
        members = chain.from_iterable(c.values() if type(c) is dict else c for c in level)
        level = [member for member in members if type(member) in _CONTAINERS]
        if not level:
            return
    raise _too_deep()


def _too_deep() -> PayloadError:
    return PayloadError("too_deep", f"the payload is nested past the limit of {MAX_DEPTH} levels")


def _too_many_containers() -> PayloadError:
    return PayloadError(
        "too_large", f"the payload holds more lists and maps than the limit of {MAX_CONTAINERS:,}"
    )

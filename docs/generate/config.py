"""Each table of the config: its keys, their defaults and their meanings."""

import json
from collections.abc import Iterator
from typing import get_origin

from pydantic.fields import FieldInfo

from cellgauge.config import Config
from cellgauge.config.battery import BatteryConfig
from cellgauge.config.battery_keys import MEANINGS
from docs.generate.fields import Entry, Model, entries, listed


def tables() -> Iterator[str]:
    top = list(entries(Config))
    yield ""
    yield from (_item(entry) for entry in top if not entry.parts)
    for entry in top:
        for table in entry.parts:
            names = [_bracketed(name, field) for name, field in entry.fields.items()]
            yield f"\n## {listed(names)}\n\n{entry.text}\n"
            yield from _items(table)


def _items(table: Model) -> Iterator[str]:
    for entry in entries(table, meanings=MEANINGS if table is BatteryConfig else None):
        yield _item(entry)
        inner = (f"  {_item(each)}" for part in entry.parts for each in entries(part))
        yield from dict.fromkeys(inner)  # a table of cell voltages has a quantity's keys too


def _item(entry: Entry) -> str:
    keys = ", ".join(f"`{name}`{_default(field)}" for name, field in entry.fields.items())
    return f"- {keys}: {entry.meaning}"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return " (required)"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, tuple):  # a list that may be written as its one item
        default = "".join(default)
    if default in (None, "", {}):
        return ""
    if isinstance(default, bool):
        return f" (`{json.dumps(default)}`)"
    return f" ({default:g})" if isinstance(default, int | float) else f" (`{default}`)"


def _bracketed(name: str, field: FieldInfo) -> str:
    return f"[[{name}]]" if get_origin(field.annotation) is list else f"[{name}]"

"""Tables of the config as text, for a file or for advice. Whatever a name holds stays text."""

import json
from collections.abc import Mapping


def table(header: str, keys: Mapping[str, object]) -> str:
    """`header` comes with its brackets, and is empty for the top of the file."""
    lines = [header, *(f"{key} = {_value(value)}" for key, value in keys.items())]
    return "\n".join(filter(None, lines))


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, int | float):
        return json.dumps(value)
    return '"' + "".join(map(_character, str(value))) + '"'


def _character(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"

"""Tables of the config as text, for a file or for advice."""

from collections.abc import Mapping

import tomlkit
from pydantic_core import to_jsonable_python


def table(header: str, keys: Mapping[str, object]) -> str:
    """`header` comes with its brackets, and is empty for the top of the file."""
    document = tomlkit.document()
    for key, value in to_jsonable_python(keys, fallback=str).items():
        if isinstance(value, dict):  # on one line, so that a key added below joins this table
            document[key] = tomlkit.inline_table()
            document[key].update(value)
        else:
            document[key] = value
    lines = [header, *map(_visible, document.as_string().split("\n"))]
    return "\n".join(filter(None, lines))


def _visible(line: str) -> str:
    """An invisible character in a name would not survive being copied from a terminal."""
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in line)

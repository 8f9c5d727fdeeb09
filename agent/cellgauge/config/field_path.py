"""Where a value stands in a payload.

`fields.voltage` follows keys, `3.meterValue` takes a list's fourth item, and `"a.b"` is one key.
`values[name=Voltage,phase=].value` takes the first item of a list that has such keys: `|`
separates choices, and an empty choice means that the key is absent. The empty path is the payload.
"""

from __future__ import annotations

import re
from typing import Any

_STEP = re.compile(r'(?:"(?P<quoted>[^"]+)"|(?P<key>[^.\[\]"]+))?(?:\[(?P<tests>[^\[\]]+)\])?')

Tests = dict[str, list[str]]


class FieldPath:
    def __init__(self, text: str) -> None:
        self._steps: list[str | Tests] = []
        position = 0
        while position < len(text):
            step = _STEP.match(text, position)
            if not step or not step[0] or text[step.end() :] == ".":
                raise ValueError(f"cannot read the path {text!r} from character {position + 1}")
            if key := step["quoted"] or step["key"]:
                self._steps.append(key)
            if step["tests"]:
                self._steps.append(_tests(step["tests"]))
            position = step.end() + text.startswith(".", step.end())

    def find(self, document: Any) -> Any:
        """The value, or None if the path leads nowhere."""
        return self.find_with_parent(document)[0]

    def is_in(self, document: Any) -> bool:
        """Whether the path leads to anything, null included."""
        value, parent = self.find_with_parent(document)
        if value is not None:
            return True
        return type(parent) is dict and any(key == self._steps[-1] for key in parent)

    def find_with_parent(self, document: Any) -> tuple[Any, Any]:
        value, parent = document, None
        for step in self._steps:
            value, parent = _follow(step, value), value
        return value, parent


def _tests(text: str) -> Tests | str:
    if text.isdecimal():
        return text
    tests = [test.partition("=") for test in text.split(",")]
    if not all(key.strip() and equals for key, equals, _ in tests):
        raise ValueError(f"write [{text}] as [key=value], with commas between tests")
    return {key.strip(): choices.strip().split("|") for key, _, choices in tests}


def _follow(step: str | Tests, value: Any) -> Any:
    if isinstance(step, dict):
        items = value if type(value) is list else ()
        return next((item for item in items if _passes(item, step)), None)
    if type(value) is dict:
        return value.get(step)
    if type(value) is list and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return None


def _passes(item: Any, tests: Tests) -> bool:
    return type(item) is dict and all(word(item.get(key)) in tests[key] for key in tests)


def word(value: Any) -> str:
    """A plain value as the config spells it. A list or a map has no spelling."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str | int | float) else ""

"""An MQTT topic with named blanks, such as `N/{portal}/battery/{instance}/Soc`."""

from __future__ import annotations

import re
from collections.abc import Mapping

BLANK = re.compile(r"\{([^{}]*)\}")
CELL = "cell"  # this blank takes digits only, so `cell_voltages/min` is no cell


class TopicPattern:
    """A blank stands for a level, or for part of one. `+` and `#` keep their MQTT meaning."""

    def __init__(self, text: str, pinned: Mapping[str, str] | None = None) -> None:
        self._pinned = dict(pinned or {})
        self.names = frozenset(BLANK.findall(text))
        _check(text)
        levels = BLANK.sub(lambda blank: self._pinned.get(blank[1], blank[0]), text).split("/")
        self.filter = "/".join("+" if BLANK.search(level) else level for level in levels)
        expression = "/".join(map(_expression, levels))
        self._match = re.compile(expression.replace("/(?:.*)", "(?:/.*)?"), re.DOTALL).fullmatch

    def match(self, topic: str) -> dict[str, str] | None:
        """What stands in the blanks, or None if the topic does not fit."""
        found = self._match(topic)
        return None if found is None else self._pinned | found.groupdict()


def _check(text: str) -> None:
    names, levels = BLANK.findall(text), text.split("/")
    if not text or not text.isprintable():
        raise ValueError(f"{text!r} is no topic: it needs printable characters")
    if not all(map(str.isidentifier, names)) or set("{}") & set(BLANK.sub("", text)):
        raise ValueError(f"in {text!r}, write a blank as a word in braces, such as {{battery}}")
    if len(set(names)) < len(names) or any(level.count("{") > 1 for level in levels):
        raise ValueError(f"in {text!r}, use each blank once, and at most one in a level")
    if "#" in levels[:-1] or any(len(level) > 1 and set("+#") & set(level) for level in levels):
        raise ValueError(f"in {text!r}, + and # must fill a whole level, and # must come last")


def _expression(level: str) -> str:
    if level in ("+", "#"):
        return "[^/]*" if level == "+" else "(?:.*)"
    if (blank := BLANK.search(level)) is None:
        return re.escape(level)
    fits = "[0-9]{1,4}" if blank[1] == CELL else "[^/]+"
    before, after = re.escape(level[: blank.start()]), re.escape(level[blank.end() :])
    return f"{before}(?P<{blank[1]}>{fits}){after}"

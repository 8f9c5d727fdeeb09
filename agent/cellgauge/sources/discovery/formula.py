"""A template that is understood, as plain data that says where a value stands."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from cellgauge.config.field_path import word
from cellgauge.sources.payload import number
from cellgauge.sources.values import PLACEHOLDERS

Path = tuple[str | int, ...]

_ABSENT = object()


@dataclass(frozen=True, slots=True)
class Formula:
    terms: tuple[tuple[Path, float], ...] = ()
    offset: float = 0.0
    only_if: tuple[tuple[Path, str], ...] = ()
    """Values that the payload must have, as where several packs share a topic."""

    def read(self, document: Any, name: str) -> float | None:
        """None if the message says nothing of it, and NaN if it says that it is missing."""
        found = [_follow(path, document) for path, _ in self.terms]
        if _ABSENT in found or any(word(_follow(p, document)) != w for p, w in self.only_if):
            return None
        total = self.offset
        for raw, (_, factor) in zip(found, self.terms, strict=True):
            value = number(raw, name)
            total += math.nan if value in PLACEHOLDERS else factor * value
        return total

    def times(self, factor: float) -> Formula:
        terms = tuple((path, factor * own) for path, own in self.terms)
        return replace(self, terms=terms, offset=factor * self.offset)

    def plus(self, other: Formula) -> Formula:
        return Formula(
            self.terms + other.terms, self.offset + other.offset, self.only_if + other.only_if
        )


@dataclass(frozen=True, slots=True)
class Word:
    """An availability template: a value of the payload, or one of two words that it decides."""

    path: Path = ()
    equals: str | None = None
    """None tests whether the value is true."""
    choices: tuple[str, str] | None = None

    def read(self, document: Any) -> str | None:
        if (value := _follow(self.path, document)) is _ABSENT:
            return None
        if self.choices is None:
            return word(value)
        holds = bool(value) if self.equals is None else word(value) == self.equals
        return self.choices[0] if holds else self.choices[1]


def _follow(path: Path, value: Any) -> Any:
    for step in path:
        is_item = type(value) is list and type(step) is int and 0 <= step < len(value)
        if not is_item and not (type(value) is dict and step in value):
            return _ABSENT
        value = value[step]
    return value

"""Topic filters that never overlap: a broker may send a message once for each that it fits."""

from __future__ import annotations

from collections.abc import Iterable


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover the given ones. Those that overlap are widened into one."""
    apart: list[str] = []
    for candidate in filters:
        while (other := next((f for f in apart if overlap(f, candidate)), None)) is not None:
            apart.remove(other)
            candidate = _cover(candidate, other)
        apart.append(candidate)
    return apart


def overlap(first: str, second: str) -> bool:
    """Whether some topic fits both filters."""
    ours, theirs = first.split("/"), second.split("/")
    for one, other in zip(ours, theirs, strict=False):
        if "#" in (one, other):
            return True
        if one != other and "+" not in (one, other):
            return False
    return ours[len(theirs) :] + theirs[len(ours) :] in ([], ["#"])


def _cover(first: str, second: str) -> str:
    ours, theirs = first.split("/"), second.split("/")
    levels: list[str] = []
    for one, other in zip(ours, theirs, strict=False):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        levels.append(one if one == other else "+")
    return "/".join(levels if len(ours) == len(theirs) else [*levels, "#"])

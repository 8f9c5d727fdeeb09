"""Topic filters that never overlap: a broker may send a message once for each that it fits."""

from __future__ import annotations

from collections.abc import Iterable


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover the given ones. Those that overlap are widened into one."""
    apart: list[str] = []
    topics: list[str] = []  # there may be thousands, and they widen nothing
    for candidate in dict.fromkeys(filters):
        if "+" not in candidate and "#" not in candidate:
            topics.append(candidate)
            continue
        while (other := next((f for f in apart if overlap(f, candidate)), None)) is not None:
            apart.remove(other)
            candidate = _cover(candidate, other)
        apart.append(candidate)
    return apart + [topic for topic in topics if not any(overlap(f, topic) for f in apart)]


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

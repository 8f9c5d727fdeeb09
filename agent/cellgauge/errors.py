"""Their bad data is an InputError. Our own misuse is one of Python's built-in errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(Exception):
    """A file, message, flag or setting that cannot be used. The text names cause and fix."""


class BundleError(InputError):
    """A model bundle that is missing, damaged or not made for this agent."""


class StateError(InputError):
    """Stored state that is damaged, or was written by a newer agent."""


def explain(error: ValidationError) -> str:
    """One clause per fault, each opening with its key, such as `battery[0].series`."""
    clauses = []
    for fault in error.errors(include_url=False):
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        cause = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"]
        cause = cause.removeprefix("Value error, ")
        clauses.append(f"{key.lstrip('.')}: {cause}" if key else cause)
    return "; ".join(clauses)

"""Names from users and devices stay text, in a terminal and in a spreadsheet."""

from collections.abc import Iterable

FORMULA_OPENERS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def safe_cell(value: object) -> object:
    """Text that would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_OPENERS):
        return f"'{value}"
    return value


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few, and how many are left out."""
    listed = list(names)
    shown = ", ".join(listed[:most])
    return f"{shown} {and_more(len(listed) - most)}" if len(listed) > most else shown


def and_more(left_out: int) -> str:
    return f"and {left_out:,} more"

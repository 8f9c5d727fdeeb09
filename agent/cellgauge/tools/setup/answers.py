"""What people type, in lower case. A ValueError says what to type instead."""

import re
from collections.abc import Callable

from cellgauge.tools.setup.proposal import OFFERED_CHEMISTRIES

OTHER_CHEMISTRY = "other"


def chemistry(text: str) -> str:
    text = {"lifepo4": "lfp", "nca": "nmc", "ncm": "nmc", "lead-acid": "lead"}.get(text, text)
    if text not in (*OFFERED_CHEMISTRIES, OTHER_CHEMISTRY):
        raise ValueError(f"Type one of {', '.join(OFFERED_CHEMISTRIES)} or {OTHER_CHEMISTRY}.")
    return text


def count(text: str) -> int:
    if not text.removesuffix("s").isdecimal():
        raise ValueError("Type a whole number, such as 16.")
    return int(text.removesuffix("s"))


def up_to(most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or not 1 <= int(text) <= most:
            raise ValueError(f"Type a number from 1 to {most}.")
        return int(text)

    return read


def number(text: str) -> float:
    """A comma before three digits may mark thousands, so it is refused."""
    if not re.fullmatch(r"\d+(\.\d+|,\d\d?)?", number := re.sub(r" *(ah|v)$", "", text)):
        raise ValueError("Type a number, such as 280 or 3.65.")
    return float(number.replace(",", "."))


def rating(text: str) -> dict[str, float]:
    """The typed capacity or energy, under its key in the config."""
    try:
        if text.endswith("kwh"):
            return {"nominal_kwh": number(text.removesuffix("kwh").strip())}
        return {"nominal_ah": number(text)}
    except ValueError:
        raise ValueError("Type a number, such as 280, or 13.5 kWh.") from None


def yes_or_no(text: str) -> str:
    if text not in ("y", "yes", "n", "no"):
        raise ValueError("Type yes or no.")
    return "yes" if text.startswith("y") else "no"

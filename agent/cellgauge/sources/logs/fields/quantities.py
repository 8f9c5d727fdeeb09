"""What a free name measures, and of what.

`sensor.jk_bms_total_voltage` is a voltage, and its stem is `jk bms`. Names with one stem belong
to one device. A stem keeps the file's own spelling, since `pack` and `bms` may be two devices.
"""

import re
import unicodedata

from cellgauge.sources.logs.fields.headings import UNITS_BY_ROLE, Role
from cellgauge.sources.vocabulary import BATTERY_WORDS, WHOLE, spelt_words, words_of

Stem = tuple[str, ...]

QUANTITY_ROLES = {role.value: role for role in (Role.VOLTAGE, Role.CURRENT, Role.POWER)}
DIRECTIONS = ("charge", "discharge")
_UNSAID = WHOLE.union(
    {"pack", "soc"}, *(UNITS_BY_ROLE[role] for role in QUANTITY_ROLES.values())
) - {"a"}

_DOMAIN = re.compile(r"^(sensor|number|input_number)\.")
_UNIT = re.compile(r"([(\[][\d\s.,x*]*[mkuμ]?[avw][)\]]|[\s_/]a)\s*$", re.IGNORECASE)
_BATTERY_OUTPUT = re.compile(r"(?<=battery)[_ ]output", re.IGNORECASE)


def without_domain(name: str) -> str:
    return _DOMAIN.sub("", name)


def quantity_of(name: str) -> Role | None:
    """The last one that it names: `power_supply_current` is a current."""
    return next(filter(None, map(QUANTITY_ROLES.get, reversed(words_of(name)))), None)


def stem_of(name: str) -> Stem:
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", without_domain(name)))
    stem: list[str] = []
    for spelt in spelt_words(_BATTERY_OUTPUT.sub("", bare)):
        rest = [word for word in words_of(spelt) if word not in QUANTITY_ROLES.keys() | _UNSAID]
        if spelt not in _UNSAID:
            stem += [spelt] if len(rest) == len(words_of(spelt)) else rest
    is_both_ways = {*DIRECTIONS} <= {*words_of(bare)}
    return without(tuple(stem), *DIRECTIONS) if is_both_ways else tuple(stem)


def without(stem: Stem, *meanings: str) -> Stem:
    return tuple(spelt for spelt in stem if " ".join(words_of(spelt)) not in meanings)


def without_battery(stem: Stem) -> Stem:
    """A `bms` or a `bank` stays, as it tells one device from another."""
    return tuple(spelt for spelt in stem if spelt not in BATTERY_WORDS)

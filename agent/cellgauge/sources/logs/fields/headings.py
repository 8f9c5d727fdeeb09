"""A heading is a name and perhaps a unit. Case, spaces and punctuation do not count."""

import re
import unicodedata
from enum import StrEnum
from functools import lru_cache

from cellgauge.units import DAY_S


class Role(StrEnum):
    """What a column is for."""

    TIME = "time"
    STEP_TIME = "step time"  # starts again at each step
    WALL_CLOCK = "wall clock"
    VOLTAGE = "voltage"
    CURRENT = "current"
    DISCHARGE = "discharge"  # where the current is only that of the charge
    POWER = "power"  # what a column in the place of the current may hold
    CHARGE_MOVED = "charge moved"  # since the row before
    TEMPERATURE = "temperature"
    SOC = "soc"
    CELL_VOLTAGES = "cell voltages"
    LOWEST_CELL = "lowest cell"
    HIGHEST_CELL = "highest cell"
    STATE = "state"
    CHARGE_COUNTER = "charge counter"
    DISCHARGE_COUNTER = "discharge counter"
    BATTERY = "battery"


FLOWS = (Role.CURRENT, Role.DISCHARGE)
EXTREME_CELLS = (Role.LOWEST_CELL, Role.HIGHEST_CELL)


def _spellings(**units: str) -> dict[str, str]:
    return {word: unit for unit, words in units.items() for word in words.split()}


_TIME = _spellings(
    s="s sec secs second seconds hms hhmmss hhmmssms hmins hminsms hmsms dhms hoursinhhmmssxxx",
    ms="ms msec millis millisecond milliseconds",
    us="us microsecond microseconds",
    ns="ns nanosecond nanoseconds",
    min="m min mins minute minutes",
    h="h hr hrs hour hours decimalhours",
    d="d day days",
)
_VOLTAGE = _spellings(V="v volt volts", mV="mv mvolts millivolt millivolts", uV="uv")
_CURRENT = _spellings(
    A="a amp amps ampere amperes", mA="ma mamps milliamps milliampere", uA="ua uamps"
)
_CHARGE = _spellings(Ah="ah ahr amperehour", mAh="mah mahr", uAh="uah")

UNITS_BY_ROLE: dict[Role, dict[str, str]] = {
    Role.TIME: _TIME,
    Role.STEP_TIME: _TIME,
    Role.WALL_CLOCK: _TIME,
    Role.VOLTAGE: _VOLTAGE,
    Role.CELL_VOLTAGES: _VOLTAGE,
    Role.LOWEST_CELL: _VOLTAGE,
    Role.HIGHEST_CELL: _VOLTAGE,
    Role.CURRENT: _CURRENT,
    Role.DISCHARGE: _CURRENT,
    Role.POWER: _spellings(W="w watt watts", kW="kw", mW="mw"),
    Role.TEMPERATURE: _spellings(
        C="c oc degc celsius degreecelsius", K="k kelvin", F="f degf fahrenheit"
    ),
    Role.SOC: _spellings(pct="pct percent"),
    Role.CHARGE_MOVED: _CHARGE,
    Role.CHARGE_COUNTER: _CHARGE,
    Role.DISCHARGE_COUNTER: _CHARGE,
    Role.STATE: {"1": ""},  # Battery Data Format gives a plain number the unit 1
    Role.BATTERY: {},
}

# Factors to seconds, volts, amperes, ampere-hours and watts.
SCALES = {
    "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY_S,
    "mV": 1e-3, "uV": 1e-6, "mA": 1e-3, "uA": 1e-6, "mAh": 1e-3, "uAh": 1e-6,
    "kW": 1e3, "mW": 1e-3,
}  # fmt: skip

# A micro sign is often garbled by a change of code page. Dropping it would turn uA into A.
_MICRO = re.compile(r"\u03bc|(?<=[(\[/])\s*[^\x00-\x3e\x40-\x7f]+(?=[av]h?\b)")
_IGNORED = re.compile(r"[^a-z0-9|\u4e00-\u9fff]")
_FACTOR = re.compile(r"[(\[]\s*[x*\xd7]?\s*(\d{1,6}(?:[.,]\d{1,9})?)([^\d)\]]+)[)\]]\s*$")


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """`Test_Time (s)` and `test time/s` both give `testtimes`."""
    return _IGNORED.sub("", _MICRO.sub("u", unicodedata.normalize("NFKC", heading).casefold()))


def units_of(role: Role) -> dict[str, str]:
    """Those of a column that is known to hold this role. A current may be given as a power."""
    return UNITS_BY_ROLE[role] | UNITS_BY_ROLE[Role.POWER] if role in FLOWS else UNITS_BY_ROLE[role]


def unit_at_end(heading: str, role: Role) -> str:
    """The unit with which any heading ends, as in `Ubat [mV]`; "" if it has none."""
    words = re.split(r"(?=[\s_(\[/])", unicodedata.normalize("NFKC", heading).strip())
    endings = (key("".join(words[start:])) for start in range(1, len(words)))
    return next(filter(None, map(units_of(role).get, endings)), "")


def factor_in(heading: str, role: Role) -> tuple[float, str] | None:
    """The factor and the unit of a heading such as `Current (10 mA)` or `Ubat [0.1V]`."""
    if not (match := _FACTOR.search(heading)) or key(match[2]) not in units_of(role):
        return None
    return float(match[1].replace(",", ".")) or 1.0, units_of(role)[key(match[2])]

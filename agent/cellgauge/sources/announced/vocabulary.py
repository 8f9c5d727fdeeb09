"""The words of sensors' and metrics' names."""

import re
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SYNONYMS = {
    "voltage": "voltages volt volts vol v u vdc spannung tension spanning",
    "current": "currents curr cur amp amps amperage ampere amperes i idc strom courant stroom",
    "temperature": "temperatures temp temps temperatur t ntc",
    "battery": "batteries batt bat batterie akku pack packs bms bank rack stack bess",
    "battery voltage": "vbat vbatt ubat vpack",
    "battery current": "ibat ibatt ipack",
    "cell": "cells zell zelle",
    "cell voltage": "vcell",
    "charge": "charging chg lade",
    "discharge": "discharging dischg dchg dsg entlade",
    "min": "minimum lowest low",
    "max": "maximum highest high",
    "average": "avg mean",
    "soc": "ladezustand",
    "total": "gesamt",
    "percent": "percentage pct",
}
_MEANS = {word: means.split() for means, words in _SYNONYMS.items() for word in words.split()}

FILLERS = _set(
    "actual data dc electrical inputs instant main meas measured measurement measurements net now "
    "of present probe real sensor sensors shunt status sum system telemetry terminal the thermal "
    "total value"
)
SOC = _set("soc capacity charge level percent remaining")

SOLAR = _set("mppt panel pv scc solar yield")
MAINS = _set("ac apparent frequency grid l mains pf phase plug reactive rms socket utility")
PERSONAL = _set(
    "android iphone ipad kiosk laptop macbook notebook phone pixel ringer screen "
    "smartphone steps tablet"
)
_OTHER_CIRCUITS = _set(
    "alternator aux auxiliary bus charger dcdc fan generator heater input line link load "
    "midpoint motor output supply usb"
)
_OTHER_PARTS = _set(
    "air ambient balance balancer balancing board chip coolant cpu env environment esp fet "
    "heatsink internal mcu mos mosfet outside pcb room sink tube"
)
_SETTINGS = _set(
    "absorption alarm allowed boost bulk calibration cut cutoff design equalization float full "
    "limit limitation nominal offset over protection rated recovery request requested set "
    "setpoint setting settings target threshold trigger under warning"
)
_DERIVED = _set(
    "count delta deviation diff difference health id index median no number peak resistance "
    "ripple soh spread today"
)
FOREIGN = SOLAR | MAINS | _OTHER_CIRCUITS | _OTHER_PARTS | _SETTINGS | _DERIVED
"""A name with one of these is no reading of the battery."""

_MIXED_CASE = re.compile(r"So[CH]|(?<![a-z])m[VA](?![a-z])")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_RUN_TOGETHER = re.compile(r"(?:voltage|current|temperature)s?|temperatur|spannung|strom")
_PHRASES = {
    "state of charge": "soc",
    "power factor": "pf",
    "dis charge": "discharge charge",
    "battery output": "battery",
    "dc dc": "dcdc",
    "milli volt": "mv",
    "deg c": "degc",
}


@lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """`Pack01/CellVolts_3` gives battery, 1, cell, voltage, 3."""
    text = _HUMP.sub(" ", _MIXED_CASE.sub(lambda found: f" {found[0].lower()} ", name)).lower()
    text = " ".join(re.findall(r"[^\W\d_]+|[0-9]{1,9}", _RUN_TOGETHER.sub(r" \g<0> ", text)))
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b{phrase}\b", word, text)
    words: list[str] = []
    for word in text.split():
        words += [str(int(word))] if word.isdecimal() else _MEANS.get(word, [word])
    return tuple(words)

"""The words in the names of signals: a log's headings, announced sensors and Sparkplug metrics."""

import re
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


BATTERY_WORDS = _set("battery batteries batt bat batterie akku")
_SYNONYMS = {
    "voltage": "voltages volt volts vol v u vdc spannung spanning tension tensione tensao voltaje "
    "napiecie napeti",
    "current": "currents curr cur amp amps amperage ampere amperes i idc strom stromstarke stroom "
    "courant intensite corrente corriente prad proud",
    "power": "watts leistung vermogen puissance potencia potenza",
    "temperature": "temperatures temp temps temperatur t ntc",
    "battery": " ".join([*BATTERY_WORDS, "pack packs bms bank rack stack bess"]),
    "battery voltage": "vbat vbatt ubat ubatt vbattery vpack upack",
    "battery current": "ibat ibatt ibattery ipack",
    "cell": "cells zell zelle",
    "cell voltage": "vcell",
    "charge": "charging chg lade laad carga carica",
    "discharge": "discharging dischg dchg dsg entlade ontlaad decharge descarga scarica",
    "min": "minimum lowest low",
    "max": "maximum highest high",
    "average": "avg mean",
    "soc": "ladezustand",
    "total": "gesamt",
    "percent": "percentage pct",
}
_MEANINGS = {word: means.split() for means, words in _SYNONYMS.items() for word in words.split()}

WHOLE = _set("dc terminal total")
FILLERS = WHOLE | _set(
    "actual data electrical inputs instant main meas measured measurement measurements net now "
    "of present probe real sensor sensors shunt status sum system telemetry the thermal value"
)
SOC_WORDS = _set("soc capacity charge level percent remaining")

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
_STATUS_CODES = _set(
    "alarms bitmask bits code codes error errors event events fault faults flag flags mask "
    "protections warnings"
)
FOREIGN = SOLAR | MAINS | _OTHER_CIRCUITS | _OTHER_PARTS | _SETTINGS | _DERIVED | _STATUS_CODES
"""A name with one of these is no reading of the battery."""

# These judge the name of a device, which may also tell a room or a make.
OTHER_EQUIPMENT = SOLAR | MAINS | _OTHER_CIRCUITS | _set("inverter meter")
NO_BATTERY = _SETTINGS | _set(
    "aux auxiliary average balance balancer balancing bluesolar cell charge charger discharge "
    "epever max min mppt rover smartsolar starter tracer"
)
"""Not even beside the word `battery`, as in `solar_charger_battery_current`."""
SECOND_HAND = _set("inverter multiplus quattro system vebus")
"""These see only their own share of the battery's current, or pass on another's reading."""
_BATTERY_DEVICE = re.compile(r"batt|bateri|bms|shunt|bmv|akku|^accu$|lifepo|^lfp|lithium")

_MIXED_CASE = re.compile(r"So[CH]|(?<![a-z])m[VA](?![a-z])")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_RUN_TOGETHER = re.compile(
    r"(?:voltage|current|temperature)s?|temperatur|spannung|spanning|strom(?:starke)?|stroom"
    r"|leistung|vermogen|(?<=[a-z])(?:volts?|power)(?![a-z])|(?<=batterie)(?:ent)?lade(?!zustand)"
)
_PHRASES = {
    "state of charge": "soc",
    "power factor": "pf",
    "dis charge": "discharge charge",
    "battery output": "battery",
    "dc dc": "dcdc",
    "milli volt": "mv",
    "amp hours?": "ah",
    "deg c": "degc",
}


@lru_cache(maxsize=4096)
def spelt_words(name: str) -> tuple[str, ...]:
    """`Pack01/CellVolts_3` gives pack01, cell, volts, 3."""
    text = _HUMP.sub(" ", _MIXED_CASE.sub(lambda found: f" {found[0].lower()} ", name)).lower()
    return tuple(re.findall(r"[^\W_]+", _RUN_TOGETHER.sub(r" \g<0> ", text)))


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """`Pack01/CellVolts_3` gives battery, 1, cell, voltage, 3."""
    text = " ".join(re.findall(r"[^\W\d_]+|[0-9]{1,9}", " ".join(spelt_words(name))))
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b{phrase}\b", word, text)
    words: list[str] = []
    for word in text.split():
        words += [str(int(word))] if word.isdecimal() else _MEANINGS.get(word, [word])
    return tuple(words)


def names_a_battery(name: str) -> bool:
    """Whether a device's name says that it is a battery, or a battery's monitor."""
    return any(map(_BATTERY_DEVICE.search, words_of(name)))

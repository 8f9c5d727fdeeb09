"""One `[[source]]` table: how some equipment's messages map to samples."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cellgauge.config.base import Section
from cellgauge.config.field_path import FieldPath
from cellgauge.config.source_parts import (
    CellQuantity,
    Keepalive,
    Paths,
    Quantity,
    Status,
    Time,
    TopicText,
    listed,
)
from cellgauge.config.topic_pattern import BLANK, CELL, TopicPattern
from cellgauge.samples import EXTREMES

PRESETS = Path(__file__).with_name("presets")

ANNOUNCED = {"home-assistant": ("name", "identifier"), "sparkplug": ("group", "node", "device")}
"""The formats in which equipment says what it measures, and the blanks that they have for an id."""
QUANTITIES = ("voltage_v", "current_a", "temperature_c", "soc_pct", "cell_voltages_v", *EXTREMES)
_TOKEN_KEYS = re.compile("idTag|idToken|evcc_id")
_COMMON_KEYS = {"preset", "format", "topic", "battery", "match", "current_sign"}
_KEYS = {
    "native": {*_COMMON_KEYS, "where"},
    "home-assistant": {*_COMMON_KEYS, *QUANTITIES, "device", "max_age_s", "on_change"},
    "sparkplug": {*_COMMON_KEYS, *QUANTITIES, "device", "where", "rebirth"},
}


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def _sign_in_words(value: Any) -> Any:
    if type(value) in (int, float):
        return {1: "charge-positive", -1: "discharge-positive"}.get(value, value)
    return value


class SourceConfig(Section):
    """A preset with overrides, or a whole mapping."""

    preset: str | None = None
    """A ready-made source. Other keys override it, and `false` removes one of its tables."""
    format: Literal["mapped", "native", "home-assistant", "sparkplug"] = "mapped"
    """Set by a preset."""
    topic: TopicText
    """`{name}` is a blank; `+` and `#` work as in MQTT. A preset has one."""
    where: dict[str, str | int] = Field(default_factory=dict)
    """Fixed values for blanks."""
    battery: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(
        ("{battery}",), min_length=1
    )
    """The id. A blank is the topic's, or a path. Of a list, the first that can be filled."""
    match: str = "*"
    """Only ids that fit are read."""
    current_sign: Annotated[
        Literal["charge-positive", "discharge-positive"], BeforeValidator(_sign_in_words)
    ] = "charge-positive"
    """Of the equipment, also written `1` or `-1`."""
    records: Paths = ()
    """Path of a list of samples. Other paths then start at each."""
    time: Time | None = None
    """A path or a table; else the time of arrival."""

    voltage_v: Quantity | None = None
    current_a: Quantity | None = None
    temperature_c: Quantity | None = None
    soc_pct: Quantity | None = None
    cell_voltages_v: CellQuantity | None = None
    cell_min_v: Quantity | None = None
    cell_max_v: Quantity | None = None
    """A path or a table. A mapping needs the first two."""

    max_age_s: float = Field(30, gt=0)
    """How long a value may be joined with others."""
    on_change: bool = False
    """Values come only when they change, and hold while the equipment is alive."""
    heartbeat: TopicText | None = None
    """A topic, below `topic`, that shows it alive."""
    status: Status | None = None
    """Its last will."""
    keepalive: Keepalive | None = None
    """A request without which it stops publishing."""
    transactions: Literal["ocpp-1.6", "ocpp-2.0.1", "everest"] | None = None
    """How a charger tells of vehicles."""
    identify: Literal["connector", "vehicle"] = "connector"
    """What a charger's batteries are, though `battery` and `match` name the connector."""
    device: str | None = Field(None, min_length=1)
    """Only announced devices whose name fits."""
    rebirth: bool = False
    """A Sparkplug node may be asked to announce itself again."""

    @property
    def sign(self) -> int:
        return 1 if self.current_sign == "charge-positive" else -1

    @property
    def readings(self) -> dict[str, Quantity]:
        return {name: value for name, value in self if isinstance(value, Quantity)}

    def pattern(self, below: str | None = None) -> TopicPattern:
        pinned = {name: str(value) for name, value in self.where.items()}
        return TopicPattern(f"{self.topic}/{below}" if below else self.topic, pinned)

    def patterns(self, reading: Quantity) -> list[TopicPattern]:
        return [self.pattern(below) for below in reading.topic] or [self.pattern()]

    @model_validator(mode="before")
    @classmethod
    def _on_top_of_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") is None:
            return given
        if (name := given["preset"]) not in preset_names():
            raise ValueError(f"preset {name!r} is unknown: choose from {', '.join(preset_names())}")
        merged = tomllib.loads((PRESETS / f"{name}.toml").read_text(encoding="utf-8"))
        for key, value in given.items():
            if isinstance(base := merged.get(key), dict) and isinstance(value, dict):
                value = base | value
            if merged.get("format") in tuple(ANNOUNCED) and key in QUANTITIES:
                value = {"name": value or ""} if value is False or type(value) is str else value
            # TOML has no null, so `false` takes one of the preset's tables away.
            merged[key] = None if value is False and key not in ("on_change", "rebirth") else value
        return merged

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        allowed = _KEYS.get(self.format, type(self).model_fields.keys() - {"device", "rebirth"})
        if unused := [k for k, v in self if k not in allowed and v != _default(k)]:
            raise ValueError(f"{unused[0]} has no meaning for the {self.format} payload")
        if self.format == "mapped" and (self.voltage_v is None or self.current_a is None):
            raise ValueError("give a preset, or say where voltage_v and current_a stand")
        for name, value in self.where.items():
            if not str(value).isprintable() or set("/+#{}") & set(str(value)):
                raise ValueError(f"where.{name} must be one level of a topic, without + or #")
        for template in self.battery:
            if not template or set("/+#{}") & set(BLANK.sub("", template)):
                raise ValueError(f"battery = {template!r} must be one level of a topic")
        if self.format in ANNOUNCED:
            self._check_announced()
        else:
            self._check_blanks()
        if self.identify == "vehicle":
            self._check_vehicles()
        return self

    def _check_vehicles(self) -> None:
        if self.transactions is None:
            raise ValueError("identify needs a charger's preset: ocpp-1.6, ocpp-2.0.1 or everest")
        if _TOKEN_KEYS.search("".join(self.battery)):
            raise ValueError("battery would publish a token: with identify, it names the connector")
        if cells := [key for key in self.readings if key.startswith("cell")]:
            raise ValueError(f"{cells[0]} cannot be read with identify")
        if self.on_change or self.readings["voltage_v"].topic != self.readings["current_a"].topic:
            raise ValueError("identify needs the voltage and the current in every message")

    def _check_announced(self) -> None:
        if set("+#{}") & set(self.topic) or self.topic.endswith("/"):
            raise ValueError("topic is a prefix here: give it without blanks, + or # or a last /")
        if unused := set(self.where) - {"group", "node"}:
            raise ValueError(f"where.{min(unused)} cannot be fixed: only group and node can")
        blanks = ANNOUNCED[self.format]
        if unknown := set(BLANK.findall("".join(self.battery))) - set(blanks):
            raise ValueError(f"battery cannot hold {{{min(unknown)}}}: choose from {blanks}")
        for key, reading in self.readings.items():
            if reading.topic or reading.path != ("",) or reading.unit or reading.exponent:
                raise ValueError(f'{key} is chosen by its name here, as in {key} = "Pack 1"')
            if reading.minus and (key != "current_a" or not reading.name):
                raise ValueError("minus goes with the name of a charge current, in current_a")
            if reading.name == "" and key in ("voltage_v", "current_a"):
                raise ValueError(f"{key} cannot be left out")

    def _check_blanks(self) -> None:
        if named := [key for key, reading in self.readings.items() if reading.name is not None]:
            raise ValueError(f"{named[0]}.name has no meaning in a mapping: give topic or path")
        if CELL in self.where:
            raise ValueError(f"where.{CELL} cannot be fixed: it stands for every cell's number")
        others = [self.heartbeat, self.status.topic if self.status else None]
        others.append(self.keepalive.announced_on if self.keepalive else None)
        patterns = [p for reading in self.readings.values() for p in self.patterns(reading)]
        known = {name for p in patterns + [self.pattern(b) for b in others] for name in p.names}
        needed = TopicPattern(self.keepalive.topic).names if self.keepalive else frozenset()
        if unused := set(self.where) - known - needed:
            raise ValueError(f"where.{min(unused)} is no blank of any topic")
        if unknown := needed - known - set(self.where):
            raise ValueError(f"keepalive.topic needs a value for where.{min(unknown)}")
        if self.keepalive and set("+#") & set(self.keepalive.topic):
            raise ValueError("keepalive.topic is published to, so it cannot hold + or #")
        for template in self.battery:
            for name in BLANK.findall(template):
                FieldPath(name)
                if name == CELL or (name not in known and self._payload_lacks(name)):
                    raise ValueError(
                        f"battery = {template!r} needs {{{name}}} in the topic: "
                        'put it there, or give the id itself, as in battery = "house"'
                    )

    def _payload_lacks(self, name: str) -> bool:
        """Whether a blank of the id cannot be meant as a path in the payload."""
        bare = self.voltage_v is None or self.voltage_v.path == ("",)
        return bare or (self.preset is not None and name in _preset_blanks(self.preset))


def _default(key: str) -> Any:
    return SourceConfig.model_fields[key].get_default(call_default_factory=True)


def _preset_blanks(preset: str) -> list[str]:
    return BLANK.findall(tomllib.loads((PRESETS / f"{preset}.toml").read_text("utf-8"))["topic"])

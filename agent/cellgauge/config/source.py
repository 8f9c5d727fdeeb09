"""One `[[source]]` table: how some equipment's messages map to samples."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cellgauge.config.base import Section
from cellgauge.config.field_path import FieldPath
from cellgauge.config.topic_pattern import BLANK, CELL, TopicPattern

PRESETS = Path(__file__).with_name("presets")
TIME_FORMATS = ("auto", "s", "ms", "us", "ns", "iso")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def _path(text: str) -> str:
    FieldPath(text)
    return text


def _topic(text: str) -> str:
    TopicPattern(text)
    return text


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _sign_in_words(value: Any) -> Any:
    if type(value) in (int, float):
        return {1: "charge-positive", -1: "discharge-positive"}.get(value, value)
    return value


PathText = Annotated[str, AfterValidator(_path)]
TopicText = Annotated[str, AfterValidator(_topic)]
Paths = Annotated[tuple[PathText, ...], BeforeValidator(_listed)]
Topics = Annotated[tuple[TopicText, ...], BeforeValidator(_listed)]


class _Located(Section):
    """A table that may be written as its path alone."""

    path: Paths = Field(("",), min_length=1)
    """Of several, the first that leads to a value."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | list) else given


class Quantity(_Located):
    """Where one quantity stands, and how it becomes V, A, degC or %."""

    topic: Topics = ()
    """Below the source's topic. Without it, the source's topic itself."""
    scale: float = 1.0
    offset: float = 0.0
    minus: PathText | None = None
    """A second value to subtract, where the two directions of current are reported apart."""
    unit: PathText | None = None
    """A key beside the value that names its unit."""
    exponent: PathText | None = None
    """A key beside the value that holds a power of ten."""
    max_age_s: float | None = Field(None, gt=0)


class CellQuantity(Quantity):
    """A list of all cells, or one cell per topic with `{cell}` for its number."""

    first_cell: int = Field(1, ge=0, le=1)


class Time(_Located):
    format: str = "auto"
    timezone: str | None = None
    """For text that carries no offset. Without it, UTC."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.format not in TIME_FORMATS and "%" not in self.format:
            raise ValueError(f"format must be a strptime layout or one of {TIME_FORMATS}")
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"timezone {self.timezone!r} is no name like Europe/Oslo") from None
        return self


class Status(_Located):
    """The topic of the equipment's last will."""

    topic: TopicText
    offline: str = "offline"


class Keepalive(Section):
    """A request without which the equipment stops publishing."""

    topic: TopicText
    """A whole topic. Its blanks are filled from `where`, or from the topics that arrive."""
    first_payload: str = ""
    """Sent at the start and after a silence, when every value is needed afresh."""
    payload: str = ""
    every_s: float = Field(30, ge=1)
    announced_on: TopicText | None = None
    """Below the source's topic: a message that reveals the blanks before any reading does."""


class SourceConfig(Section):
    """A preset with overrides, or a whole mapping."""

    preset: str | None = None
    format: Literal["mapped", "native"] = "mapped"
    topic: TopicText
    where: dict[str, str | int] = Field(default_factory=dict)
    """Fixed values for blanks in the topics."""
    battery: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        ("{battery}",), min_length=1
    )
    """The id. A blank is one of the topic's, or a path. Of several, the first that is complete."""
    match: str = "*"
    """The source applies only to ids that fit."""
    current_sign: Annotated[
        Literal["charge-positive", "discharge-positive"], BeforeValidator(_sign_in_words)
    ] = "charge-positive"
    """Which way the equipment's current is positive."""

    records: Paths = ()
    """A list with one sample in each item. Other paths then start at the item."""
    time: Time | None = None
    voltage_v: Quantity | None = None
    current_a: Quantity | None = None
    temperature_c: Quantity | None = None
    soc_pct: Quantity | None = None
    cell_voltages_v: CellQuantity | None = None
    cell_min_v: Quantity | None = None
    cell_max_v: Quantity | None = None
    """The lowest and highest cell serve until the equipment sends `cell_voltages_v`."""

    max_age_s: float = Field(30, gt=0)
    on_change: bool = False
    """Values are sent only when they change, so they hold while the equipment is alive."""
    heartbeat: TopicText | None = None
    status: Status | None = None
    keepalive: Keepalive | None = None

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
            # TOML has no null, so `false` takes one of the preset's tables away.
            merged[key] = None if value is False and key != "on_change" else value
        return merged

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.format == "native":
            allowed = {"preset", "format", "topic", "where", "battery", "match", "current_sign"}
            if unused := [k for k, v in self if k not in allowed and v != _default(k)]:
                raise ValueError(f"{unused[0]} has no meaning for the native payload")
        elif self.voltage_v is None or self.current_a is None:
            raise ValueError("give a preset, or say where voltage_v and current_a stand")
        self._check_blanks()
        return self

    def _check_blanks(self) -> None:
        if CELL in self.where:
            raise ValueError(f"where.{CELL} cannot be fixed: it stands for every cell's number")
        for name, value in self.where.items():
            if not str(value).isprintable() or set("/+#{}") & set(str(value)):
                raise ValueError(f"where.{name} must be one level of a topic, without + or #")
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
            if not template or set("/+#{}") & set(BLANK.sub("", template)):
                raise ValueError(f"battery = {template!r} must be one level of a topic")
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
    return SourceConfig.model_fields[key].default


def _preset_blanks(preset: str) -> list[str]:
    return BLANK.findall(tomllib.loads((PRESETS / f"{preset}.toml").read_text("utf-8"))["topic"])

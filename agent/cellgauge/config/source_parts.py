"""The tables within a `[[source]]`."""

from __future__ import annotations

from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cellgauge.config.base import Section
from cellgauge.config.field_path import FieldPath
from cellgauge.config.topic_pattern import TopicPattern

TIME_FORMATS = ("auto", "s", "ms", "us", "ns", "iso")


def _path(text: str) -> str:
    FieldPath(text)
    return text


def _topic(text: str) -> str:
    TopicPattern(text)
    return text


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


PathText = Annotated[str, AfterValidator(_path)]
TopicText = Annotated[str, AfterValidator(_topic)]
Paths = Annotated[tuple[PathText, ...], BeforeValidator(listed)]
Topics = Annotated[tuple[TopicText, ...], BeforeValidator(listed)]


class _Located(Section):
    """A table that may be written as its path alone."""

    path: Paths = Field(("",), min_length=1)
    """Else the whole payload. Of a list, the first found."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | list) else given


class Quantity(_Located):
    """Where one quantity stands, and how it becomes V, A, degC or %."""

    name: str | None = None
    """Of an announced sensor or metric, in place of topic and path."""
    topic: Topics = ()
    """Below the source's; may be a list."""

    scale: float = 1.0
    offset: float = 0.0
    """Multiplied, then added."""

    minus: str | None = None
    """Path of a value to subtract."""

    unit: PathText | None = None
    exponent: PathText | None = None
    """Keys beside the value, with its unit and a power of ten."""

    max_age_s: float | None = Field(None, gt=0)
    """In place of the source's."""

    @model_validator(mode="after")
    def _minus_is_like_the_value(self) -> Self:
        if self.name is None and self.minus is not None:
            FieldPath(self.minus)
        return self


class CellQuantity(Quantity):
    """A list of all cells, or one cell per topic with `{cell}` for its number."""

    first_cell: int = Field(1, ge=0, le=1)
    """Where `{cell}` in a topic starts counting."""


class Time(_Located):
    format: str = "auto"
    """`s`, `ms`, `us`, `ns`, `iso` or a `strptime` layout. Name the unit of a clock that counts
    from boot."""
    timezone: str | None = None
    """For text with no offset; else UTC."""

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
    """Below the source's, and the value that means offline."""


class Keepalive(Section):
    """A request without which the equipment stops publishing."""

    topic: TopicText
    """In full; blanks come from `where` or from arriving topics."""

    first_payload: str = ""
    payload: str = ""
    every_s: float = Field(30, ge=1)
    """The first is sent at the start and after a silence, the second in between."""

    announced_on: TopicText | None = None
    """A topic, below the source's, that reveals the blanks."""

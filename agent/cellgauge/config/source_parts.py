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
    """Of several, the first that leads to a value."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | list) else given


class Quantity(_Located):
    """Where one quantity stands, and how it becomes V, A, degC or %."""

    name: str | None = None
    """Of a sensor or a metric that the equipment announces, in place of topic and path."""
    topic: Topics = ()
    """Below the source's topic. Without it, the source's topic itself."""
    scale: float = 1.0
    offset: float = 0.0
    minus: str | None = None
    """A second value to subtract, where the two directions of current are reported apart."""
    unit: PathText | None = None
    """A key beside the value that names its unit."""
    exponent: PathText | None = None
    """A key beside the value that holds a power of ten."""
    max_age_s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _minus_is_like_the_value(self) -> Self:
        if self.name is None and self.minus is not None:
            FieldPath(self.minus)
        return self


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

"""The fields that all results share."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

SCHEMA = 1


class Part(BaseModel):
    """A piece of a result. It cannot hold NaN or infinity: what is not known is null."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        defer_build=True,
        json_schema_serialization_defaults_required=True,
        serialize_by_alias=True,
        validate_by_name=True,
    )


class Result(Part):
    """Every result has these."""

    schema_version: int = Field(default=SCHEMA, alias="schema")
    """It is 1."""

    kind: str
    gateway: str = ""
    battery: str = ""
    """As in the topic."""

    seq: int = 0
    """Rises by one per battery, from any start. Drop a result whose `seq` you have seen."""
    time_s: float
    """Of the last sample that it rests on."""


class Estimate(Result):
    """`capacity`, `grade` and `trajectory` can be `unknown`. Their values are then null."""

    status: Literal["ok", "unknown"]
    """Whether there is an estimate."""
    reason: str | None = None
    """Why it is unknown and what to do, or a caveat."""
    method: str | None = None
    """Those that contributed, joined by `+`."""
    model: str | None = None
    """`<profile>@<version>`, where a bundle contributed."""

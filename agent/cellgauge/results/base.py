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
        use_attribute_docstrings=True,
        validate_by_name=True,
    )


class Result(Part):
    """One message to the backend. The monitor fills in `gateway`, `battery` and `seq`."""

    schema_version: int = Field(default=SCHEMA, alias="schema")
    kind: str
    gateway: str = ""
    battery: str = ""
    seq: int = 0
    """Rises by one per battery, so that a backend can drop repeats and see gaps."""
    time_s: float
    """Time of the last sample that the result rests on."""


class Estimate(Result):
    """A result that can be `unknown`. Its values are then null and `reason` says what to do."""

    status: Literal["ok", "unknown"]
    reason: str | None = None
    method: str | None = None
    """The methods that contributed, joined by `+`."""
    model: str | None = None
    """Profile and version of the bundle, where one contributed."""

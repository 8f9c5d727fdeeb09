"""`[service]`, `[storage]` and `[metrics]`."""

from typing import Literal

from pydantic import Field

from cellgauge.config.base import Section
from cellgauge.config.broker import LOOPBACK


class ServiceConfig(Section):
    format: Literal["json", "msgpack"] = "json"
    """Of results."""
    silence_s: float = Field(1200, gt=0)
    """A battery silent this long, while connected, has ended its stream and any charge."""
    no_data_s: float = Field(120, gt=0)
    """With no sample for this long, the status says `no_data`."""
    status_interval_s: float = Field(30, ge=0.1)
    """A new fault or battery is reported sooner."""
    max_batteries: int = Field(20_000, ge=1)
    """Further ones are refused and counted."""


class StorageConfig(Section):
    commit_interval_s: float = Field(20, ge=0, le=60)
    """The longest that a sample waits to become durable, up to 60. Results never wait."""

    samples_mb: float = Field(200, ge=0.1, le=1e6)
    results_mb: float = Field(200, ge=0.1, le=1e6)
    """The newest are kept up to this size. The second bounds unsent results too."""


class MetricsConfig(Section):
    host: str = LOOPBACK
    port: int = Field(9464, ge=1, le=65535)
    """There is no authentication, so keep to a network that you trust."""

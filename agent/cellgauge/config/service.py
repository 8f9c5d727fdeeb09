"""`[service]`, `[storage]` and `[metrics]`."""

from typing import Literal

from pydantic import Field

from cellgauge.config.base import Section
from cellgauge.config.broker import LOOPBACK


class ServiceConfig(Section):
    format: Literal["json", "msgpack"] = "json"
    silence_s: float = Field(1200, gt=0)
    no_data_s: float = Field(120, gt=0)
    status_interval_s: float = Field(30, ge=0.1)
    max_batteries: int = Field(20_000, ge=1)


class StorageConfig(Section):
    commit_interval_s: float = Field(5, ge=0, le=60)
    samples_mb: float = Field(200, ge=0.1, le=1e6)
    results_mb: float = Field(200, ge=0.1, le=1e6)


class MetricsConfig(Section):
    host: str = LOOPBACK
    port: int = Field(9464, ge=1, le=65535)

"""The gateway's retained status message."""

from typing import Literal

from pydantic import Field, JsonValue

from cellgauge.results.base import SCHEMA, Part


class Problem(Part):
    """Something wrong with the gateway right now.

    The codes are `no_data`, `broker_unreachable`, `results_broker_unreachable`,
    `subscription_refused`, `results_refused`, `result_too_large`, `publish_refused`,
    `status_shortened`, `no_retain`, `no_qos_1`, `short_session`, `storage_failing`,
    `state_set_aside`, `too_many_batteries`, `vehicle_key_set_aside`, and a source's own, such as
    `sensor_ambiguous` or `no_birth`.
    """

    code: str
    message: str
    """Its name, such as `no_data`; and in words, what is wrong."""


class Gap(Part):
    """Samples of one battery that never came after the agent had been away."""

    battery: str
    from_s: float
    to_s: float
    """Whose, and when."""


class BrokerTerms(Part):
    """What a broker granted when the agent last connected."""

    protocol: Literal["5", "3.1.1"]
    qos: int = 1
    retain: bool = True
    keepalive_s: int
    """As granted."""

    max_packet_bytes: int | None = None
    session_expiry_s: int | None = None
    """Null where the broker does not say."""


class Status(Part):
    """Retained, and always JSON. The last will has only the first four fields."""

    schema_version: int = Field(default=SCHEMA, alias="schema")
    """It is 1."""
    state: Literal["online", "offline"]
    """Whether the agent is subscribed and ready."""

    gateway: str
    version: str
    """Its name, and cellgauge's release."""

    time_s: float | None = None
    started_s: float | None = None
    last_sample_s: float | None = None
    """Unix times, by the gateway's clock."""

    batteries: int | None = None
    outbox: int | None = None
    """Batteries known, and results not yet confirmed."""

    counters: dict[str, int] = Field(default_factory=dict)
    """Messages, samples, results and losses, since the state folder was made."""

    rejected: dict[str, int] = Field(default_factory=dict)
    ignored: dict[str, int] = Field(default_factory=dict)
    """Messages that were unusable, and what was passed over, by cause."""

    readings: dict[str, int] = Field(default_factory=dict)
    """Samples dropped or repaired, by cause."""
    last_gap: Gap | None = None
    """Samples lost while the agent was away."""
    problems: list[Problem] = Field(default_factory=list)
    """What is wrong with the gateway now."""
    brokers: dict[str, BrokerTerms] = Field(default_factory=dict)
    """By their table in the config."""

    compiled_kernels: bool | None = None
    """Whether it runs on those of `cellgauge compile`."""

    models: dict[str, str] = Field(default_factory=dict)
    addons: dict[str, JsonValue] = Field(default_factory=dict)
    """The bundle in use for each profile, and the state of model updates."""

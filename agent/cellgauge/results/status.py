"""The gateway's retained status message."""

from typing import Literal

from pydantic import Field, JsonValue

from cellgauge.results.base import SCHEMA, Part


class Problem(Part):
    """Something wrong with the gateway right now."""

    code: str
    """`no_data`, `broker_unreachable`, `results_broker_unreachable`, `subscription_refused`,
    `results_refused`, `result_too_large`, `publish_refused`, `status_shortened`, `no_retain`,
    `no_qos_1`, `short_session`, `storage_failing`, `state_set_aside`, `too_many_batteries`,
    `vehicle_key_set_aside`, or a source's own, such as `sensor_ambiguous` or `no_birth`."""
    message: str


class Gap(Part):
    """Samples of one battery that never came after the agent had been away."""

    battery: str
    from_s: float
    to_s: float


class BrokerTerms(Part):
    """What a broker granted when the agent last connected."""

    protocol: Literal["5", "3.1.1"]
    qos: int = 1
    """The highest that the agent may use: 1 or 0."""
    retain: bool = True
    keepalive_s: int
    max_packet_bytes: int | None = None
    """Null if the broker names no limit."""
    session_expiry_s: int | None = None
    """How long it keeps messages while the agent is away. Null in MQTT 3.1.1, which cannot say."""


class Status(Part):
    """The last will holds only `schema`, `state`, `gateway` and `version`."""

    schema_version: int = Field(default=SCHEMA, alias="schema")
    state: Literal["online", "offline"]
    gateway: str
    version: str
    time_s: float | None = None
    """Unix time of this message, by the gateway's clock."""
    started_s: float | None = None
    last_sample_s: float | None = None
    """When the latest sample arrived."""
    batteries: int | None = None
    outbox: int | None = None
    """Results that the broker has yet to confirm."""
    counters: dict[str, int] = Field(default_factory=dict)
    """Messages, samples, results and losses, since the state folder was made."""
    rejected: dict[str, int] = Field(default_factory=dict)
    """Messages that could not be used, by cause."""
    ignored: dict[str, int] = Field(default_factory=dict)
    """Messages and values that were passed over, by cause."""
    readings: dict[str, int] = Field(default_factory=dict)
    """Samples that were dropped or repaired, by cause, over all batteries."""
    last_gap: Gap | None = None
    problems: list[Problem] = Field(default_factory=list)
    brokers: dict[str, BrokerTerms] = Field(default_factory=dict)
    """By their table in the config."""
    models: dict[str, str] = Field(default_factory=dict)
    """The bundle in use for each configured profile."""
    addons: dict[str, JsonValue] = Field(default_factory=dict)
    """What optional parts, such as model updates, have to report."""

"""The whole config."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from cellgauge.common.text import some
from cellgauge.config.base import Section, TopicLevel
from cellgauge.config.battery import BatteryConfig
from cellgauge.config.broker import BrokerConfig
from cellgauge.config.bus import BusConfig
from cellgauge.config.commands import CommandsConfig
from cellgauge.config.file import DEFAULT_STATE_DIR, read_toml, resolve
from cellgauge.config.home_assistant import HomeAssistantConfig
from cellgauge.config.paths import ConfigPath, config_folder
from cellgauge.config.service import MetricsConfig, ServiceConfig, StorageConfig
from cellgauge.config.source import SourceConfig
from cellgauge.config.updates import UpdatesConfig
from cellgauge.config.vehicles import VehiclesConfig
from cellgauge.errors import InputError, explain


class Config(Section):
    gateway: TopicLevel = "local"
    """Its level in the topics. Give each gateway its own."""
    state_dir: ConfigPath = Field(Path(DEFAULT_STATE_DIR), validate_default=True)
    """One agent's database, on a local file system."""

    broker: BrokerConfig = Field(default_factory=lambda: BrokerConfig(embedded=True))
    results_broker: BrokerConfig | None = None
    """Telemetry comes from the first. Results go to the second, if given, and the status to
    both."""

    battery: list[BatteryConfig] = Field(default_factory=list)
    """The first table that matches a battery's id applies. With none, it has no ratings and no
    capacity."""
    source: list[SourceConfig] = Field(default_factory=list)
    """Equipment that does not send the native payload. Of two sources for one id, the first
    applies."""
    bus: list[BusConfig] = Field(default_factory=list)
    """A battery that `cellgauge bridge` reads."""
    vehicles: VehiclesConfig = Field(default_factory=VehiclesConfig)
    """How chargers' tokens become battery ids."""
    commands: CommandsConfig = Field(default_factory=CommandsConfig)
    """The logbook over MQTT."""
    service: ServiceConfig = Field(default_factory=ServiceConfig)
    """The running agent."""
    storage: StorageConfig = Field(default_factory=StorageConfig)
    """The database."""
    metrics: MetricsConfig | None = None
    """With this table, even empty, Prometheus metrics are served at `/metrics`."""
    updates: UpdatesConfig = Field(default_factory=UpdatesConfig)
    """Model updates over MQTT."""
    home_assistant: HomeAssistantConfig | None = None
    """With this table, even empty, results appear in Home Assistant."""

    def battery_config(self, battery: str, former_ids: Sequence[str] = ()) -> BatteryConfig:
        """The first `[[battery]]` that matches the id, or else one that knows nothing.

        A battery that was renamed keeps its table, unless one other than `*` matches its new id.
        """
        for name in (battery, *reversed(former_ids)):
            if (entry := self._first_match(name)) and entry.match != "*":
                return entry
        return self._first_match(battery) or BatteryConfig()

    def why_unmatched(self, battery: str, former_ids: Sequence[str] = ()) -> str | None:
        """A warning with its fix, unless a `[[battery]]` applies to the id."""
        if any(map(self._first_match, (battery, *former_ids))):
            return None
        patterns = [entry.match for entry in self.battery]
        fix = f'add one with match = "{battery}"'
        if near := [each for each in patterns if fnmatchcase(battery.lower(), each.lower())]:
            fix = f'match = "{near[0]}" differs in upper and lower case, so spell both alike'
        elif patterns:
            fix += f", or use an id that fits {some(patterns, 5)}"
        return f"no [[battery]] matches {battery}, so it has no ratings and gets no capacity: {fix}"

    def _first_match(self, battery: str) -> BatteryConfig | None:
        return next((entry for entry in self.battery if fnmatchcase(battery, entry.match)), None)

    @field_validator("results_broker")
    @classmethod
    def _is_not_embedded(cls, broker: BrokerConfig | None) -> BrokerConfig | None:
        if broker and broker.embedded:
            raise ValueError("only [broker] can be embedded")
        return broker

    @field_validator("battery", "source", "bus", mode="before")
    @classmethod
    def _has_double_brackets(cls, tables: Any, info: ValidationInfo) -> Any:
        if isinstance(tables, dict):
            raise ValueError(f"write [[{info.field_name}]], with double brackets")
        return tables

    @field_validator("battery")
    @classmethod
    def _with_bundle_folders(
        cls, entries: list[BatteryConfig], info: ValidationInfo
    ) -> list[BatteryConfig]:
        def located(entry: BatteryConfig) -> BatteryConfig:
            if not entry.profile:
                return entry
            folder = resolve(config_folder(info), entry.profile)
            is_folder = "/" in entry.profile or folder.is_dir()
            return entry.model_copy(update={"profile": str(folder)}) if is_folder else entry

        return [located(entry) for entry in entries]


def load_config(path: Path | None) -> Config:
    """The config in a TOML file, or with no file the defaults."""
    if path is None:
        return Config()
    try:
        return Config.model_validate(read_toml(path), context={"folder": path.absolute().parent})
    except ValidationError as error:  # which would quote values, so it is not chained
        raise InputError(f"{path}: {explain(error, toml=True)}") from None

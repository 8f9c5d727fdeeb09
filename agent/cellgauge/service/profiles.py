"""The bundle in use for each configured profile, and monitors made to the config."""

from cellgauge.config import Config
from cellgauge.config.battery import BatteryConfig, Ratings
from cellgauge.errors import BundleError
from cellgauge.models.bundle import ANY_CELL, Bundle, shipped_bundle
from cellgauge.models.installed import load_profile
from cellgauge.monitor import Monitor
from cellgauge.store.writer import Settings


class Profiles:
    def __init__(self, config: Config) -> None:
        """Self-tests every profile, so that a bad one stops the start, not the stream."""
        self._config = config
        self._as_json: dict[BatteryConfig, str] = {}
        self.bundles: dict[str, Bundle] = {}
        """By the value of `profile` in the config."""
        for number, entry in enumerate(config.battery):
            if entry.profile is not None and entry.profile not in self.bundles:
                try:
                    self.use(entry.profile, load_profile(entry.profile, config.state_dir))
                except BundleError as error:
                    raise BundleError(f"battery[{number}].profile: {error}") from error
        shipped_bundle(ANY_CELL)  # only its checksums: many batteries never run its models

    def use(self, profile: str, bundle: Bundle) -> None:
        """Raises BundleError, and changes nothing, if the bundle is unfit."""
        bundle.self_test()
        for entry in self._config.battery:
            if entry.profile == profile:
                bundle.complete(entry)
        self.bundles[profile] = bundle
        self._as_json.clear()

    def new_monitor(self, battery: str, entry: BatteryConfig, snapshot: bytes | None) -> Monitor:
        bundle = self.bundles.get(entry.profile or "")
        return Monitor(battery, entry, bundle, gateway=self._config.gateway, snapshot=snapshot)

    def complete(self, entry: BatteryConfig) -> Ratings:
        bundle = self.bundles.get(entry.profile or "")
        return bundle.complete(entry) if bundle else entry

    def settings(self, battery: str, entry: BatteryConfig) -> Settings:
        if entry not in self._as_json:
            keys = set(Ratings.model_fields)
            self._as_json[entry] = self.complete(entry).model_dump_json(include=keys)
        model = self.bundles[entry.profile].label if entry.profile else None
        return Settings(battery, entry.profile, model, self._as_json[entry])

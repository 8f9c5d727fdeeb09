"""Model updates in the running service: bundles pushed over MQTT, or installed by a command."""

import hashlib
import logging
import threading
import time
from contextlib import suppress

from pydantic import JsonValue

from cellgauge.config import Config
from cellgauge.errors import BundleError
from cellgauge.fitness import check_fitness
from cellgauge.models.archive import unpack
from cellgauge.models.bundle import Bundle
from cellgauge.models.installed import InstalledBundles, Release, is_name, load_profile
from cellgauge.mqtt import parts
from cellgauge.mqtt.topics import part_topic, update_topic
from cellgauge.service.hooks import Addon, Host

log = logging.getLogger(__name__)

UPDATE_POLL_S = 1.0


class Updates(Addon):
    """Both ways end in the folder of installed bundles, and the service follows that folder."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._bundles = InstalledBundles(config.state_dir)
        self._profiles = sorted(filter(is_name, {entry.profile or "" for entry in config.battery}))
        self._profile_of = {
            update_topic(profile, gateway): profile
            for profile in (self._profiles if config.updates.trusted_keys else ())
            for gateway in (None, config.gateway)
        }
        self.subscriptions = list(self._profile_of)
        self._assemblies = {
            topic: parts.Assembly(config.updates.max_bundle_mb) for topic in self._profile_of
        }
        self._topic_of_part: dict[str, str] = {}
        self._joined: dict[str, bytes] = {}
        """By topic, the hash of the last bundle that came in parts."""
        self._followed: dict[str, list[Release]] = {}
        self._refused = 0
        self._last: dict[str, JsonValue] | None = None
        self._stop = threading.Event()

    def start(self, service: Host) -> None:
        self._service = service
        self._follow()
        if self._profiles:
            threading.Thread(target=self._watch, name="updates", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        bundle_topic = self._topic_of_part.get(topic, topic)
        if payload.startswith(parts.MARK):
            self._take_part(bundle_topic, payload, retained)
        elif topic == bundle_topic:
            self._assemblies[topic].clear()
            if payload:  # or a retained push is being cleared
                self._install(self._profile_of[topic], payload)
        self._ask_for_parts()

    def status(self) -> dict[str, JsonValue]:
        self._follow()
        report = {"remote": bool(self.subscriptions), "refused": self._refused, "last": self._last}
        return {"model_updates": {**report, "waiting_for": list(self._topic_of_part)}}

    def _take_part(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            part = parts.read_part(payload)
            if retained and part.number == 0 and part.sha256 == self._joined.get(topic):
                return  # each reconnect brings the first part again
            if whole := self._assemblies[topic].add(part):
                self._joined[topic] = part.sha256
                self._install(self._profile_of[topic], whole)
        except BundleError as error:
            self._refuse(self._profile_of[topic], error)

    def _ask_for_parts(self) -> None:
        """One at a time, by its exact topic, so that no broker has to queue a whole bundle."""
        missing = {topic: assembly.next_missing for topic, assembly in self._assemblies.items()}
        self._topic_of_part = {part_topic(topic, n): topic for topic, n in missing.items() if n}
        self.subscriptions = [*self._profile_of, *self._topic_of_part]

    def _install(self, profile: str, payload: bytes) -> None:
        from cellgauge.models.signing import verify  # most gateways never need the library

        updates = self._config.updates

        def check(bundle: Bundle) -> None:
            if bundle.manifest.profile != profile:
                raise BundleError(f"{bundle.label} was pushed to the topic of {profile}")
            check_fitness(bundle, self._config)

        try:
            files = unpack(payload, updates.max_bundle_mb)
            verify(files, updates.trusted_keys)
            self._bundles.install(files, check)
        except BundleError as error:
            self._refuse(profile, error, hashlib.sha256(payload).hexdigest())
        self._follow()

    def _watch(self) -> None:
        """Only looks. The status that it asks for brings the swap, in the service's own thread."""
        while not self._stop.wait(UPDATE_POLL_S):
            with suppress(OSError):
                if self._look() != self._followed:
                    self._service.refresh_status()

    def _look(self) -> dict[str, list[Release]]:
        return {profile: self._bundles.installed(profile) for profile in self._profiles}

    def _follow(self) -> None:
        before, self._followed = self._followed, self._look()
        for profile, releases in self._followed.items():
            if releases == before.get(profile, []):
                continue
            try:
                bundle = load_profile(profile, self._config.state_dir)
                if bundle.manifest != self._service.bundles[profile].manifest:
                    self._service.use_bundle(profile, bundle)
                    log.info("now using %s", bundle.label)
                    self._report(profile, "in_use", f"now using {bundle.label}")
            except BundleError as error:
                self._refuse(profile, error)

    def _refuse(self, profile: str, error: BundleError, sha256: str | None = None) -> None:
        self._refused += 1
        log.warning("an update of %s was refused: %s", profile, error)
        self._report(profile, "refused", str(error), sha256)

    def _report(self, profile: str, outcome: str, message: str, sha256: str | None = None) -> None:
        self._last = {"profile": profile, "outcome": outcome, "message": message[:500]}
        self._last |= {"sha256": sha256, "time_s": time.time()}
        self._service.refresh_status()

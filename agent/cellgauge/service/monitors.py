"""Which monitors are in memory: each is loaded when needed, and only a few stay unpacked."""

import logging

from cellgauge.errors import StateError
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.service.battery import Battery
from cellgauge.service.profiles import Profiles
from cellgauge.store.writer import Settings, Store

log = logging.getLogger(__name__)

MOST_UNPACKED = 32  # each takes about 100 kB more than a packed one


class Monitors:
    def __init__(self, store: Store, profiles: Profiles) -> None:
        self._store, self._profiles = store, profiles
        self.settings: dict[str, Settings] = {}
        self.damaged: dict[str, bytes] = {}
        """Both by battery, for the next commit."""
        self.unpacked: dict[Monitor, None] = {}
        """Oldest first."""

    def load(self, battery: Battery) -> tuple[Monitor, str | None]:
        """With the message for an alert, if the monitor had to start anew."""
        name, snapshot, message = battery.name, self._store.snapshot(battery.name), None
        try:
            monitor = self._profiles.new_monitor(name, snapshot)
        except StateError as error:
            monitor = self._profiles.new_monitor(name, None)
            message = f"Its stored state was set aside, and its history starts anew: {error}"
            log.error("battery %s: %s", name, message)
            self.damaged[name] = snapshot or b""
        battery.monitor, battery.seq_offset = monitor, max(battery.seq - monitor.seq, 0)
        self._note_change(monitor)
        return monitor, message

    def switch_bundle(self, monitor: Monitor, bundle: Bundle) -> None:
        monitor.use(bundle)
        self._note_change(monitor)

    def release(self, battery: Battery) -> None:
        """The store has it, should it ever be heard again."""
        if battery.monitor:
            self.unpacked.pop(battery.monitor, None)
            battery.monitor = None

    def note_unpacked(self, monitor: Monitor) -> None:
        """Past the limit, the one that has been unpacked the longest is packed away."""
        self.unpacked[monitor] = None
        if len(self.unpacked) > MOST_UNPACKED:
            del self.unpacked[oldest := next(iter(self.unpacked))]
            oldest.pack_away()

    def committed(self) -> None:
        self.settings, self.damaged = {}, {}

    def _note_change(self, monitor: Monitor) -> None:
        """Making or changing a monitor also unpacks it."""
        self.settings[monitor.battery] = self._profiles.settings(monitor.battery, monitor)
        self.note_unpacked(monitor)

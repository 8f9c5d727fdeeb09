"""Which monitors are in memory: each is loaded when needed, and only a few stay unpacked.

Each that has a `type` is taught by its sisters, and teaches them.
"""

import json
import logging

from cellgauge.config.battery import Ratings
from cellgauge.errors import StateError
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.results import AlertResult, CapacityResult, Result
from cellgauge.service.battery import Battery
from cellgauge.service.profiles import Profiles
from cellgauge.service.ratings import BatteryRatings, Changes, differences
from cellgauge.service.sisters import Sisters, lesson_of
from cellgauge.store.writer import Settings, Store

log = logging.getLogger(__name__)

MOST_UNPACKED = 16  # each takes about 75 kB more than a packed one


class Monitors:
    def __init__(self, store: Store, profiles: Profiles, ratings: BatteryRatings) -> None:
        self._store, self._profiles, self._ratings = store, profiles, ratings
        self.sisters = Sisters(stored := list(store.lessons()))
        for battery, battery_type, _ in stored:
            if ratings.configured(battery).type != battery_type:
                self.sisters.withdraw(battery)
        self.settings: dict[str, Settings] = {}
        self.damaged: dict[str, bytes] = {}
        """Both by battery, for the next commit."""
        self.unpacked: dict[Monitor, None] = {}
        """Oldest first."""

    def new(self, battery: str, snapshot: bytes | None, more: Changes | None = None) -> Monitor:
        """`more` are changes of its ratings that have yet to be entered."""
        monitor = self._profiles.new_monitor(battery, self._ratings.of(battery, more), snapshot)
        if lesson := self.sisters.pooled(monitor.ratings.type, without=battery):
            monitor.learn_from(lesson)
        return monitor

    def ratings(self, battery: str) -> Ratings:
        return self._profiles.complete(self._ratings.of(battery))

    def give_lesson(self, battery: Battery, monitor: Monitor) -> None:
        """Before it is fed."""
        lesson = self.sisters.pooled(monitor.ratings.type, without=battery.name)
        if lesson is not battery.sister_lesson:
            monitor.learn_from(lesson)
            battery.sister_lesson = lesson

    def collect_lesson(self, monitor: Monitor, results: list[Result]) -> None:
        """One that rests on its sisters has nothing new to teach, and its earlier lesson stands."""
        if not monitor.ratings.type:
            self.sisters.withdraw(monitor.battery)
        elif any(isinstance(each, CapacityResult | AlertResult) for each in results):
            is_taught = monitor.capacity.basis == "sister" and not monitor.capacity.sensor.fault
            if (lesson := lesson_of(monitor)) or not is_taught:
                self.sisters.offer(monitor.battery, monitor.ratings.type, lesson)

    def changed_ratings(self) -> dict[str, Changes]:
        """By battery, how they differ from those that its stored results rest on."""
        changed = {}
        for battery, stored in self._store.ratings():
            if stored != (present := self._settings(battery).ratings):
                changed[battery] = differences(json.loads(stored), json.loads(present))
        return {battery: changes for battery, changes in changed.items() if changes}

    def load(self, battery: Battery, *, anew: bool = False) -> tuple[Monitor, str | None]:
        """With the message for an alert, if the monitor had to start anew."""
        name, message = battery.name, None
        snapshot = None if anew else self._store.snapshot(name)
        try:
            monitor = self.new(name, snapshot)
        except StateError as error:
            monitor = self.new(name, None)
            message = f"Its stored state was set aside, and its history starts anew: {error}"
            log.error("battery %s: %s", name, message)
            self.damaged[name] = snapshot or b""
        self.put(battery, monitor)
        return monitor, message

    def put(self, battery: Battery, monitor: Monitor) -> None:
        """Its results go on from the battery's `seq`."""
        self.release(battery)
        battery.monitor, battery.seq_offset = monitor, max(battery.seq - monitor.seq, 0)
        battery.sister_lesson = self.sisters.pooled(monitor.ratings.type, without=battery.name)
        self._note_change(monitor)

    def switch_bundle(self, monitor: Monitor, bundle: Bundle) -> None:
        monitor.use(bundle)
        self._note_change(monitor)

    def release(self, battery: Battery) -> None:
        """The store has it, should it ever be heard again."""
        if battery.monitor:
            self.unpacked.pop(battery.monitor, None)
            battery.monitor = battery.sister_lesson = None

    def note_unpacked(self, monitor: Monitor) -> None:
        """Past the limit, the one that has been unpacked the longest is packed away."""
        self.unpacked[monitor] = None
        if len(self.unpacked) > MOST_UNPACKED:
            del self.unpacked[oldest := next(iter(self.unpacked))]
            oldest.pack_away()

    def committed(self) -> None:
        self.settings, self.damaged = {}, {}
        self.sisters.changes.clear()

    def _note_change(self, monitor: Monitor) -> None:
        """Making or changing a monitor also unpacks it."""
        self.settings[monitor.battery] = self._settings(monitor.battery)
        self.note_unpacked(monitor)

    def _settings(self, battery: str) -> Settings:
        return self._profiles.settings(battery, self._ratings.of(battery))

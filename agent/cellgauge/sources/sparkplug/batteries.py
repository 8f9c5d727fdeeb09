"""The batteries of all devices: which device each belongs to, and its timeline."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from cellgauge.config.source import SourceConfig
from cellgauge.sources.battery_detection.choice import choose
from cellgauge.sources.battery_detection.evidence import Equipment
from cellgauge.sources.battery_detection.pack import Pack
from cellgauge.sources.delivery import Delivery
from cellgauge.sources.payload import PayloadError
from cellgauge.sources.source import MAX_DEVICES, Notice, Source
from cellgauge.sources.sparkplug.device import Address, Device
from cellgauge.sources.sparkplug.timeline import Timeline
from cellgauge.sources.sparkplug.wire import Metric
from cellgauge.units import DAY_S

MAX_WAITING = 200_000  # values that wait for history, of all batteries


class Batteries:
    def __init__(
        self, config: SourceConfig, counters: Counter[str], earlier: Sequence[Source]
    ) -> None:
        self._config, self._counters, self._earlier = config, counters, earlier
        self._timelines: dict[str, Timeline] = {}  # these outlive a death, for the history
        self._owners: dict[str, Address] = {}
        self._done: list[Delivery] = []
        self._waiting = 0

    def __contains__(self, battery: str) -> bool:
        return battery in self._timelines

    def take_samples(self) -> list[Delivery]:
        done, self._done = self._done, []
        return done

    def find_in(self, device: Device) -> None:
        group, node, name = device.address
        path = "/".join(filter(None, device.address))
        equipment = Equipment(name or node, list(device.signals.values()), identifier=path)
        found, notices = choose(equipment, self._config, self._earlier)
        packs, blanks = {}, {"group": group, "node": node, "device": name}
        for pack in found:
            try:
                battery = pack.battery(self._config, blanks, is_alone=len(found) == 1)
                if battery and not any(source.knows(battery) for source in self._earlier):
                    self._claim(battery, pack, device.address)
                    packs[battery] = pack
                    notices.append(pack.describe(battery))
            except PayloadError as fault:
                notices.append(Notice("problem", fault.cause, f"{path}: {fault}"))
        self.mark_dead(battery for battery in device.batteries if battery not in packs)
        device.use(packs)
        device.notices = notices

    def birth(self, device: Device, metrics: list[Metric], time_s: float, now_s: float) -> None:
        """Takes a birth.

        All its values get the birth's time: a metric's own is that of its last change.
        """
        for (battery, is_history), changes in device.changes(metrics, time_s).items():
            if is_history:
                self._timelines[battery].history(changes, now_s)
            else:
                values = {key: value for _, part in changes for key, value in part.items()}
                self._timelines[battery].birth(time_s, values, now_s)

    def data(self, device: Device, metrics: list[Metric], time_s: float, now_s: float) -> None:
        changed = device.changes(metrics, time_s)
        for battery, is_history in sorted(changed, reverse=True):  # history first
            timeline = self._timelines[battery]
            of_others = self._waiting - timeline.waiting
            if is_history:
                timeline.history(changed[battery, True], now_s)
            else:
                self._done += timeline.data(changed[battery, False], now_s)
            if of_others + timeline.waiting > MAX_WAITING:
                self._done += timeline.release(history_only=is_history)
            self._waiting = of_others + timeline.waiting

    def tick(self, now_s: float) -> None:
        for battery, timeline in list(self._timelines.items()):
            self._done += timeline.tick(now_s)
            is_crowded = len(self._timelines) > len(self._owners) + MAX_DEVICES
            if battery not in self._owners and (
                is_crowded or abs(now_s - timeline.heard_s) > DAY_S
            ):
                del self._timelines[battery]
        self._waiting = sum(timeline.waiting for timeline in self._timelines.values())

    def doubt(self, batteries: Iterable[str]) -> None:
        for battery in batteries:
            self._timelines[battery].is_doubted = True

    def lose_track(self, batteries: Iterable[str]) -> None:
        for battery in batteries:
            self._done += self._timelines[battery].interrupt()

    def mark_dead(self, batteries: Iterable[str]) -> None:
        for battery in batteries:
            self._done += self._timelines[battery].interrupt(by_death=True)
            del self._owners[battery]

    def _claim(self, battery: str, pack: Pack, address: Address) -> None:
        if self._owners.setdefault(battery, address) != address:
            raise PayloadError(
                "shared_battery_id",
                f"not read, as another device is battery {battery}: set `device`",
            )
        if battery not in self._timelines or self._timelines[battery].needed != pack.needed:
            self._timelines[battery] = Timeline(battery, pack.needed, self._counters)

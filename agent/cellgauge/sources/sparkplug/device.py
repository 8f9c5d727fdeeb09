"""The metrics of a device, or of an edge node itself, and which battery each belongs to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from cellgauge.samples import MAX_CELLS
from cellgauge.sources.battery_detection.names import MAX_NAME_CHARACTERS, Signal
from cellgauge.sources.battery_detection.pack import Binding, Pack
from cellgauge.sources.join import BURST_S, Key
from cellgauge.sources.payload import check_time
from cellgauge.sources.source import Notice
from cellgauge.sources.sparkplug.timeline import Values
from cellgauge.sources.sparkplug.wire import ARRAY_TYPES, SCALAR_TYPES, Metric

Changes = list[tuple[float, Values]]


class Address(NamedTuple):
    group: str
    node: str
    device: str
    """Empty for the node itself."""


class _Use(NamedTuple):
    battery: str
    key: Key
    binding: Binding


class Device:
    def __init__(self, address: Address, *, is_born: bool) -> None:
        self.address = address
        self.is_born = is_born
        """Without its birth, only the metrics that carry their names can be read."""
        self.signals: dict[str, Signal] = {}
        self.batteries: list[str] = []
        self.notices: list[Notice] = []
        self._aliases: dict[int | None, str] = {}
        self._datatypes: dict[str, int] = {}
        self._uses: dict[str, list[_Use]] = {}
        self._last: dict[str, tuple[float | None, object]] = {}  # each metric's time and value
        self._frozen_s: float | None = None

    @property
    def size(self) -> int:
        return len(self.signals) + len(self._aliases)

    def learn(self, metrics: list[Metric]) -> bool:
        """Returns whether any number is new."""
        before = len(self.signals)
        for name, metric in self._named(metrics):
            if metric.alias is not None and self.is_born:
                self._aliases[metric.alias] = name
            is_number = metric.datatype in SCALAR_TYPES or isinstance(metric.raw, float)
            if (is_number or metric.datatype in ARRAY_TYPES) and name not in self.signals:
                self.signals[name] = Signal(name, metric.unit, is_list=not is_number)
                self._datatypes[name] = metric.datatype
        return len(self.signals) > before

    def use(self, packs: dict[str, Pack]) -> None:
        """After a birth, nothing is kept of the metrics that no battery needs."""
        self.batteries, self._uses = list(packs), {}
        for battery, pack in packs.items():
            for key, binding in pack.bindings.items():
                self._uses.setdefault(binding.signal.name, []).append(_Use(battery, key, binding))
        if self.is_born:
            kept = {folder for name in self._uses for folder in _with_folders(name)}
            self._aliases = {alias: name for alias, name in self._aliases.items() if name in kept}
            self._datatypes = {name: self._datatypes[name] for name in self._uses}
            self.signals = {name: self.signals[name] for name in self._uses}

    def changes(self, metrics: list[Metric], time_s: float) -> dict[tuple[str, bool], Changes]:
        """By battery and by whether they are history. `time_s` serves a metric that has none."""
        used = [(name, metric) for name, metric in self._named(metrics) if name in self._uses]
        self._notice_frozen_time(used)
        timed = [
            (check_time(m.time_s if m.time_s and m.time_s != self._frozen_s else time_s), n, m)
            for n, m in used
        ]
        found: dict[tuple[str, bool], Changes] = {}
        for own_s, name, metric in sorted(timed, key=lambda each: each[0]):
            for battery, key, binding in self._uses[name]:
                values = self._values(name, metric, key, binding)
                changes = found.setdefault((battery, metric.is_historical), [])
                is_same_poll = changes and own_s - changes[-1][0] <= BURST_S
                if is_same_poll and changes[-1][1].keys().isdisjoint(values):
                    changes[-1][1].update(values)
                else:
                    changes.append((own_s, values))
        return found

    def _notice_frozen_time(self, metrics: list[tuple[str, Metric]]) -> None:
        """Tahu's Python stamps every metric with the time at which it was imported."""
        live = {name: (m.time_s, m.raw) for name, m in metrics if not m.is_historical}
        for name, (own_s, raw) in live.items():
            last_s, last_raw = self._last.get(name, (None, raw))
            if own_s and own_s == last_s and raw != last_raw:
                self._frozen_s = own_s
        self._last |= live

    def _values(self, name: str, metric: Metric, key: Key, binding: Binding) -> Values:
        datatype = self._datatypes[name] or metric.datatype
        if key != "cell_voltages_v":
            return {key: binding.convert(metric.number(datatype))}
        cells = metric.numbers(datatype) or [math.nan] * MAX_CELLS
        return dict(enumerate(map(binding.convert, cells)))

    def _named(self, metrics: list[Metric], folder: str = "") -> Iterator[tuple[str, Metric]]:
        """A template's member is named like a metric in a folder, and has its time and age."""
        for metric in metrics:
            name = folder + metric.name if metric.name else self._aliases.get(metric.alias)
            if name is None or len(name) > MAX_NAME_CHARACTERS:
                continue
            yield name, metric
            members = [
                member._replace(
                    time_s=member.time_s or metric.time_s,
                    is_historical=member.is_historical or metric.is_historical,
                )
                for member in metric.members
            ]
            yield from self._named(members, f"{name}/")


def _with_folders(name: str) -> Iterator[str]:
    while name:
        yield name
        name = name.rpartition("/")[0]

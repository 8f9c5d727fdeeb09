"""Messages of other makers' equipment, read by a `[[source]]` mapping."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from cellgauge.config.field_path import FieldPath, word
from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import CELL
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.delivery import Delivery, gather
from cellgauge.sources.join import PAIR, Holding, Join, Key
from cellgauge.sources.keepalive import Keepalives
from cellgauge.sources.native import check_battery_id
from cellgauge.sources.payload import PayloadError, check_batch, decode, quote
from cellgauge.sources.source import MAX_DEVICES, Handler, Source
from cellgauge.sources.values import IdReader, TimeReader, ValueReader, first_found, too_many_cells

MAX_RECORDS = 10_000  # in one message: each costs far more than a row of a native batch

Blanks = dict[str, str]


class MappedSource(Source):
    def __init__(
        self, source: SourceConfig, counters: Counter[str], earlier: Sequence[Source]
    ) -> None:
        super().__init__(source, counters, earlier)
        self._keepalives = Keepalives(source)
        ages_s = {name: q.max_age_s or source.max_age_s for name, q in source.readings.items()}
        self._holding = Holding(source.on_change, source.max_age_s, ages_s)
        self._battery = IdReader(source.battery)
        self._time = source.time and TimeReader(source.time)
        self._records = [FieldPath(path) for path in source.records]
        self._readers = {
            name: ValueReader(name, reading, source.sign if name == "current_a" else 1)
            for name, reading in source.readings.items()
        }
        self._readings = [
            (name, pattern)
            for name, reading in source.readings.items()
            for pattern in source.patterns(reading)
        ]
        signals: list[tuple[str | None, Callable[..., list[Delivery]]]] = [
            (source.heartbeat, self._on_heartbeat),
            (source.status.topic if source.status else None, self._on_status),
            (source.keepalive.announced_on if source.keepalive else None, self._on_announcement),
        ]
        self._signals = [(source.pattern(topic), handle) for topic, handle in signals if topic]
        self._joins: dict[str, Join] = {}
        self._online: set[frozenset[tuple[str, str]]] = set()
        self._left_over: list[Delivery] = []
        self.filters = [pattern.filter for _, pattern in self._readings]
        self.filters += [pattern.filter for pattern, _ in self._signals]

    def handler(self, topic: str) -> Handler | None:
        quantities: list[str] = []
        blanks: Blanks = {}
        for name, pattern in self._readings:
            if name not in quantities and (found := pattern.match(topic)) is not None:
                quantities.append(name)
                blanks |= found
        if quantities:
            return partial(self._on_readings, quantities, blanks)
        for pattern, handle in self._signals:
            if (found := pattern.match(topic)) is not None:
                return partial(handle, found)
        return None

    def tick(self, now_s: float) -> list[Delivery]:
        done, self._left_over = self._left_over, []
        for join in list(self._joins.values()):
            done += join.tick(now_s)
            if join.is_spent(now_s):
                del self._joins[join.battery]
        return done

    def start_over(self) -> None:
        self._left_over += [done for join in self._joins.values() for done in join.close_burst()]
        self._joins.clear()
        self._online.clear()
        self._keepalives.start_over()

    def knows(self, battery: str) -> bool:
        return battery in self._joins

    def maps(self, quantity: str, topic: str) -> bool:
        for name, pattern in self._readings:
            if name == quantity and (blanks := pattern.match(topic)) is not None:
                try:
                    return fnmatchcase(self._battery(blanks), self.config.match)
                except PayloadError:  # the id stands in the payload
                    return True
        return False

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        return self._keepalives.due(now_s)

    def _on_readings(
        self, quantities: list[str], blanks: Blanks, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        if retained and self._time is None:
            self._counters["retained_without_time"] += 1
            return []
        self._keepalives.heard(blanks, now_s)
        document = decode(payload)
        records = first_found(self._records, document)
        if type(records) is not list:
            records = [document]
        check_batch(len(records), MAX_RECORDS)
        read = partial(self._on_record, quantities, blanks, document, retained, now_s)
        return gather((partial(read, record) for record in records), self._counters)

    def _on_record(
        self,
        quantities: list[str],
        blanks: Blanks,
        document: Any,
        retained: bool,
        now_s: float,
        record: Any,
    ) -> list[Delivery]:
        values: dict[Key, float] = {}
        for name in quantities:
            if not (self.config.on_change and self._readers[name].is_left_out(record)):
                values |= self._values(name, blanks, record)
        is_whole = all(key in values for key in PAIR)
        if is_whole and all(math.isnan(values[key]) for key in PAIR) and not self.config.on_change:
            self._counters["missing_value"] += 1  # also any other message on the same topic
            return []
        time_s = self._time(record, document) if self._time else None
        if retained and (time_s is None or not is_whole):
            self._counters["retained_without_time"] += 1
            return []
        battery = self._battery(blanks, record, document)
        if not fnmatchcase(battery, self.config.match) or self._is_taken(battery):
            return []
        join = self._join(battery, blanks, now_s)
        return join.put(values, now_s if time_s is None else time_s, now_s)

    def _values(self, name: str, blanks: Blanks, record: Any) -> dict[Key, float]:
        reader, cells = self._readers[name], self.config.cell_voltages_v
        key: Key = name
        if name == "cell_voltages_v" and cells is not None and CELL in blanks:
            key = int(blanks[CELL]) - cells.first_cell
            if key >= MAX_CELLS:
                raise too_many_cells(key + 1)
            if key < 0:
                raise PayloadError("bad_cell", "cells count from 0 here: set first_cell = 0")
        try:
            if key == "cell_voltages_v":
                return dict(enumerate(reader.many(record)))
            return {key: reader.one(record)}
        except PayloadError as fault:
            if name in PAIR or fault.cause == "too_many_cells":
                raise
            self._counters[fault.cause] += 1  # the voltage and current beside it are still good
            return {key: math.nan}

    def _join(self, battery: str, blanks: Blanks, now_s: float) -> Join:
        if (join := self._joins.get(battery)) is None:
            if len(self._joins) >= MAX_DEVICES:
                raise PayloadError(
                    "too_many_batteries", f"the source is at its limit of {MAX_DEVICES:,} batteries"
                )
            join = Join(check_battery_id(battery), self._holding, self._counters)
            self._joins[battery] = join
        device = {name: value for name, value in blanks.items() if name != CELL}
        if not device.items() <= join.blanks.items():
            if not _agree(device, join.blanks) and not join.is_silent(now_s):
                raise PayloadError(
                    "shared_battery_id",
                    f"{quote(device)} and {quote(join.blanks)} are both battery {quote(battery)}: "
                    "choose one with `where`, or put the blank in `battery`",
                )
            join.blanks |= device
            join.online = any(_agree(dict(online), join.blanks) for online in self._online)
        return join

    def _on_heartbeat(
        self, blanks: Blanks, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        if retained or not payload:
            return []
        self._keepalives.heard(blanks, now_s)
        return [done for join in self._joins_of(blanks) for done in join.beat(now_s)]

    def _on_status(
        self, blanks: Blanks, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        status = self.config.status
        assert status is not None
        state = word(first_found(map(FieldPath, status.path), decode(payload)))
        joins = self._joins_of(blanks)
        if state.lower() in ("", status.offline.lower()):
            self._online.discard(frozenset(blanks.items()))
            return [done for join in joins for done in self._joins.pop(join.battery).close_burst()]
        if self.config.on_change and len(self._online) < MAX_DEVICES:
            self._online.add(frozenset(blanks.items()))
            for join in joins:
                join.online = True
        return []

    def _on_announcement(
        self, blanks: Blanks, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        self._keepalives.know(blanks)
        return []

    def _joins_of(self, blanks: Blanks) -> list[Join]:
        return [join for join in self._joins.values() if _agree(blanks, join.blanks)]


def _agree(first: Blanks, second: Blanks) -> bool:
    return all(second.get(name, value) == value for name, value in first.items())

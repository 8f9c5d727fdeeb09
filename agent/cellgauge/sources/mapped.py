"""Messages of other makers' equipment, read by a `[[source]]` mapping.

- `nan`, `null`, `unavailable`, an empty payload and an absent key are missing values. With
  `on_change`, an absent key is unchanged instead.
- A retained reading without a time is ignored, since its age is unknown.
- With `on_change`, values hold and are repeated while the equipment shows itself alive. Silence, a
  last will or a reconnect makes them forgotten.
- An unreadable temperature, state of charge or cell voltage costs only that value.
- Cells at the end of a list that have always read 0 V are unused inputs of the BMS.
- Of two devices that map to one id, the second is refused.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial

from cellgauge.config.field_path import FieldPath, word
from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import CELL
from cellgauge.sources.delivery import Delivery, gather
from cellgauge.sources.join import PAIR, Holding, Join
from cellgauge.sources.keepalive import Keepalives
from cellgauge.sources.native import check_battery_id
from cellgauge.sources.payload import PayloadError, decode, quote
from cellgauge.sources.readings import Blanks, Reading, Readings, Topic
from cellgauge.sources.source import MAX_DEVICES, Context, Handler, Notice, Source
from cellgauge.sources.values import IdReader, first_found


class MappedSource(Source):
    def __init__(
        self,
        source: SourceConfig,
        counters: Counter[str],
        earlier: Sequence[Source],
        context: Context,
    ) -> None:
        super().__init__(source, counters, earlier, context)
        self._keepalives = Keepalives(source)
        ages_s = {name: q.max_age_s or source.max_age_s for name, q in source.readings.items()}
        cells = source.cell_voltages_v
        cells_apart = cells is not None and cells.topic != source.readings["voltage_v"].topic
        is_by_topic = source.readings["voltage_v"].topic != source.readings["current_a"].topic
        self._holding = Holding(
            source.on_change, source.max_age_s, ages_s, PAIR, cells_apart, is_by_topic
        )
        self._battery = IdReader(source.battery)
        self._readings = Readings(source, counters)
        self._patterns = [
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
        self.filters = [pattern.filter for _, pattern in self._patterns]
        self.filters += [pattern.filter for pattern, _ in self._signals]

    def handler(self, topic: str) -> Handler | None:
        if (held := self._held_on(topic)).quantities:
            return partial(self._on_readings, held)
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
        for name, pattern in self._patterns:
            if name == quantity and (blanks := pattern.match(topic)) is not None:
                try:
                    return fnmatchcase(self._battery(blanks), self.config.match)
                except PayloadError:  # the id stands in the payload
                    return True
        return False

    def requests(self, now_s: float) -> list[tuple[str, bytes]]:
        return self._keepalives.due(now_s)

    def notices(self) -> list[Notice]:
        return [notice for join in self._joins.values() for notice in join.notices()]

    def _held_on(self, topic: str) -> Topic:
        held = Topic([], {})
        for name, pattern in self._patterns:
            if name not in held.quantities and (found := pattern.match(topic)) is not None:
                held.quantities.append(name)
                held.blanks.update(found)
        return held

    def _on_readings(
        self, topic: Topic, payload: bytes, retained: bool, now_s: float
    ) -> list[Delivery]:
        if retained and self.config.time is None:
            self._counters["retained_without_time"] += 1
            return []
        self._keepalives.heard(blanks := topic.blanks, now_s)
        document = decode(payload)
        records = self._readings.records_of(document)
        readings = self._readings.read(
            topic,
            document,
            [document] if records is None else records,
            lambda record: self._battery(blanks, record, document),
        )
        puts = (partial(self._put, reading, blanks, retained, now_s) for reading in readings)
        return gather(puts, self._counters)

    def _put(
        self, reading: Reading, blanks: Blanks, retained: bool, now_s: float
    ) -> list[Delivery]:
        battery, time_s, values, _ = reading
        is_whole = all(key in values for key in PAIR)
        if retained and (time_s is None or not is_whole):
            self._counters["retained_without_time"] += 1
            return []
        if not fnmatchcase(battery, self.config.match) or self._is_taken(battery):
            return []
        join = self._join(battery, blanks, now_s)
        values = join.without_unused_cells(values)
        if time_s is not None and is_whole and not self.config.on_change:
            return join.put_timed(values, time_s, now_s)
        return join.put(values, now_s if time_s is None else time_s, now_s)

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
        document = decode(payload)
        state = word(first_found(map(FieldPath, status.path), document))
        joins = self._joins_of(blanks)
        if document == "" or state.lower() == status.offline.lower():
            self._online.discard(frozenset(blanks.items()))
            return [done for join in joins for done in self._joins.pop(join.battery).close_burst()]
        if state and self.config.on_change and len(self._online) < MAX_DEVICES:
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

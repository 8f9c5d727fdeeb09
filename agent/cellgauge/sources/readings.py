"""The values in one message, as a mapping finds them. Records with one time are one reading."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from cellgauge.config.field_path import FieldPath
from cellgauge.config.source import SourceConfig
from cellgauge.config.topic_pattern import CELL
from cellgauge.samples import MAX_CELLS
from cellgauge.sources.delivery import gather
from cellgauge.sources.join import PAIR, Key, combined, has_pair
from cellgauge.sources.payload import PayloadError, check_batch
from cellgauge.sources.values import TimeReader, ValueReader, first_found, too_many_cells

MAX_RECORDS = 10_000  # in one message: each costs far more than a row of a native batch

Blanks = dict[str, str]


class Topic(NamedTuple):
    """What a topic's messages hold, and what stands in its blanks."""

    quantities: list[str]
    blanks: Blanks


class Reading(NamedTuple):
    battery: str
    time_s: float | None
    values: dict[Key, float]
    record: Any


class Readings:
    def __init__(self, source: SourceConfig, counters: Counter[str]) -> None:
        self._source, self._counters = source, counters
        self._time = source.time and TimeReader(source.time)
        self._records = [FieldPath(path) for path in source.records]
        self._readers = {
            name: ValueReader(name, reading, source.sign if name == "current_a" else 1)
            for name, reading in source.readings.items()
        }

    def records_of(self, document: Any) -> list[Any] | None:
        records = first_found(self._records, document)
        return records if type(records) is list else None

    def read(
        self, topic: Topic, document: Any, records: list[Any], battery_of: Callable[[Any], str]
    ) -> list[Reading]:
        """`battery_of` is asked with each record that holds something."""
        check_batch(len(records), MAX_RECORDS)
        read = partial(self._read, topic, document, battery_of)
        return _merged(gather((partial(read, record) for record in records), self._counters))

    def _read(
        self, topic: Topic, document: Any, battery_of: Callable[[Any], str], record: Any
    ) -> list[Reading]:
        values: dict[Key, float] = {}
        for name in topic.quantities:
            if not (self._source.on_change and self._readers[name].is_left_out(record)):
                values |= self._values(name, topic.blanks, record)
        if self._is_empty(values):
            self._counters["missing_value"] += 1  # also any other message on the same topic
            return []
        time_s = self._time(record, document) if self._time else None
        return [Reading(battery_of(record), time_s, values, record)]

    def _is_empty(self, values: dict[Key, float]) -> bool:
        """With a time, a temperature alone may yet find its voltage and current."""
        if self._source.on_change or not all(key in values for key in PAIR):
            return False
        return all(math.isnan(values[key]) for key in (values if self._time else PAIR))

    def _values(self, name: str, blanks: Blanks, record: Any) -> dict[Key, float]:
        reader, cells = self._readers[name], self._source.cell_voltages_v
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


def _merged(readings: list[Reading]) -> list[Reading]:
    """Two whole samples stay two, as a coarse clock may give them one time."""
    merged: list[Reading] = []
    places: dict[tuple[str, float | None], int] = {}
    for reading in readings:
        place = places.get(key := (reading.battery, reading.time_s))
        is_whole = has_pair(reading.values)
        if place is None or reading.time_s is None or (is_whole and has_pair(merged[place].values)):
            places[key] = len(merged)
            merged.append(reading)
        else:
            merged[place] = reading._replace(values=combined(merged[place].values, reading.values))
    return merged

"""Our own payload: a JSON or MessagePack map of one sample, or of one list per quantity."""

from __future__ import annotations

import json
import math
from collections import Counter
from typing import Any

import msgpack
import numpy as np

from cellgauge.samples import EXTREMES, MAX_CELLS, ROW, Floats, Samples, lowest_first
from cellgauge.sources.delivery import Delivery, pack_row
from cellgauge.sources.payload import (
    MAX_PAYLOAD_BYTES,
    PayloadError,
    as_number,
    check_batch,
    check_time,
    decode,
    number,
    quote,
)
from cellgauge.units import HIGHEST_TIME_S

TOPIC_PREFIX = "cellgauge/telemetry/"
MAX_BATTERY_ID_CHARACTERS = 128
RESERVED_IDS = frozenset({"status", ".", ".."})
MAX_CELL_READINGS = MAX_PAYLOAD_BYTES // 4  # rows by cells, once short rows are filled up

_QUANTITIES = ("voltage_v", "current_a", "temperature_c", "soc_pct")
_NOT_PLAIN_KEYS = frozenset({"end", "cell_voltages_v", *EXTREMES})
_PLAIN = frozenset({float, int, type(None)})
_NAN = math.nan


def check_battery_id(battery: str) -> str:
    """The id, if it can stand as one level of a result's topic."""
    if not 0 < len(battery) <= MAX_BATTERY_ID_CHARACTERS:
        fault = f"has {len(battery)} characters, and the limit is 1 to {MAX_BATTERY_ID_CHARACTERS}"
    elif not battery.isprintable() or any(mark in battery for mark in "/+#"):
        fault = "may hold only printable characters other than / + #"
    elif battery != battery.strip():
        fault = "starts or ends with a space"
    elif battery in RESERVED_IDS:
        fault = "is reserved: choose another"
    else:
        return battery
    raise PayloadError("bad_battery_id", f"the battery id {quote(battery)} {fault}")


def encode(samples: Samples, *, binary: bool, end: bool = False) -> bytes:
    """A batch. Missing values become null, and a quantity that was never measured is left out."""
    message: dict[str, Any] = {}
    if len(samples):
        columns = {name: getattr(samples, name) for name in ("time_s", *_QUANTITIES)}
        if samples.cell_voltages_v is not None:
            columns["cell_voltages_v"] = samples.cell_voltages_v
        for name, column in columns.items():
            known = np.isfinite(column)
            if known.all():
                message[name] = column.tolist()
            elif known.any() or name in ("time_s", "voltage_v", "current_a"):
                message[name] = np.where(known, column.astype(object), np.array(None)).tolist()
    if end:
        message["end"] = True
    if binary:
        return msgpack.packb(message)
    return json.dumps(message, separators=(",", ":")).encode()


class NativeReader:
    """Reads the messages of one battery."""

    __slots__ = ("_battery", "_counters", "_lists_cells", "_sign")

    def __init__(self, battery: str, current_sign: int, counters: Counter[str]) -> None:
        self._battery = check_battery_id(battery)
        self._sign = float(current_sign)
        self._counters = counters
        self._lists_cells = False

    def __call__(self, payload: bytes, retained: bool, now_s: float) -> list[Delivery]:
        message = decode(payload)
        if type(message) is not dict:
            return self._bare(message)
        if not retained and _NOT_PLAIN_KEYS.isdisjoint(message):
            # Nearly every message is a few plain numbers. One sum finds any that is not finite.
            get = message.get
            time_s, voltage_v, current_a = get("time_s", now_s), get("voltage_v"), get("current_a")
            temperature_c, soc_pct = get("temperature_c", _NAN), get("soc_pct", _NAN)
            if (
                type(voltage_v) is float
                and type(current_a) is float
                and (type(time_s) is float or type(time_s) is int)
                and -HIGHEST_TIME_S < time_s < HIGHEST_TIME_S
                and math.isfinite(voltage_v + current_a)
            ):
                if temperature_c is not _NAN:
                    temperature_c = self._lenient(temperature_c)
                if soc_pct is not _NAN:
                    soc_pct = self._lenient(soc_pct)
                row = pack_row(time_s, voltage_v, current_a * self._sign, temperature_c, soc_pct)
                return [Delivery(self._battery, row)]
        return self._read(message, retained, now_s)

    def _bare(self, value: Any) -> list[Delivery]:
        if (reading := as_number(value)) is None or not math.isnan(reading):
            raise PayloadError(
                "malformed",
                f"the payload is {quote(value)}: send a map with voltage_v and current_a",
            )
        self._counters["missing_value"] += 1
        return []

    def _read(self, message: dict[str, Any], retained: bool, now_s: float) -> list[Delivery]:
        # A retained end would close a charge in progress at every reconnect.
        end = message.get("end") is True and not retained
        if "voltage_v" not in message and "current_a" not in message:
            if "end" not in message:
                raise PayloadError(
                    "no_readings", f"voltage_v and current_a are not among {quote(list(message))}"
                )
            return [Delivery(self._battery, b"", end=True)] if end else []
        if retained and message.get("time_s") is None:
            self._counters["retained_without_time"] += 1
            return []
        is_batch = any(type(message.get(key)) is list for key in ("voltage_v", "current_a"))
        rows, cells = self._batch(message, now_s) if is_batch else self._single(message, now_s)
        return [Delivery(self._battery, rows, cells, end)] if rows or end else []

    def _single(self, message: dict[str, Any], now_s: float) -> tuple[bytes, Floats | None]:
        stamp = message.get("time_s")
        row = pack_row(
            now_s if stamp is None else check_time(number(stamp, "time_s")),
            number(message.get("voltage_v"), "voltage_v"),
            number(message.get("current_a"), "current_a") * self._sign,
            self._lenient(message.get("temperature_c")),
            self._lenient(message.get("soc_pct")),
        )
        cells = self._cells([message.get("cell_voltages_v")])
        if self._takes_extremes(message):
            cells = lowest_first(np.array([[self._lenient(message.get(k)) for k in EXTREMES]]))
        return row, cells

    def _batch(self, message: dict[str, Any], now_s: float) -> tuple[bytes, Floats | None]:
        lengths = {
            name: len(message[name])
            for name in ("time_s", *_QUANTITIES, "cell_voltages_v", *EXTREMES)
            if type(message.get(name)) is list
        }
        check_batch(length := max(lengths.values()))
        if min(lengths.values()) != length:
            raise PayloadError("bad_batch", f"the lists of a batch differ in length: {lengths}")
        if "time_s" not in lengths and length > 1:
            raise PayloadError("bad_batch", "a batch needs a list in time_s, one time per sample")
        rows = np.empty(length, ROW)
        for name in ("time_s", *_QUANTITIES):
            is_untimed = name == "time_s" and message.get(name) is None
            rows[name] = now_s if is_untimed else self._one_or_many(message.get(name))
        rows["current_a"] *= self._sign
        cells = self._cells(message["cell_voltages_v"]) if "cell_voltages_v" in lengths else None
        if self._takes_extremes(message):
            columns = [np.full(length, self._one_or_many(message.get(key))) for key in EXTREMES]
            cells = lowest_first(np.column_stack(columns))
        timed = np.abs(rows["time_s"]) < HIGHEST_TIME_S
        if not timed.all():
            if not timed.any():
                check_time(float(rows["time_s"][0]))
            self._counters["bad_time"] += length - int(timed.sum())
            rows, cells = rows[timed], None if cells is None else cells[timed]
        return rows.tobytes(), cells

    def _takes_extremes(self, message: dict[str, Any]) -> bool:
        """Not from a battery that lists its cells, however seldom: they would pass for 1 and 2."""
        return not self._lists_cells and any(message.get(key) is not None for key in EXTREMES)

    def _one_or_many(self, value: Any) -> Floats | float:
        return self._column(value) if type(value) is list else self._lenient(value)

    def _cells(self, rows: list[Any]) -> Floats | None:
        width = max((len(row) for row in rows if type(row) is list), default=0)
        if width > MAX_CELLS or width * len(rows) > MAX_CELL_READINGS:
            raise PayloadError(
                "too_many_cells",
                f"cell_voltages_v has {len(rows):,} by {width:,} values, and the limits are "
                f"{MAX_CELLS} cells and {MAX_CELL_READINGS:,} values",
            )
        cells = np.full((len(rows), width), np.nan)
        for index, row in enumerate(rows):
            if type(row) is list:
                cells[index, : len(row)] = self._column(row)
            elif row is not None:
                self._counters["not_a_number"] += 1
        self._lists_cells |= width > 0
        return cells if width else None

    def _column(self, values: list[Any]) -> Floats:
        if _PLAIN.issuperset(map(type, values)):
            try:
                column = np.array(values, dtype=np.float64)
            except OverflowError:
                pass
            else:
                column[np.isinf(column)] = np.nan
                return column
        return np.array([self._lenient(value) for value in values], dtype=np.float64)

    def _lenient(self, value: Any) -> float:
        """One bad value must not cost the good ones beside it."""
        if type(value) is float and math.isfinite(value):
            return value
        if (reading := as_number(value)) is None:
            self._counters["not_a_number"] += 1
            return _NAN
        return reading

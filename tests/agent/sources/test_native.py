import json
import math

import msgpack
import numpy as np
import pytest

from cellgauge.samples import MAX_CELLS, Samples
from cellgauge.sources.native import check_battery_id, encode
from cellgauge.sources.payload import MAX_BATCH, MAX_DEPTH, MAX_PAYLOAD_BYTES, PayloadError
from tests.support.routing import Bench

TOPIC = "cellgauge/telemetry/a"
SAMPLE = {"time_s": 5.0, "voltage_v": 3.3, "current_a": -1.0}
TEXT = json.dumps(SAMPLE)


def read(payload, retained=False):
    bench = Bench()
    bench.send(TOPIC, payload, retained)
    return bench


@pytest.mark.parametrize(
    "payload",
    [
        SAMPLE,
        msgpack.packb(SAMPLE),
        {"time_s": 5, "voltage_v": "3.3", "current_a": -1, "vendor": {"x": [1]}},
        {key: [value] for key, value in SAMPLE.items()},
        f" {TEXT}\r\n\0".encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
    ],
)
def test_every_spelling_gives_the_same_sample(payload):
    assert read(payload).readings == [(5.0, 3.3, -1.0)]


@pytest.mark.parametrize("binary", [False, True])
def test_an_encoded_batch_reads_back_exactly(binary):
    cells = [[3.3, np.nan], [3.2, 3.1]]
    samples = Samples.of([0.1, 1], [6.6, np.nan], [1 / 3, 2], [20, np.nan], cell_voltages_v=cells)
    payload = encode(samples, binary=binary, end=True)
    (delivery,) = read(payload).deliveries
    assert b"NaN" not in payload
    assert delivery.end
    assert delivery.rows == samples.rows.tobytes()
    np.testing.assert_array_equal(delivery.cell_voltages_v, cells)


def test_the_end_of_a_stream_may_come_alone_but_not_retained():
    payload = encode(Samples.join([]), binary=False, end=True)
    assert [(d.rows, d.end) for d in read(payload).deliveries] == [(b"", True)]
    assert read(payload, retained=True).deliveries == []


@pytest.mark.parametrize("missing", [None, math.nan, math.inf, "nan", "unavailable", "", 10**400])
@pytest.mark.parametrize("name", ["voltage_v", "temperature_c"])
def test_a_missing_value_is_nan(name, missing):
    single = SAMPLE | {name: missing}
    for message in (single, {key: [value] for key, value in single.items()}):
        (row,) = read(message).samples.rows
        assert math.isnan(row[name])
        assert row["current_a"] == -1


@pytest.mark.parametrize("payload", [b"", b"null", b"nan", b"unavailable"])
def test_an_empty_payload_is_counted_as_missing(payload):
    bench = read(payload)
    assert (bench.deliveries, bench.router.counters) == ([], {"missing_value": 1})


def test_without_a_time_the_arrival_serves_unless_the_message_was_retained():
    untimed = {"voltage_v": 3.3, "current_a": 1.0}
    assert read(untimed).readings == [(1000.0, 3.3, 1.0)]
    assert read(untimed, retained=True).router.counters == {"retained_without_time": 1}
    assert read(untimed, retained=True).readings == []
    assert read(SAMPLE, retained=True).readings == [(5.0, 3.3, -1.0)]


def test_a_bad_time_in_a_batch_costs_only_its_own_row():
    cells = [[1.0], [2.0], [3.0, 4.0]]
    batch = {"time_s": [1, None, 3], "voltage_v": [3, 3, 4], "current_a": 2}
    bench = read(batch | {"cell_voltages_v": cells})
    assert bench.readings == [(1, 3, 2), (3, 4, 2)]
    np.testing.assert_array_equal(bench.samples.cell_voltages_v, [[1, np.nan], [3, 4]])
    assert bench.router.counters == {"bad_time": 1}


def test_the_sign_can_be_reversed_for_some_batteries():
    bench = Bench({"preset": "native", "match": "old-*", "current_sign": "discharge-positive"})
    bench.send("cellgauge/telemetry/old-1", SAMPLE)
    bench.send("cellgauge/telemetry/old-1", {key: [value] for key, value in SAMPLE.items()})
    bench.send("cellgauge/telemetry/new-1", SAMPLE)
    assert bench.samples.current_a.tolist() == [1, 1, -1]
    assert bench.router.subscriptions == ["cellgauge/telemetry/+"]


def nested(depth):
    return f'{TEXT[:-1]},"x":{"[" * (depth - 1)}{"]" * (depth - 1)}}}'.encode()


REFUSED = {
    "cut off": (TEXT[:-3].encode(), "malformed", "JSON"),
    "two in one": (2 * TEXT.encode(), "malformed", "more follows"),
    "bare": (b"3.3", "malformed", "send a map"),
    "other names": ({"volts": 3.3}, "no_readings", "volts"),
    "decimal comma": (SAMPLE | {"voltage_v": "3,3"}, "not_a_number", "voltage_v"),
    "boolean": (SAMPLE | {"current_a": True}, "not_a_number", "current_a"),
    "milliseconds": (SAMPLE | {"time_s": 1.79e12}, "bad_time", "milliseconds"),
    "ragged": ({"time_s": [1, 2], "voltage_v": [3], "current_a": [1]}, "bad_batch", "length"),
    "untimed": ({"voltage_v": [3, 3], "current_a": [1, 1]}, "bad_batch", "time_s"),
    "large": (b" " * (MAX_PAYLOAD_BYTES + 1), "too_large", f"{MAX_PAYLOAD_BYTES:,}"),
    "deep": (nested(MAX_DEPTH + 1), "too_deep", str(MAX_DEPTH)),
    "very deep": (nested(50_000), "too_deep", str(MAX_DEPTH)),
    "deep binary": (b"\x91" * 50_000, "too_deep", str(MAX_DEPTH)),
    "lists": (b"[" + b"[]," * 300_000 + b"[]]", "too_large", "lists and maps"),
    "binary lists": (msgpack.packb([[]] * 300_000), "too_large", "lists and maps"),
    "long": ({"voltage_v": [3] * (MAX_BATCH + 1)}, "batch_too_long", f"{MAX_BATCH:,}"),
    "wide": (SAMPLE | {"cell_voltages_v": [3] * (MAX_CELLS + 1)}, "too_many_cells", "512"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_cause(case):
    payload, cause, words = REFUSED[case]
    with pytest.raises(PayloadError, match=words) as refusal:
        read(payload)
    assert refusal.value.cause == cause


def test_a_payload_at_the_limits_is_read():
    assert len(read(nested(MAX_DEPTH)).samples) == 1
    batch = {"time_s": list(range(MAX_BATCH)), "voltage_v": [3] * MAX_BATCH, "current_a": 1}
    assert len(read(batch).samples) == MAX_BATCH


@pytest.mark.parametrize("battery", ["", "a/b", "a+", "#", "status", "..", "a\x1b[2J", "x" * 129])
def test_an_unsafe_id_is_refused(battery):
    with pytest.raises(PayloadError, match="battery id"):
        check_battery_id(battery)


@pytest.mark.parametrize("battery", ["rack-1", "Zelle Süd", "02:00:00:00:00:01", "电池7"])
def test_ids_that_people_use_are_kept(battery):
    bench = Bench()
    bench.send(f"cellgauge/telemetry/{battery}", SAMPLE)
    assert bench.deliveries[0].battery == battery

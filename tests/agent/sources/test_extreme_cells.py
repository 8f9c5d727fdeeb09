"""The lowest and highest cell alone, from a message to the store and out again."""

import json

import numpy as np
import pytest

from cellgauge.samples import Samples
from cellgauge.sources.native import encode
from cellgauge.sources.payload import PayloadError
from cellgauge.store import journal
from cellgauge.tools.replay import batches
from tests.support.equipment import START_S, messages
from tests.support.routing import Bench

TOPIC = "cellgauge/telemetry/a"
SAMPLE = {"time_s": 5.0, "voltage_v": 52.8, "current_a": -1.0}
BATCH = {"time_s": [5, 6], "voltage_v": [52.8, 52.7], "current_a": [-1, -1]}
NAN = np.nan


def cells_of(bench):
    return [None if (v := d.cell_voltages_v) is None else v.tolist() for d in bench.deliveries]


@pytest.mark.parametrize(
    ("message", "cells_v"),
    [
        (SAMPLE | {"cell_min_v": 3.2, "cell_max_v": 3.4}, [[3.2, 3.4]]),
        (SAMPLE | {"cell_min_v": "3.4", "cell_max_v": 3.2}, [[3.2, 3.4]]),
        (SAMPLE | {"cell_min_v": 65535, "cell_max_v": 3.4}, [[65535, 3.4]]),
        (SAMPLE | {"cell_min_v": [3.2], "cell_max_v": 3.4}, [[NAN, 3.4]]),
        (SAMPLE | {"cell_min_v": 3.2, "cell_voltages_v": []}, [[3.2, NAN]]),
        (SAMPLE | {"cell_min_v": 3.2, "cell_voltages_v": [3.3, 3.2, 3.4]}, [[3.3, 3.2, 3.4]]),
        (SAMPLE | {"cell_min_v": None}, None),
        (BATCH | {"cell_min_v": [3.2, None], "cell_max_v": 3.4}, [[3.2, 3.4], [NAN, 3.4]]),
        (BATCH | {"time_s": [None, 6], "cell_max_v": [3.3, 3.4]}, [[NAN, 3.4]]),
    ],
)
def test_native_keys(message, cells_v):
    bench = Bench()
    bench.send(TOPIC, message)
    np.testing.assert_equal(cells_of(bench), [cells_v])


def test_a_batch_with_too_few_is_refused():
    with pytest.raises(PayloadError, match="cell_min_v"):
        Bench().send(TOPIC, BATCH | {"cell_min_v": [3.2]})


def test_they_are_never_mixed_into_a_battery_that_lists_its_cells():
    bench = Bench({"preset": "battery-emulator"})
    info = {"battery_voltage": 9.9, "battery_current": 1, "cell_min_voltage": 3.2}
    bench.send("car/spec_data", {"cell_voltages": [3.3, 3.2, 3.4]})
    bench.send("car/info", info)
    bench.wait(10)
    bench.send("car/info", info)
    bench.wait(1)
    bench.send(TOPIC, SAMPLE | {"cell_voltages_v": [3.3, 3.2, 3.4]})
    bench.send(TOPIC, SAMPLE | {"cell_min_v": 3.2})
    assert cells_of(bench) == 2 * [[[3.3, 3.2, 3.4]], None]


def test_a_mapping_scales_them_and_lets_them_go_stale():
    readings = {"voltage_v": "u", "current_a": "i"}
    for key in ("min", "max"):
        readings[f"cell_{key}_v"] = {"topic": "cells", "path": key, "scale": 0.001, "max_age_s": 5}
    bench = Bench({"topic": "rack/{battery}"} | readings)
    bench.send("rack/a/cells", {"min": 3250, "max": 65535})
    for _ in range(2):
        bench.send("rack/a", {"u": 52.8, "i": 1})
        bench.wait(6)
    np.testing.assert_equal(cells_of(bench), [[[3.25, NAN]], None])


APART = {
    "victron": ("N/c0ffee/battery/279/System/{}CellVoltage", ("Min", "Max"), '{"value":%s}'),
    "esphome-jk": ("shed/sensor/{}_cell_voltage/state", ("min", "max"), "%s"),
    "batmon": ("van/cell_voltages/{}", ("min", "max"), "%s"),
}


@pytest.mark.parametrize("preset", APART)
def test_presets_with_a_topic_for_each(preset):
    bench, (pattern, words, form) = Bench({"preset": preset}), APART[preset]
    for word, volts in zip(words, (3.25, 3.35), strict=True):
        bench.send(pattern.format(word), (form % volts).encode())
    for topic, payload in messages(preset, START_S, 52.8, 1.0):
        if "cell" not in topic:
            bench.send(topic, payload)
    bench.wait(1)
    assert cells_of(bench) == [[[3.25, 3.35]]]


@pytest.mark.parametrize(
    ("preset", "more"),
    [
        ("battery-emulator", {"cell_min_voltage": 3.25, "cell_max_voltage": 3.35}),
        ("thin-edge", {"cell": {"min": 3.25, "max": 3.35}}),
        ("telegraf", {"cell_min": 3.25, "cell_max": 3.35}),
    ],
)
def test_presets_with_them_in_the_message(preset, more):
    topic, payload = messages(preset, START_S, 52.8, 1.0)[0]
    message = json.loads(payload)
    (message["fields"] if preset == "telegraf" else message).update(more)
    bench = Bench({"preset": preset})
    bench.send(topic, message)
    bench.wait(1)
    assert cells_of(bench) == [[[3.25, 3.35]]]


@pytest.mark.parametrize("binary", [False, True])
def test_a_replay_and_the_journal_keep_them(binary):
    sent = Samples.of(
        [1, 2, 3], [52.8] * 3, [1] * 3, cell_min_v=[3.2, NAN, 3.1], cell_max_v=[3.4, 3.4, 3.3]
    )
    bench = Bench()
    for batch in batches([sent], size=2):
        bench.send(TOPIC, encode(batch, binary=binary))
    runs = [journal.Run("a", 2, d.rows, d.cell_voltages_v.tobytes()) for d in bench.deliveries]
    stored = Samples.join([run.samples() for run in journal.unpack(journal.pack(runs, b""))])
    assert stored.has_extremes_only
    np.testing.assert_equal(stored.cell_voltages_v, sent.cell_voltages_v)

import pytest
from pydantic import ValidationError

from cellgauge.config.source import SourceConfig
from cellgauge.errors import explain
from cellgauge.sources import mapped
from cellgauge.sources.payload import PayloadError
from tests.support.equipment import START_S
from tests.support.routing import Bench

PLAIN = {"topic": "plant/{battery}", "voltage_v": "u", "current_a": "i"}


def test_paths_scale_sign_and_an_id_in_the_payload():
    bench = Bench(
        {
            "topic": "plant/+/bms",
            "battery": "pack-{meta.serial}",
            "current_sign": "discharge-positive",
            "voltage_v": {"path": 'dc."u.pack"', "scale": 0.001},
            "current_a": {"path": "dc.i[1]", "scale": 0.1, "offset": -3000},
            "cell_voltages_v": {"path": "cells", "scale": 0.001},
        }
    )
    dc = {"u.pack": 6500, "i": [0, 30125]}
    bench.send("plant/7/bms", {"meta": {"serial": 42}, "dc": dc, "cells": [3250, 3250]})
    (delivery,) = bench.deliveries
    assert (delivery.battery, bench.readings) == ("pack-42", [(1000, 6.5, -12.5)])
    assert delivery.cell_voltages_v.tolist() == [[3.25, 3.25]]


@pytest.mark.parametrize(
    ("time", "stamp"),
    [
        *(({}, START_S * per_second) for per_second in (1, 10**3, 10**6, 10**9)),
        ({}, str(START_S)),
        ({}, "2026-09-21T16:13:20+02:00"),
        ({}, "2026-09-21 14:13:20"),
        ({"format": "ms"}, START_S * 1000),
        ({"format": "%d.%m.%Y %H:%M:%S", "timezone": "Europe/Oslo"}, "21.09.2026 16:13:20"),
    ],
)
def test_time_formats(time, stamp):
    bench = Bench(PLAIN | {"time": {"path": "t"} | time})
    bench.send("plant/a", {"t": stamp, "u": 3, "i": 1})
    assert bench.readings == [(START_S, 3, 1)]


def test_an_unreadable_time_is_refused_and_an_unreadable_temperature_is_dropped():
    bench = Bench(PLAIN | {"time": "t", "temperature_c": "c"})
    with pytest.raises(PayloadError, match=r"time\.format"):
        bench.send("plant/a", {"t": "01/02/2026", "u": 3, "i": 1})
    bench.send("plant/a", {"t": 7, "u": 3, "i": 1, "c": "sensor fault"})
    assert (bench.readings, bench.router.counters) == ([(7, 3, 1)], {"not_a_number": 1})


def test_one_message_may_carry_two_packs():
    packs = [
        {"topic": "rack", "battery": name, "voltage_v": f"{name}.u", "current_a": f"{name}.i"}
        for name in "ab"
    ]
    bench = Bench(*packs)
    bench.send("rack", {"a": {"u": 50, "i": 1}, "b": {"u": 51, "i": 2}})
    assert [d.battery for d in bench.deliveries] == ["a", "b"]
    assert bench.samples.voltage_v.tolist() == [50, 51]


def test_of_two_sources_for_one_battery_the_first_applies():
    reversed_van = {"preset": "batmon", "match": "van", "current_sign": -1}
    bench = Bench(reversed_van, {"preset": "batmon"})
    for device in ("van", "boat"):
        bench.send(f"{device}/soc/total_voltage", 13.0)
        bench.send(f"{device}/soc/current", 5.0)
    bench.wait(1)
    currents = [(d.battery, *d.samples.current_a) for d in bench.deliveries]
    assert currents == [("van", -5), ("boat", 5)]


def test_a_wide_source_reads_neither_native_telemetry_nor_our_results():
    bench = Bench(PLAIN | {"topic": "#", "battery": "wide"})
    both = {"voltage_v": 3.0, "current_a": 1.0, "u": 9, "i": 9}
    bench.send("cellgauge/telemetry/a", both)
    bench.send("cellgauge/v1/gw/a/charge", both)
    assert (bench.router.subscriptions, bench.readings) == (["#"], [(1000, 3, 1)])


def test_past_the_limit_on_batteries_new_ones_wait_until_others_fall_silent(monkeypatch):
    monkeypatch.setattr(mapped, "MAX_DEVICES", 1)
    bench = Bench(PLAIN)
    bench.send("plant/a", {"u": 3, "i": 1})
    with pytest.raises(PayloadError, match="limit of 1 batteries"):
        bench.send("plant/b", {"u": 3, "i": 1})
    bench.wait(31)
    bench.send("plant/b", {"u": 3, "i": 1})
    assert [d.battery for d in bench.deliveries] == ["a", "b"]


def test_too_many_records_are_refused():
    with pytest.raises(PayloadError, match="limit is 10,000"):
        Bench(PLAIN | {"records": "rows"}).send("plant/a", {"rows": [{}] * 10_001})


def test_an_override_keeps_the_rest_of_the_presets_table():
    overrides = {"current_a": {"scale": 2}, "keepalive": False}
    source = SourceConfig.model_validate({"preset": "victron"} | overrides)
    assert (source.current_a.path, source.current_a.scale) == (("value",), 2)
    assert source.keepalive is None
    assert SourceConfig.model_validate(source.model_dump()) == source


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"preset": "victrom"}, "choose from batmon"),
        ({"topic": "a/{battery}"}, "voltage_v and current_a"),
        (PLAIN | {"topic": "a/#/b"}, "topic: "),
        (PLAIN | {"topic": "a/{battery"}, "topic: "),
        (PLAIN | {"current_a": "a[b"}, "current_a.path"),
        (PLAIN | {"current_sign": 2}, "current_sign: "),
        (PLAIN | {"battery": "a/b"}, "battery"),
        (PLAIN | {"time": {"path": "t", "format": "epoch"}}, "time: format"),
        (PLAIN | {"time": {"path": "t", "timezone": "Mars"}}, "time: timezone"),
        (PLAIN | {"voltage": "u"}, "voltage: unknown key"),
        ({"preset": "victron", "where": {"portl": "x"}}, "where.portl"),
        ({"preset": "victron", "topic": "N/c0ffee"}, "where.portal"),
        ({"preset": "batmon", "topic": "home/van"}, 'battery = "house"'),
        ({"preset": "thin-edge", "topic": "te/x"}, 'battery = "house"'),
        ({"preset": "native", "voltage_v": "u"}, "voltage_v has no meaning"),
    ],
)
def test_a_wrong_table_is_refused_by_its_key(table, words):
    with pytest.raises(ValidationError) as refusal:
        SourceConfig.model_validate(table)
    assert words in explain(refusal.value)
